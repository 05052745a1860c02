"""Gaussian Markov random fields on masked lattices: precisions, samplers, and logistic fields."""
