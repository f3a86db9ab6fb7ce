"""Paths on Windows, which pathlib can reason about anywhere."""

from pathlib import PureWindowsPath

import pytest

from mri_denoise.io.paths import below, common_folder


@pytest.mark.parametrize(
    ("folders", "mirrored"),
    [
        ([r"C:\data\a", r"c:\Data\b\c"], ["a", "b/c"]),
        ([r"C:\data", r"D:\data"], ["C/data", "D/data"]),
        ([r"C:\data", r"\\server\share\data"], ["C/data", "server/share/data"]),
    ],
)
def test_folders_on_two_drives_are_mirrored_by_their_whole_paths(folders, mirrored):
    folders = [*map(PureWindowsPath, folders)]
    top = common_folder(folders)
    assert [below(folder, top).as_posix() for folder in folders] == mirrored
