"""Denoising methods. A plugin needs only the names below."""

from mri_denoise.methods.contract import Method, Problem, Solution
from mri_denoise.methods.parameters import parameter

__all__ = ["Method", "Problem", "Solution", "parameter"]
