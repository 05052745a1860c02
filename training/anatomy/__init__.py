"""The anatomy network: ``make network``."""
