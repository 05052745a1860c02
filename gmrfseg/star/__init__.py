"""Structured additive regression: a predictor made of terms, and its sampler."""
