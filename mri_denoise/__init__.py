"""Fast MRI denoising for research. The names below are the public Python interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mri_denoise.version import __version__

if TYPE_CHECKING:
    from mri_denoise.api import Result, denoise, estimate_noise
    from mri_denoise.errors import InputError, MriDenoiseError, UsageError
    from mri_denoise.io.files import load, save
    from mri_denoise.io.volume import Volume
    from mri_denoise.noise.model import NoiseModel

__all__ = [
    "InputError",
    "MriDenoiseError",
    "NoiseModel",
    "Result",
    "UsageError",
    "Volume",
    "__version__",
    "denoise",
    "estimate_noise",
    "load",
    "save",
]

# Imported on first use, so that the command line starts without the numerical libraries.
_HOMES = {
    "InputError": "errors",
    "MriDenoiseError": "errors",
    "NoiseModel": "noise.model",
    "Result": "api",
    "UsageError": "errors",
    "Volume": "io.volume",
    "denoise": "api",
    "estimate_noise": "api",
    "load": "io.files",
    "save": "io.files",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
