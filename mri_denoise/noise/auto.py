"""The `auto` estimator: spectrum from flat tissue, coils from the air, and level from both."""

import math

import numpy as np

from mri_denoise.noise.air import Air, air_sigmas, find_air, find_signed_air
from mri_denoise.noise.blocks import Blocks, sample_blocks
from mri_denoise.noise.level import extended_into_air, fit_free_map, fit_map, values_at
from mri_denoise.noise.model import NoiseModel
from mri_denoise.noise.noisy_image import NoisyImage
from mri_denoise.noise.rician import noise_floor
from mri_denoise.noise.tissue import Tissue, read_tissue

# Air and tissue whose sigmas are within this factor tell one story. At 1.06, varying noise and the
# rings read 3 to 11% high; at 1.24 no case moves.
_AGREEMENT = 1.12
# Beyond this factor, parallel imaging does not explain the difference. Doubled, the dimmed air of
# the Siemens T1 and the T2* neck passes for noise.
_UNRELATED = 2.0
# Over the tissue's sigma: anything noisier is not air. Doubled, a masked head's dark rim is.
_LOUDEST_AIR = 1.5
# A guard, not tuned: the same for many coils, where a false floor would darken all tissue.
_LOUDEST_AIR_OF_COILS = 1.17
# Beyond this factor over one channel's air, tissue shows ripples, not noise. Halved, a head whose
# air was dimmed to 0.4 takes the air's sigma.
_BEYOND_DOUBT = 3.0
# Of the tissue's brightness: mistaking texture this faint for noise costs little. Halved, the
# masked Philips T1 reads 29% lower; doubled, the b=0 brain reads 32% higher.
_HARMLESS = 0.025
# Of the voxels. Doubled, the masked Philips diffusion scan is called ghosted.
_ZEROED_SHARE = 0.05
_LEVEL_RANGE = (0.33, 3.0)  # a guard, not tuned: the bounds of a map, around its median
# Doubt may at most halve sigma. With none, the signed Siemens mosaic reads 1.9 times higher.
_MOST_CAUTION = 0.5
# Tissue up to this much noisier than air is believed. Halved, the T2* neck reads 38% lower;
# doubled, the GE fMRI 1.7 times higher.
_G_FACTOR = 1.6
# How much a scanner's filter may dim the air. Of the cases, it sets the Siemens T1's sigma alone.
_DIMMED_AIR = 2.5
# Blocks below this share of the noise floor refute it. At 0.93, the b=0 brain's air is called
# suppressed; at 0.7, the T2* neck's filtered air is called noise.
_UNDER_FLOOR = 0.85
FEWEST_VOXELS = 500  # with fewer, chance alone puts over 3% on sigma: 1/√(2n)


def estimate_auto(noisy: NoisyImage) -> NoiseModel:
    blocks = sample_blocks(noisy)
    if blocks is None:
        warning = "No noise was found: the image is constant, noise-free, or has too few voxels."
        return NoiseModel(0.0, air="absent", warnings=(warning,))
    air, verdict, tissue = judged_air(blocks, noisy)
    model = _model(blocks, air, verdict, tissue, tissue.is_ample, noisy)
    if air is not None or not _may_gain_from_smaller(tissue, model, noisy):
        return model
    # In a small or coarse image every block may hold an edge, where blocks half as wide do not.
    smaller = sample_blocks(noisy, small=True)
    if smaller is None:
        return model
    air, verdict, finer = judged_air(smaller, noisy)
    other = _model(smaller, air, verdict, finer, tissue.is_ample, noisy)
    if air is not None and blocks.mixtures and _agree(other.sigma, model.sigma):
        return other
    if tissue.is_cancelled:
        return model
    found_air = air is not None and not tissue.is_ample
    return other if found_air or (other.sigma < model.sigma and finer.belief == 1) else model


def _may_gain_from_smaller(tissue: Tissue, model: NoiseModel, noisy: NoisyImage) -> bool:
    blocks = tissue.blocks
    floor = noise_floor(1) * model.sigma / blocks.unit / _UNDER_FLOOR
    at_floor = np.count_nonzero(blocks.cells < floor) > _ZEROED_SHARE * blocks.cells.size
    if at_floor and model.air in ("absent", "ghosted"):  # a rim of air, too thin for a block
        return True
    return not tissue.is_cancelled and (not tissue.is_ample or tissue.flat_blocks < blocks.overlap)


