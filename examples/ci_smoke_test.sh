#!/usr/bin/env bash
# A pipeline's smoke test that needs no patient data: DICOM in, NIfTI out, scored against the truth.
set -euo pipefail
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

mri-denoise phantom shepp-logan --shape 64,64,24 --format dicom -o series --truth truth.nii.gz
mri-denoise denoise series -o denoised.nii.gz  # your pipeline goes here
mri-denoise compare denoised.nii.gz --reference truth.nii.gz --noisy series --report scores.json

python3 - <<'END'
import json

gain = json.load(open("scores.json"))["results"][0]["metrics"]["gain"]
assert gain > 1, f"denoising gained only {gain:.1f} dB"
print(f"passed: {gain:.1f} dB gained")
END
