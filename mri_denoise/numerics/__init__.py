"""Compiled kernels and what they share. Arrays here are float32 in C order."""
