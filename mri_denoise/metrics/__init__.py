"""Scores of image quality, on arrays."""
