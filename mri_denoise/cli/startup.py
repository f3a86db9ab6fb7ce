"""Settings for the whole process, which only a command, never a library, may make."""

import gc
import os
import signal
import sys
import threading


class _NoPydicomForNibabel:
    """Makes pydicom look absent while nibabel's NIfTI module is being imported.

    nibabel would load it, with its decoders, only to parse one kind of header extension, which we
    copy as bytes. That is a tenth of the time of a run on a NIfTI file.
    """

    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        nifti = sys.modules.get("nibabel.nifti1")
        if name == "pydicom" and nifti is not None and not hasattr(nifti, "Nifti1Header"):
            raise ModuleNotFoundError(name)


def _repeat_lost_interrupt(lost: "sys.UnraisableHookArgs") -> None:
    """Python drops a Ctrl-C that lands in a callback from C, and compiling makes many of those."""
    if not issubclass(lost.exc_type, KeyboardInterrupt):
        sys.__unraisablehook__(lost)
        return
    again = threading.Timer(0.02, signal.raise_signal, [signal.SIGTERM])
    again.daemon = True
    again.start()


def prepare_process() -> None:
    # All threads are ours. A BLAS pool would exceed --threads, and takes time to start.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ[name] = "1"
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up when a scheduler ends us
    sys.unraisablehook = _repeat_lost_interrupt
    gc.set_threshold(100_000)  # importing numba otherwise spends a fifth of its time collecting
    sys.meta_path.insert(0, _NoPydicomForNibabel())
