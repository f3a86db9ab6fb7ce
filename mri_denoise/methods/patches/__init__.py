"""nl-bayes and pca-bayes, whose stages filter overlapping patches and average them."""
