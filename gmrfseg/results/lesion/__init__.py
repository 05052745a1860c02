"""The outputs of the lesion pipeline."""
