"""Spatially varying regression on a cohort of images."""
