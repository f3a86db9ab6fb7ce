"""Settings for the whole process, which only a command, never a library, may make."""

import gc
import os
import signal
import sys
import threading

# Libraries that a module imports only to see if they are there, for features that we never use.
_NOT_NEEDED_BY = {
    "pydicom": "nibabel.nifti1",  # to parse one kind of header extension, which we copy as bytes
    "scipy": "nibabel.spm99analyze",  # for the .mat files of SPM's Analyze images
    "scipy.linalg": "numba.np.arraymath",  # for a faster np.correlate within kernels
}


class _SkipOptionalImports:
    """Makes each of those look absent while the module that would load it is being imported."""

    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        importer = sys.modules.get(_NOT_NEEDED_BY.get(name, ""))
        if importer and getattr(importer.__spec__, "_initializing", False):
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
    os.environ["NUMBA_DISABLE_JIT"] = "0"  # set for other programs: ours exists only compiled
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up when a scheduler ends us
    sys.unraisablehook = _repeat_lost_interrupt
    gc.set_threshold(300_000)  # more than the imports allocate, so none waits for a collection
    sys.meta_path.insert(0, _SkipOptionalImports())
