"""Probabilistic atlases: their file, and how one is fitted to a scan of any contrast."""
