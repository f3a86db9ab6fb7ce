"""Denoising an array: noise model, method, bias removal. Nothing here knows of files."""

from mri_denoise.engine.api import Result, denoise

__all__ = ["Result", "denoise"]
