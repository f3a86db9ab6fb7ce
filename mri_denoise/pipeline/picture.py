"""The --qc picture of a denoised scan."""

from pathlib import Path

from mri_denoise.io.volume import Volume
from mri_denoise.pipeline.inputs import first_volume
from mri_denoise.report.envelope import Entry
from mri_denoise.report.pictures import draw_denoised


class Picture:
    """Keeps what the picture will need of the input, before denoising overwrites it."""

    def __init__(self, volume: Volume) -> None:
        self.volume, self.before = volume, first_volume(volume).copy()

    def draw(self, path: Path, title: str, entry: Entry) -> None:
        volume = self.volume
        after = first_volume(volume)
        draw_denoised(
            path, self.before, after, spacing=volume.spacing, affine=volume.affine, title=title
        )
