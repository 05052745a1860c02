"""The STAR lesion classifier: its features, its training, and its use on a FLAIR."""
