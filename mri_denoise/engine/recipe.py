"""A checked choice of method, parameters and mode."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mri_denoise.errors import UsageError
from mri_denoise.methods.contract import Method
from mri_denoise.methods.parameters import build
from mri_denoise.methods.registry import check_fourth_axis, get_method


@dataclass(frozen=True)
class Recipe:
    method: Method
    parameters: Any  # an instance of `method.parameters`
    strength: float
    fourth_axis: str

    @classmethod
    def of(
        cls,
        name: str,
        params: Mapping[str, Any],
        strength: float = 1.0,
        fourth_axis: str = "separate",
    ) -> "Recipe":
        """Raises UsageError for anything that can be refused without seeing the image."""
        method = get_method(name)
        check_fourth_axis(method, fourth_axis)
        if not 0 < strength < math.inf:
            raise UsageError(f"strength must be a positive number, not {strength:g}.")
        return cls(method, build(method.parameters, params, name), float(strength), fourth_axis)
