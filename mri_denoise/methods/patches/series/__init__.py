"""The stages of pca-bayes that work across the volumes of a series."""
