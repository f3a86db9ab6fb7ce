"""One scan from file to file: load, find the noise, denoise, measure, save."""
