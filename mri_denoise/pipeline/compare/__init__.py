"""Scoring images, or methods, against a reference or the noisy original."""