def _agree(first: float, second: float) -> bool:
    return 1 / _AGREEMENT < first / second < _AGREEMENT


def _model(
    blocks: Blocks, air: Air | None, verdict: str, tissue: Tissue, ample: bool, noisy: NoisyImage
) -> NoiseModel:
    if tissue.is_cancelled:
        sigma, grid = _level_of_series(blocks, tissue, air, noisy.spacing)
    elif air is not None and _air_alone_decides(air, tissue, ample):
        sigma, grid = air.sigma, None
    else:
        sigma, grid = _level(_believed_sigma(tissue, air), blocks, tissue, air, noisy.spacing)
    count = 1.0
    if air is not None and noisy.magnitude:
        local = sigma * (1 if grid is None else values_at(grid, blocks))
        count, verdict = _floor_that_fits(blocks.mean / local, air.coils)
    return NoiseModel(
        sigma=sigma * blocks.unit,
        level=None if grid is None else grid.reshape(grid.shape[: len(noisy.spacing)]),
        spectra=tissue.spectra[: len(noisy.spacing)],
        coils=count,
        air=verdict,
        evidence=_evidence(blocks, tissue, air),
        warnings=_doubts(blocks, tissue, air),
    )


def _air_alone_decides(air: Air, tissue: Tissue, ample: bool) -> bool:
    """So it does where the tissue is too scant to judge by, or holds an edge in every block."""
    if not ample:
        return tissue.sigma < _BEYOND_DOUBT * air.sigma or tissue.belief < 1
    return not tissue.flat_blocks and air.coils == 1 and 1 < tissue.sigma / air.sigma < _UNRELATED


def judged_air(blocks: Blocks, noisy: NoisyImage) -> tuple[Air | None, str, Tissue]:
    """The air if the tissue bears it out, the word for it, and the tissue as seen beside it."""
    if not noisy.magnitude:
        quiet = find_signed_air(blocks)
        tissue = read_tissue(blocks, None, quiet)
        if quiet and _is_false_signed_air(quiet, tissue):
            return None, "signed", read_tissue(blocks, None, None)
        return quiet, "signed", tissue
    coils = noisy.coils
    air = find_air(blocks, coils)
    if isinstance(air, Air):
        tissue = read_tissue(blocks, air.coils, air)
        if _borne_out(air, tissue, coils):
            return air, "noise", tissue
        air = "absent"
    verdict = "zeroed" if blocks.gap_share > _ZEROED_SHARE else air
    return None, verdict, read_tissue(blocks, coils or 1.0, None)


def _borne_out(air: Air, tissue: Tissue, coils: float | None) -> bool:
    """A flat, dim tissue mimics the air of many coils, but implies more noise than there is."""
    if tissue.is_air:
        return air.coils == 1 or coils is not None
    return air.sigma <= tissue.sigma * (_LOUDEST_AIR if air.coils == 1 else _LOUDEST_AIR_OF_COILS)


def _is_false_signed_air(air: Air, tissue: Tissue) -> bool:
    """Both an edge where the sign changes and the ripples around a resampled mask average to 0."""
    ripples = tissue.is_ample and air.sigma * _UNRELATED < tissue.sigma
    return ripples or air.sigma > _LOUDEST_AIR * tissue.sigma


def _believed_sigma(tissue: Tissue, air: Air | None) -> float:
    """The tissue's lowest sigma, lowered where it may be anatomy: too little does no harm."""
    harmless = min(tissue.sigma, _HARMLESS * float(np.median(np.abs(tissue.blocks.mean))))
    if air is None:
        safe = math.sqrt(max(harmless / tissue.sigma, _MOST_CAUTION**2)) * tissue.sigma
    elif not tissue.is_air and tissue.belief == 1 and tissue.sigma < air.sigma / _AGREEMENT:
        return tissue.sigma
    elif tissue.is_air or tissue.sigma <= _AGREEMENT * air.sigma:
        return air.sigma
    # Coils that share their noise put up to √N times the air's sigma into tissue.
    elif tissue.sigma <= _G_FACTOR * air.sigma * math.sqrt(air.coils):
        return tissue.sigma
    else:  # halfway to that; or, with one channel, allowing for a filter that dims the air
        likely = air.sigma * (air.coils**0.25 if air.coils >= 2 else _DIMMED_AIR)
        safe = max(air.sigma, min(harmless, likely))
        if air.coils < 2 and tissue.sigma > _BEYOND_DOUBT * air.sigma:
            return safe
    return safe * (tissue.sigma / safe) ** tissue.belief


