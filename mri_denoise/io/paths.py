"""What can be said of a path without reading what it holds."""

import os
from pathlib import Path


def absolute(path: Path) -> Path:
    """Links are not followed: DataLad's lead to names that mean nothing."""
    return Path(os.path.abspath(path))  # noqa: PTH100


def why_unreadable(path: Path) -> str | None:
    """None for a folder, or a file that opens. Opening a pipe could wait for ever."""
    try:
        if path.is_symlink() and not path.exists():
            return f"{path}: a link to a file that is not there. With DataLad, run `datalad get`."
        if not path.exists():
            return f"{path}: no such file or folder."
        if path.is_file():
            path.open("rb").close()
        elif not path.is_dir():
            return f"{path}: not an ordinary file."
    except OSError as error:
        return f"{path}: cannot be read ({error.strerror})."
    return None
