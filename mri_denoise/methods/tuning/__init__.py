"""Choosing the amount of smoothing by SURE, Stein's unbiased risk estimate."""
