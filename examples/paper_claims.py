"""Repeat the papers' experiments on our phantoms, and print our figures beside theirs.

    python examples/paper_claims.py

Prints a Markdown table. The tests in tests/claims run these same experiments. Unless a paper's
settings are given, a method runs with its defaults and finds the noise itself.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_dilation, binary_erosion

from mri_denoise import denoise
from mri_denoise.metrics.contrast import contrast_scores
from mri_denoise.phantoms.acquisition import Acquisition, acquire
from mri_denoise.phantoms.catalogue import make_phantom
from mri_denoise.phantoms.geometry import PEAK

SIGMA = 0.05 * PEAK
PLANE = (128, 128)


@dataclass(frozen=True)
class Finding:
    claim: str
    published: str
    ours: str
    holds: bool


def scan(kind, shape, sigma=SIGMA, noise="rician", seed=0):
    """A phantom, and a noisy image of it."""
    phantom = make_phantom(kind, shape)
    how = Acquisition(noise, sigma, seed=seed)
    return phantom, acquire(phantom.image, (1, 1, 1), how).noisy


def core(region, margin):
    """The voxels of a region that are at least `margin` steps from any other region."""
    return binary_erosion(region, iterations=margin, border_value=1)


def rms(values):
    return math.sqrt(np.mean(np.square(values, dtype=float)))


def staircasing():
    """A staircase is level where the truth slopes, and makes up for it in jumps."""
    phantom, noisy = scan("ramps", PLANE)
    inside = core(phantom.region("sloped"), 4)[1:]
    slope = np.diff(phantom.image, axis=0)[inside]
    for rule in ("least-error", "discrepancy"):
        level, error = {}, {}
        for method in ("llt", "rof"):
            steps = np.diff(denoise(noisy, method, rule=rule).array, axis=0)[inside] / slope
            level[method], error[method] = np.mean(np.abs(steps) < 0.25), rms(steps - 1)
        yield Finding(
            f"`llt` staircases less than `rof` on a ramp (`rule={rule}`)",
            "Lysaker, fig. 2: steps at second order, none at fourth",
            f"level steps {level['llt']:.0%} against {level['rof']:.0%}; "
            f"slope error {error['llt']:.2f} against {error['rof']:.2f}",
            # Noise has no level steps either, so llt must not win by leaving it in.
            level["llt"] < level["rof"] / 2 and error["llt"] < 1.25 * error["rof"],
        )


def thin_walls():
    phantom, noisy = scan("straws", (128, 128, 5), 2 * SIGMA)
    gel, walls = phantom.region("gel"), phantom.region("walls")
    flat = core(gel, 2)
    result = denoise(noisy, "llt").array
    depth, true_depth = (x[gel].mean() - x[walls].mean() for x in (result, phantom.image))
    left = result[flat].std() / noisy[flat].std()
    yield Finding(
        "`llt` keeps the straws' walls and smooths the gel",
        f"Lysaker, fig. 16: looks like 8 averages, which leave {8**-0.5:.2f} of the noise",
        f"walls keep {depth / true_depth:.0%} of their depth; {left:.2f} of the noise is left",
        depth / true_depth > 0.85 and left < 0.7,
    )


def bolus():
    """One slice over time, as in the paper. Depth and noise are medians over grey matter."""
    phantom, noisy = scan("perfusion", (64, 64, 1, 50))
    grey = phantom.region("grey matter")
    truth, before = phantom.image[grey][0], noisy[grey]
    after = denoise(noisy, "llt", fourth_axis="time").array[grey]
    lowest, baseline = truth.argmin(), truth == truth[0]
    baseline[lowest:] = False
    depth = np.median(after[:, baseline].mean(axis=1) - after[:, lowest]) / np.ptp(truth)
    on_time = [np.mean(curves.argmin(axis=1) == lowest) for curves in (after, before)]
    left = np.median(after[:, baseline].std(axis=1) / before[:, baseline].std(axis=1))
    yield Finding(
        "`llt` in space and time keeps a bolus dip's depth and timing",
        "Lysaker, fig. 18: the minimum is kept, and the baseline flattens",
        f"{depth:.0%} of the depth; lowest at the true frame in {on_time[0]:.0%} of voxels "
        f"({on_time[1]:.0%} before); {left:.2f} of the baseline's noise is left",
        depth > 0.85 and on_time[0] > on_time[1] and left < 0.5,
    )


def coupled_echoes():
    """The lesion's step is 5σ in the first echo, and 1.2σ in the second."""
    phantom, noisy = scan("dual-echo", (128, 128, 1))
    lesion = phantom.region("lesion")
    inner, outer = lesion & ~core(lesion, 1), binary_dilation(lesion) & ~lesion
    flat = core(phantom.region("white matter"), 4)

    def step(image):
        return image[inner, 1].mean() - image[outer, 1].mean()

    kept, left = {}, {}
    for mode in ("channels", "separate"):
        result = denoise(noisy, "perona-malik", fourth_axis=mode).array
        kept[mode] = step(result) / step(phantom.image)
        left[mode] = result[flat, 1].std() / SIGMA
    yield Finding(
        "Coupled echoes keep an edge that is faint in one echo",
        "Gerig, section II-G: an edge in either echo stops the flow in both",
        f"{kept['channels']:.0%} of the step against {kept['separate']:.0%} separately; "
        f"noise left {left['channels']:.2f} against {left['separate']:.2f}",
        # Smoothing less would keep the edge too, so it must not be bought with noise.
        kept["channels"] > kept["separate"] and left["channels"] < left["separate"] + 0.05,
    )


