"""The main job as a DIPY user would write it: python dipy_script.py IN OUT."""

import sys

import numpy as np
from dipy.denoise.nlmeans import nlmeans
from dipy.denoise.noise_estimate import estimate_sigma
from dipy.io.image import load_nifti, save_nifti

data, affine = load_nifti(sys.argv[1])
sigma = float(estimate_sigma(data)[0])
save_nifti(sys.argv[2], nlmeans(data, sigma, rician=True).astype(np.float32), affine)
