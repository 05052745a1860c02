"""The Potts prior on a masked lattice: sweeps of its labels, and estimators of its beta."""
