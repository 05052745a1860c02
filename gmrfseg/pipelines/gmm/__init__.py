"""The gmm pipeline: a Gaussian mixture whose class probabilities vary smoothly in space."""
