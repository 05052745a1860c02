"""Gaussian Markov random fields: priors for maps whose neighbouring voxels have similar values.

A *field* is such a map. Its *precision* matrix, the inverse of its covariance, says how strongly
each pair of neighbours is tied. `precision` defines the two kinds in use, CAR and EAR.
"""
