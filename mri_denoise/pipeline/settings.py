"""What a user asks to have done to each scan. Plain values, so that it pickles and compares."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Settings:
    method: str = "llt"
    params: dict[str, Any] = field(default_factory=dict)
    sigma: float | Path | None = None  # a number, a map or report, or None to find it
    noise_model: str = "auto"
    coils: float | None = None
    strength: float = 1.0
    mask: Path | None = None
    fourth_axis: str = "separate"
    dtype: str = "float32"  # or "input"
