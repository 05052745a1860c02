"""The outputs of the potts and gmm pipelines."""
