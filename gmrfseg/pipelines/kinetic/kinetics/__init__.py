"""Compartment models of tracer kinetics, and their updates. Times are in minutes."""
