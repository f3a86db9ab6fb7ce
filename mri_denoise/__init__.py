"""Fast MRI denoising for research. The names below are the public Python interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mri_denoise.version import __version__

if TYPE_CHECKING:
    from mri_denoise.engine import denoise
    from mri_denoise.io.files import load, save
    from mri_denoise.noise.estimate import estimate_noise

__all__ = ["__version__", "denoise", "estimate_noise", "load", "save"]

# Imported on first use, so that the command line starts without the numerical libraries.
_HOMES = {
    "denoise": "engine",
    "estimate_noise": "noise.estimate",
    "load": "io.files",
    "save": "io.files",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
