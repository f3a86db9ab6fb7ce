"""Denoising an array: noise model, method, bias removal. Nothing here knows of files."""
