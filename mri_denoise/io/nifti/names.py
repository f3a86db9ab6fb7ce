"""The former home of `io.names`, until its last importer has moved."""

from mri_denoise.io.names import is_compressed, is_single_file, member_files, split_name
from mri_denoise.io.names import is_image_file as is_nifti

__all__ = ["is_compressed", "is_nifti", "is_single_file", "member_files", "split_name"]
