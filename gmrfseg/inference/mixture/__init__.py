"""The intensities of a mixture: Gaussian classes, their bias field, and where chains start."""
