"""One package for each model, each a small composition of the shared parts."""
