"""Markov chain Monte Carlo (MCMC) for any model: chains, running moments and diagnostics."""