def _level(
    believed: float, blocks: Blocks, tissue: Tissue, air: Air | None, spacing: tuple[float, ...]
) -> tuple[float, np.ndarray | None]:
    """Sigma, and the relative level on a coarse grid where it varies."""
    grid = None
    if tissue.belief > 0 and not tissue.is_air:
        grid = fit_map(tissue.blocks, tissue.readings, math.log(tissue.sigma), spacing)
    if grid is not None:
        grid = grid * tissue.belief + math.log(min(believed, tissue.sigma))
    return _with_air(believed, grid, blocks, tissue, air, spacing)


def _level_of_series(
    blocks: Blocks, tissue: Tissue, air: Air | None, spacing: tuple[float, ...]
) -> tuple[float, np.ndarray | None]:
    """As `_level`, where the tissue's readings are noise and need no caution."""
    fitted = fit_free_map(tissue.blocks, tissue.readings, spacing)
    if isinstance(fitted, np.ndarray):
        lowest = math.exp(np.quantile(values_at(fitted, tissue.blocks), 0.02))
        return _with_air(lowest, fitted, blocks, tissue, air, spacing)
    if air is not None and _agree(math.exp(fitted), air.sigma):
        return air.sigma, None
    return _with_air(math.exp(fitted), None, blocks, tissue, air, spacing)


def _with_air(
    lowest: float,
    grid: np.ndarray | None,
    blocks: Blocks,
    tissue: Tissue,
    air: Air | None,
    spacing: tuple[float, ...],
) -> tuple[float, np.ndarray | None]:
    """Sigma and the relative level, from the tissue's lowest sigma and its map of logs, if any."""
    least = 0 if grid is not None else _AGREEMENT
    if air is not None and least < lowest / air.sigma < _UNRELATED:
        quiet = blocks.where(air.members)
        logs = np.log(air_sigmas(quiet, air.coils))
        inner = math.log(lowest) if grid is None else grid
        grid = extended_into_air(inner, tissue.blocks, quiet, logs, spacing)
    if grid is None:
        return lowest, None
    typical = float(np.median(values_at(grid, tissue.blocks)))
    return math.exp(typical), np.exp(grid - typical).clip(*_LEVEL_RANGE).round(3)


def _floor_that_fits(snr: np.ndarray, coils: float) -> tuple[float, str]:
    """The coil count and the word for the air, such that the noise floor is not above the image.

    Bias removal sets all that is below the floor to zero, so a floor too high would cut holes.
    """
    darkest = float(np.quantile(snr, 0.05))
    if darkest >= _UNDER_FLOOR * noise_floor(coils):
        return coils, "noise"
    if darkest < _UNDER_FLOOR * noise_floor(1):
        return 1.0, "suppressed"
    return max(1.0, round(darkest**2 / 2 + 0.22, 2)), "noise"  # the floor² is close to 2N − 0.44


def _evidence(blocks: Blocks, tissue: Tissue, air: Air | None) -> dict[str, object]:
    source = "the change between volumes" if blocks.mixtures else "flat tissue"
    return {
        "source": "the air" if tissue.is_air else f"the air and {source}" if air else source,
        "volumes": blocks.volumes,
        "block_shape": list(blocks.sides),
        "tissue_blocks": len(tissue.blocks),
        "flat_blocks": tissue.flat_blocks,
        "tissue_sigma": tissue.sigma * blocks.unit,
        "tissue_belief": tissue.belief,
        "air_blocks": int(np.count_nonzero(air.members)) if air else 0,
        "air_sigma": air.sigma * blocks.unit if air else None,
        "air_coils": air.coils if air and air.coils >= 1 else None,
    }


def _doubts(blocks: Blocks, tissue: Tissue, air: Air | None) -> tuple[str, ...]:
    if len(blocks) * blocks.size / blocks.overlap < FEWEST_VOXELS:
        return ("The image is too small for a reliable noise estimate. Consider giving --sigma.",)
    if air is None and tissue.belief < 0.5 and not tissue.is_cancelled:
        return (
            "With no usable air and little flat tissue, noise is hard to tell from anatomy, so "
            "the estimate is cautious. Check the residual with --qc, or give --sigma.",
        )
    return ()