def three_iterations():
    """Gerig's settings: the exponential conductance at about 2σ, with diagonal neighbours."""
    settings = {"conductance": "exp", "kappa": 2, "neighbours": "all", "iterations": 3}
    for label, shape, mode, source, published in [
        ("2-D", (128, 128, 1), "separate", "table I", 0.28 / 1.03),
        ("3-D", (64, 64, 32), "separate", "section III-D", 0.42 / 1.18),
        ("3-D, two echoes", (64, 64, 32), "channels", "section III-F", 0.99 / 3.67),
    ]:
        phantom, noisy = scan("dual-echo", shape)
        flat = core(phantom.region("white matter"), 3)
        result = denoise(noisy, "perona-malik", sigma=SIGMA, fourth_axis=mode, **settings).array
        left = result[flat, 0].std() / noisy[flat, 0].std()
        yield Finding(
            f"Three iterations leave under half the noise in flat tissue ({label})",
            f"Gerig, {source}: {published:.2f}",
            f"{left:.2f}",
            left < 0.5,
        )


# de Haas's settings, in our units: intensities in sigmas and lengths in pixels.
CENTRED = {"stencil": "centre", "kappa": 0.625}
THESIS = [
    ("perona-malik", CENTRED | {"dt": 0.04096, "iterations": 75}, 0.0521),
    ("nordstrom", CENTRED | {"fidelity": 0.6104}, 0.0507),
    ("you-kaveh", {"kappa": 3.418, "dt": 0.001678, "iterations": 1400}, 0.0573),
    ("you-kaveh", {"kappa": 4.272, "fidelity": 2.682}, 0.0596),
]


def thesis_run(method, settings, seed=0):
    """The result on the 64×64 Shepp-Logan phantom with 10% Gaussian noise, and its RMS error."""
    phantom, noisy = scan("shepp-logan", (64, 64), 0.1 * PEAK, "gaussian", seed)
    result = denoise(
        noisy, method, sigma=0.1 * PEAK, noise_model="gaussian", conductance="exp", **settings
    )
    return result, rms(result.array - phantom.image) / PEAK


