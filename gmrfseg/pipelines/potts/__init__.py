"""The potts pipeline: tissue classes under a Potts prior."""
