"""Importing gdcm where a folder or module is named like one of Python 2's."""

import sys
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec

_PYTHON_2_MODULES = ("dl", "DLFCN")


def shield_gdcm() -> None:
    """gdcm takes whatever it can import under these names for Python 2's module, and crashes.

    Where there is such a thing, gdcm is imported now, with it hidden. The user's own `dl` still
    imports afterwards.
    """
    if not any(name in sys.modules or find_spec(name) for name in _PYTHON_2_MODULES):
        return
    if "pydicom" not in sys.modules:  # nibabel may have tried it, and left half of it behind
        for name in [name for name in sys.modules if name.startswith("pydicom.")]:
            del sys.modules[name]
    loaded = {name: sys.modules[name] for name in _PYTHON_2_MODULES if name in sys.modules}
    sys.modules.update(dict.fromkeys(_PYTHON_2_MODULES))  # type: ignore[arg-type]
    try:
        with suppress(ImportError):
            import_module("gdcm")
    finally:
        for name in _PYTHON_2_MODULES:
            del sys.modules[name]
        sys.modules.update(loaded)
