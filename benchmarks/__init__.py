"""Measurements beside peers and baselines; ``make bench`` runs them."""
