"""The stages of nl-bayes, each of which filters overlapping patches and averages them."""
