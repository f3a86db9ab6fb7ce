"""--method auto: pca-bayes where the volumes share their anatomy, and otherwise nl-bayes."""

import math
from dataclasses import replace

import numpy as np

from mri_denoise.arrays import as_4d
from mri_denoise.engine.recipe import Recipe
from mri_denoise.methods.registry import get_method
from mri_denoise.noise.model import NoiseModel

_LEAST_GAIN = 0.5


def chosen_for(
    recipe: Recipe,
    image: np.ndarray,
    spacing: tuple[float, ...],
    noise: NoiseModel,
    mask: np.ndarray | None,
) -> Recipe:
    """The recipe with a method of its own, and the reason if `auto` chose it."""
    if not recipe.is_open:
        return recipe
    count = as_4d(image).shape[3]
    if count == 1:
        return _one_by_one(recipe, "there is one volume")
    if recipe.fourth_axis == "separate":
        return _one_by_one(recipe, "--fourth-axis separate keeps the volumes apart")
    from mri_denoise.engine.coding_gain import coding_gain

    gain = coding_gain(as_4d(image), spacing, noise, mask)
    if gain < _LEAST_GAIN:
        return _one_by_one(recipe, f"the {count} volumes share too little to help each other")
    by = f", for a predicted gain of {gain:.1f} dB" if math.isfinite(gain) else ""
    return replace(recipe, reason=f"the {count} volumes share their anatomy{by}")


def _one_by_one(recipe: Recipe, reason: str) -> Recipe:
    return replace(recipe, method=get_method("nl-bayes"), fourth_axis="separate", reason=reason)