def convergence():
    """Ten times the iterations change a steady state no further, but go on blurring a diffusion."""
    (_, timed, _), (_, steady, _) = THESIS[:2]
    result, error = thesis_run("nordstrom", steady)
    count = result.report["iterations"]
    _, later = thesis_run("nordstrom", steady | {"tolerance": 0, "max_iterations": 10 * count})
    free = [thesis_run("perona-malik", timed | {"iterations": n})[1] for n in (75, 750)]
    yield Finding(
        "`nordstrom` converges",
        "de Haas: about 25 iterations",
        f"{count} iterations; ten times as many change the error by {later / error - 1:+.1%} "
        f"(`perona-malik`: {free[1] / free[0] - 1:+.0%})",
        result.report["stopped"] == "converged" and abs(later / error - 1) < 0.02,
    )


def thesis_errors():
    for method, settings, published in THESIS:
        error = np.mean([thesis_run(method, settings, seed)[1] for seed in range(4)])
        steady = " with `fidelity`" if method == "you-kaveh" and "fidelity" in settings else ""
        yield Finding(
            f"RMS error of `{method}`{steady} on Shepp-Logan",
            f"de Haas: {published}",
            f"{error:.4f}",
            abs(error / published - 1) <= 0.06,
        )


def dark_bias():
    """The rings' cavity is as bright as σ here, where a magnitude reads 0.55σ too high.

    Sigma is given, since an error in its estimate would be a bias of its own.
    """
    sigma = 2 * SIGMA
    phantom, noisy = scan("rings", PLANE, sigma)
    dark = core(phantom.region("cavity"), 3)
    for prior in ("tv", "ad", "cd"):
        bias = {}
        for likelihood in ("rician", "gaussian"):
            result = denoise(noisy, "rician-pde", sigma=sigma, likelihood=likelihood, prior=prior)
            bias[likelihood] = np.mean((result.array - phantom.image)[dark]) / sigma
        yield Finding(
            f"The Rician likelihood leaves less bias in dark tissue (`prior={prior}`)",
            "Yadav gives no figure for bias",
            f"{bias['rician']:+.2f}σ against {bias['gaussian']:+.2f}σ with the Gaussian",
            abs(bias["rician"]) < abs(bias["gaussian"]),
        )


def adjusted_cir(rule, zeta, reach=None):
    """Of ring 1 against ring 2, within `reach` voxels of their border or over all of both."""
    # Leung's highest noise, 10, taking his brightest ring as 255.
    phantom, noisy = scan("rings", (256, 256), PEAK * 10 / 255)
    chamber, wall = phantom.region("chamber"), phantom.region("heart wall")
    if reach:
        wall &= binary_dilation(chamber, iterations=reach)
        chamber &= ~core(chamber, reach)
    result = denoise(noisy, "se-wavelet", rule=rule, zeta=zeta).array
    return contrast_scores(result, chamber, wall, noisy)["adjusted_cir"]


def enhancement(rule="mse", reach=None):
    enhanced, smoothed = (adjusted_cir(rule, zeta, reach) for zeta in (3, 0))
    where = f", within {reach} voxels of the border" if reach else ""
    yield Finding(
        f"Enhancement raises adjusted CIR, and smoothing alone does not (`rule={rule}`{where})",
        "Leung, fig. 3.4: above 0 with it, below 0 without",
        f"{enhanced:+.1f}% with it, {smoothed:+.1f}% without",
        enhanced > 0 >= smoothed,
    )


def enhancement_elsewhere():
    """With the stronger rules, and where smoothing costs most."""
    for rule, reach in (("ssr", None), ("su", None), ("mse", 5)):
        yield from enhancement(rule, reach)


EXPERIMENTS = [
    staircasing,
    thin_walls,
    bolus,
    coupled_echoes,
    three_iterations,
    convergence,
    thesis_errors,
    dark_bias,
    enhancement,
    enhancement_elsewhere,
]


def main():
    print("| Claim | Published | Ours | Holds |\n|---|---|---|---|")
    for experiment in EXPERIMENTS:
        for found in experiment():
            verdict = "yes" if found.holds else "**no**"
            print(f"| {found.claim} | {found.published} | {found.ours} | {verdict} |", flush=True)


if __name__ == "__main__":
    main()
