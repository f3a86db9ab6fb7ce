import pytest
from support import head, rician, write_image


@pytest.fixture
def noisy(tmp_path, monkeypatch):
    """in.nii.gz, with Rician noise of sigma 8, alone in the working folder."""
    monkeypatch.chdir(tmp_path)
    return write_image(tmp_path / "in.nii.gz", rician(head(), 8))
