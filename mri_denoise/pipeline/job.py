"""One piece of work: the scans that are processed together, and where their outputs go."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from mri_denoise.io.dicom.sidecars import sidecar_paths
from mri_denoise.io.names import is_image_file
from mri_denoise.io.volume import Scan
from mri_denoise.report.envelope import Entry

REPORT_ENDING = ".report.json"
RESIDUAL_ENDING = "_residual"


@dataclass(frozen=True)
class Outputs:
    image: Path | None = None  # a NIfTI file, or the folder of a DICOM series
    residual: Path | None = None
    sigma_map: Path | None = None
    qc: Path | None = None
    report: Path | None = None
    sidecars: Mapping[Path, bytes] = field(default_factory=dict)
    from_dicom: bool = False
    taken: frozenset[Path] = frozenset()  # sidecars' names that an input or --report has

    @property
    def series(self) -> Path | None:
        return self.image if self.image and not is_image_file(self.image) else None

    @property
    def dicom_sidecars(self) -> list[Path]:
        """Those that a conversion from DICOM either writes or, as stale, removes."""
        converted = self.from_dicom and not self.series
        paths = sidecar_paths(self.image) if self.image and converted else []
        return [path for path in paths if path not in self.taken]

    @property
    def products(self) -> list[Path]:
        """Everything that is sure to be written, but the report."""
        return [*self.fields().values(), *self.sidecars]

    @property
    def paths(self) -> list[Path]:
        return self.products + self.dicom_sidecars + ([self.report] if self.report else [])

    def fields(self) -> dict[str, Path]:
        """As a report names them."""
        names = ("output", "residual", "sigma_map", "qc")
        paths = (self.image, self.residual, self.sigma_map, self.qc)
        return {name: path for name, path in zip(names, paths, strict=True) if path}


@dataclass(frozen=True)
class Item:
    scan: Scan
    outputs: Outputs
    named: bool = True  # False if it was found in a folder, and may turn out not to be a scan
    phase: Scan | None = None  # the phase image that belongs to this magnitude
    warnings: tuple[str, ...] = ()  # what planning found amiss

    @property
    def files(self) -> tuple[Path, ...]:
        """Every file whose voxels decide the output."""
        return self.scan.files + (self.phase.files if self.phase else ())


Job = tuple[Item, ...]  # several only when they are coupled as channels
Progress = Callable[[float], None]  # takes the fraction done
Work = Callable[[Job, Progress], list[Entry]]  # must pickle; gives one entry for each item
