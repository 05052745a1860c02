"""The cerebral cortex: its regions, and its thickness."""
