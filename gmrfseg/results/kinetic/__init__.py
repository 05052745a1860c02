"""The outputs of the kinetic pipeline."""
