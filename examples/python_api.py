"""Denoise a scan from Python: python python_api.py IN OUT."""

import sys

import mri_denoise

scan = mri_denoise.load(sys.argv[1])  # a NIfTI file, or a DICOM file or folder

noise = mri_denoise.estimate_noise(scan.data, scan.spacing)
print(f"sigma {noise.sigma:.3g}, {noise.distribution}, {noise.coils:g} coil(s)")

# Without sigma, `denoise` finds the noise itself. `order` is one of llt's own parameters.
result = mri_denoise.denoise(scan.data, "llt", scan.spacing, sigma=noise, order=2)
print(f"weight {result.report['method']['parameters']['weight']:.2f}")
for warning in result.report["warnings"]:
    print("warning:", warning)

mri_denoise.save(result.array, sys.argv[2], like=scan)
