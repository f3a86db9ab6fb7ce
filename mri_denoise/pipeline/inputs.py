"""The files that accompany a scan: its mask, and a sigma map or noise report."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from mri_denoise.errors import InputError, UsageError
from mri_denoise.io.files import load
from mri_denoise.io.grid import data_on_grid
from mri_denoise.io.volume import Volume
from mri_denoise.noise.image import checked_mask
from mri_denoise.noise.model import NoiseModel
from mri_denoise.noise.resolve import Sigma


def checksum(files: Iterable[Path]) -> str:
    """SHA-256 of the files' bytes, one after another."""
    digest = hashlib.sha256()
    for path in files:
        with path.open("rb") as file:
            hashlib.file_digest(file, lambda: digest)
    return digest.hexdigest()


def load_mask(path: Path | None, volume: Volume, label: str) -> np.ndarray | None:
    if path is None:
        return None
    values = data_on_grid(load(path), str(path), volume, label)
    try:
        return checked_mask(values, volume.data)
    except UsageError as error:
        raise InputError(f"{path}: {error}") from error


def load_sigma(sigma: float | Path | None, volume: Volume, label: str) -> Sigma:
    if not isinstance(sigma, Path):
        return sigma
    if sigma.suffix.lower() == ".json":
        return _reported_noise(sigma, label)
    return data_on_grid(load(sigma), str(sigma), volume, label)


def _reported_noise(path: Path, label: str) -> NoiseModel:
    """The report's one noise model, or among several the one for this scan."""
    try:
        results = [r for r in json.loads(path.read_bytes())["results"] if r["status"] == "ok"]
        if len(results) > 1:
            results = [r for r in results if Path(r["input"]).resolve() == Path(label).resolve()]
        models = [NoiseModel.from_report(result["noise"]) for result in results]
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: not a report from estimate-noise ({error!r}).") from error
    if len(models) != 1:
        raise InputError(f"{path}: holds {len(models)} noise estimates for {label}, not one.")
    return models[0]
