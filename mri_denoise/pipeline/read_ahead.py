"""Reading a command's one scan on a spare core, while the first is still importing."""

import os
import sys
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from mri_denoise.io.checksum import checksum
from mri_denoise.io.files import scans_among
from mri_denoise.io.names import is_single_file
from mri_denoise.io.volume import Scan, Volume
from mri_denoise.numerics.threads import thread_count

_NEEDED_SOON = ("numpy.ma", "numpy.random")  # NumPy imports them on first use; waiting is free
# Seconds that the reader waits for the interpreter's lock after each piece. At Python's 5 ms, a
# 1 mm brain scan comes 30 ms later.
_SWITCH_INTERVAL = 1e-4


class Loaded(NamedTuple):
    volume: Volume
    checksum: str


Ahead = Mapping[tuple[Scan, bool], Future[Volume]]  # by the scan, and whether it is read exactly


def read_ahead(path: Path, exact: bool) -> Ahead:
    """Start on a NIfTI or MGH file. DICOM's reader imports, which two threads cannot do safely."""
    if thread_count() == 1 or not (is_single_file(path) and os.path.isfile(path)):  # noqa: PTH113
        return {}
    (scan,) = scans_among([path])
    loaded: Future[Volume] = Future()

    def read() -> None:
        try:
            with _switching_quickly():
                volume = scan.load(exact=exact)
            loaded.set_result(volume)
        except Exception as error:
            loaded.set_exception(error)

    # Not on the pool, for which a command that is refused would wait before it exits.
    threading.Thread(target=read, daemon=True).start()
    return {(scan, exact): loaded}


@contextmanager
def _switching_quickly() -> Iterator[None]:
    usual = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_INTERVAL)
    try:
        yield
    finally:
        sys.setswitchinterval(usual)


def load_scan(scan: Scan, exact: bool, ahead: Ahead | None = None) -> Loaded:
    if not ahead or (scan, exact) not in ahead:
        return Loaded(scan.load(exact=exact), checksum(scan.files))
    digest = checksum(scan.files)
    for name in _NEEDED_SOON:
        import_module(name)
    return Loaded(ahead[scan, exact].result(), digest)
