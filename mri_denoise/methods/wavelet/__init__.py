"""se-wavelet: wavelet shrinkage, then enhancement."""
