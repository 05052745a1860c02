"""Structured additive regression (STAR): a regression whose terms are curves and smooth maps.

The terms add up to a *predictor*, eta: the log odds of a binary response, or a count's log mean.
"""
