"""The lesion network: ``make lesion-network``."""
