"""DICOM series: found from headers, read one at a time, and written as derived series."""

from mri_denoise.io.dicom.gdcm_import import shield_gdcm

shield_gdcm()  # before any module here imports pydicom, which imports gdcm
