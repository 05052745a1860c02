"""Denoising and in-filling under the EAR prior."""
