"""Trying methods on one noisy image: each one's result, its time, and its error."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from mri_denoise.arrays import as_4d
from mri_denoise.engine.recipe import Recipe
from mri_denoise.engine.run import denoise_in_place
from mri_denoise.methods.contract import no_progress
from mri_denoise.metrics.reference import decibels
from mri_denoise.metrics.risk import ErrorEstimator
from mri_denoise.pipeline.compare.scores import Yardstick

_ESTIMATED_VOLUMES = 4  # of a series; more would add time and memory, and little precision
_WARM_UP_SIDE = 20


class Trials:
    def __init__(self, yardstick: Yardstick) -> None:
        assert yardstick.noisy is not None and yardstick.noise
        self._yardstick, self._noisy, self._noise = yardstick, yardstick.noisy, yardstick.noise
        last = as_4d(self._noisy).shape[3] - 1
        self._volumes = np.unique(np.linspace(0, last, _ESTIMATED_VOLUMES).round().astype(int))
        self._estimator = None
        if yardstick.reference is None and self._noise.sigma > 0:
            sample = self._sample(self._noisy)
            self._estimator = ErrorEstimator(sample, self._noise, yardstick.mask)
            self._error_before = self._estimator.mse(sample, self._estimator.nudged)

    def run(
        self, name: str, progress: Callable[[float], None] = no_progress
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """The method's result at its defaults, and the fields of its report entry."""
        recipe = Recipe.of(name, {})
        self._warm_up(recipe)
        share = 0.5 if self._estimator else 1.0
        result = self._noisy.copy(order="K")
        started = time.perf_counter()
        fields = self._denoise(result, recipe, lambda fraction: progress(share * fraction))
        fields["seconds"] = time.perf_counter() - started
        fields["metrics"] = self._yardstick.scores(result)
        if self._estimator:
            nudged = self._estimator.nudged.copy(order="K")
            self._denoise(nudged, recipe, lambda fraction: progress(share + share * fraction))
            error = self._estimator.mse(self._sample(result), nudged)
            gain = decibels(self._error_before, error)
            fields["metrics"] |= {"estimated_mse": error, "estimated_gain": gain}
            if gain is None:
                fields["warnings"].append(
                    "An error was estimated at zero or less, so sigma is probably too high and "
                    "the ranking favours smoothing. Give --sigma or --reference."
                )
        elif self._yardstick.reference is None:
            fields["warnings"].append("Sigma is zero, so there is nothing to rank methods by.")
        return result, fields

    def _sample(self, image: np.ndarray) -> np.ndarray:
        return image[..., self._volumes] if image.ndim == 4 else image

    def _denoise(
        self, image: np.ndarray, recipe: Recipe, progress: Callable[[float], None]
    ) -> dict[str, Any]:
        spacing, mask = self._yardstick.spacing, self._yardstick.mask
        return denoise_in_place(image, spacing, self._noise, recipe, mask, progress)

    def _warm_up(self, recipe: Recipe) -> None:
        """Load or compile the method's code on a tiny image, so that its time is its own."""
        shape = [min(length, _WARM_UP_SIDE) for length in self._noisy.shape[:3]]
        image = np.random.default_rng(0).normal(8, 1, shape).astype(np.float32)
        noise = replace(self._noise, sigma=1.0)
        with suppress(Exception):  # a real fault will show again in the run that counts
            denoise_in_place(image, self._yardstick.spacing, noise, recipe)
