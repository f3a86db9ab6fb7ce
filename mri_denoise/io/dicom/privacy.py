"""Keeping the patient's name and numbers, which operators type anywhere, out of text."""

import re
from collections.abc import Iterable

from mri_denoise.io.dicom.tags import Tags


def identifiers(tags: Tags) -> list[str]:
    words = re.findall(r"[^\W_]+", tags.text("PatientName"))
    return words + [tags.text(key) for key in ("PatientID", "PatientBirthDate", "AccessionNumber")]


def without(words: Iterable[str], text: str) -> str:
    for word in sorted(words, key=len, reverse=True):
        if 2 < len(word) <= len(text) or (word and not word.isascii()):
            text = re.sub(rf"(?<![a-z]){re.escape(word)}(?![a-z])", " ", text, flags=re.IGNORECASE)
    return text
