"""Rates that vary within a cluster, seen through the scanner's blur and noise."""
