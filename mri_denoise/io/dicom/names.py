"""File names made from header text."""

import re
import unicodedata

from mri_denoise.io.dicom.records import Series

_LONGEST = 100  # bytes, which leaves room for suffixes within any file system's limit


def series_name(series: Series) -> str:
    """Its number and description, in letters, digits, '-' and '_'. It never starts with either."""
    text = unicodedata.normalize("NFKC", series.description)
    text = re.sub(r"(?:[^\w-]|_)+", "_", text).encode()[:_LONGEST].decode(errors="ignore")
    number = "series" if series.number is None else str(series.number)
    return f"{number}_{text.strip('_-')}".rstrip("_")
