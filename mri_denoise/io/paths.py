"""What can be said of a path without reading what it holds."""

import os
from collections.abc import Sequence
from pathlib import Path, PurePath


def absolute(path: Path) -> Path:
    """Links are not followed: DataLad's lead to names that mean nothing."""
    return Path(os.path.abspath(path))  # noqa: PTH100


def common_folder(folders: Sequence[PurePath]) -> PurePath | None:
    """The deepest folder that is or holds all these. None if they are on two Windows drives."""
    above = (folders[0], *folders[0].parents) if folders else ()
    return next((top for top in above if all(f.is_relative_to(top) for f in folders)), None)


def below(folder: PurePath, top: PurePath | None) -> PurePath:
    """Its path from `top`. With no top it is the whole path, with the drive as a folder."""
    if top:
        return folder.relative_to(top)
    drive = (part.strip(":?") for part in folder.drive.split("\\"))
    return type(folder)(*drive, *folder.parts[1:])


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
