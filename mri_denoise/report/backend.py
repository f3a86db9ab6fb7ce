"""Matplotlib with no display, no writable home, and none of the user's own plot settings."""

import logging
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module

from mri_denoise.numerics.cache_folders import cache_root

_STYLE = {"text.parse_math": False, "font.size": 11, "axes.formatter.useoffset": False}
_settings_lock = threading.Lock()  # Matplotlib's settings are global


@contextmanager
def drawing() -> Iterator[None]:
    """Import from Matplotlib, draw and save only within this block."""
    with _settings_lock, warnings.catch_warnings():
        _load()
        from matplotlib import style

        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        with style.context(["default", "dark_background", _STYLE]):
            yield


@cache
def _load() -> None:
    """Keep the list of fonts beside our compiled code, so that it is built once and silently."""
    root = None if os.environ.get("MPLCONFIGDIR") else cache_root()
    logger = logging.getLogger("matplotlib")
    level = logger.level
    logger.setLevel(logging.ERROR)
    if root:
        os.environ["MPLCONFIGDIR"] = str(root / "matplotlib")
    try:
        for module in ("matplotlib.figure", "matplotlib.style"):  # each looks for its folder once
            import_module(module)
    finally:
        logger.setLevel(level)
        if root:
            del os.environ["MPLCONFIGDIR"]
