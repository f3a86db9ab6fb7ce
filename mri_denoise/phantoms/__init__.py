"""Test images with a known truth, and the noise that a scanner would add to them."""
