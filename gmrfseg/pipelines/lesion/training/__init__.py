"""Training a lesion classifier on labelled FLAIRs."""
