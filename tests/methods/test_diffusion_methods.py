"""perona-malik, nordstrom and you-kaveh: published steps, peers, limits and automatic choices."""

import numpy as np
import pytest
from scipy import ndimage
from support import gaussian, head, rician, rmse

from mri_denoise import denoise
from mri_denoise.errors import UsageError
from mri_denoise.noise.model import NoiseModel

UNIT = NoiseModel(1.0, distribution="gaussian")


def noisy_head(shape):
    return gaussian(head(shape) / 10, 1)


def folds():
    """Two tissues that wind round each other, with soft edges, as in a cortex."""
    field = ndimage.gaussian_filter(gaussian(np.zeros((36, 36, 30)), 1, seed=5), 2.5)
    return 150 + 40 * np.tanh(2 * field / field.std())


def parameters(result):
    return result.report["method"]["parameters"]


@pytest.mark.parametrize(
    ("shape", "neighbours", "dt"),
    [
        ((30,), "faces", 1 / 3),
        ((12, 12), "faces", 1 / 5),
        ((12, 12), "all", 1 / 7),
        ((8, 8, 8), "faces", 1 / 7),
        ((8, 8, 8), "all", 3 / 44),
    ],
)
def test_default_steps_are_those_of_gerigs_table(shape, neighbours, dt):
    result = denoise(noisy_head(shape), "perona-malik", sigma=UNIT, neighbours=neighbours)
    assert parameters(result)["dt"] == pytest.approx(dt)


@pytest.mark.parametrize(("name", "limit"), [("perona-malik", 1 / 4.5), ("you-kaveh", 1 / 40.5)])
def test_a_step_above_the_stability_limit_is_refused_and_one_at_it_is_stable(name, limit):
    image, options = noisy_head((10, 12, 14)), {"kappa": 1e6, "iterations": 300}
    with pytest.raises(UsageError, match=f"at most {limit:.5g}"):
        denoise(image, name, (1, 1, 2), UNIT, dt=1.01 * limit, **options)
    assert denoise(image, name, (1, 1, 2), UNIT, dt=limit, **options).array.std() < image.std()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("perona-malik", {"conductance": "exp", "alpha": 2}),
        ("you-kaveh", {"tolerance": 0.1}),
        ("you-kaveh", {"fidelity": 2, "iterations": 3}),
        ("you-kaveh", {"fidelity": "auto", "dt": 0.001}),
    ],
)
def test_a_parameter_that_would_be_ignored_is_refused(name, options):
    with pytest.raises(UsageError, match="has no effect"):
        denoise(noisy_head((8, 8)), name, sigma=UNIT, **options)


def test_without_edges_perona_malik_is_a_gaussian_blur():
    image, spacing = noisy_head((30, 28, 16)), np.array([1, 1, 1.5])
    result = denoise(image, "perona-malik", spacing, UNIT, kappa=1e6, dt=0.05, iterations=90)
    assert rmse(result.array, ndimage.gaussian_filter(image, 3 / spacing)) < 0.02


@pytest.mark.parametrize(("conductance", "option"), [("exp", 1), ("rational", 2)])
def test_perona_malik_agrees_with_medpy(conductance, option):
    smoothing = pytest.importorskip("medpy.filter.smoothing")
    image = noisy_head((20, 22, 18))
    ours = denoise(
        image, "perona-malik", None, UNIT, conductance=conductance, kappa=2, iterations=5
    )
    theirs = smoothing.anisotropic_diffusion(image, 5, kappa=2, gamma=1 / 7, option=option)
    np.testing.assert_allclose(ours.array, theirs, atol=1e-4)


@pytest.mark.parametrize("stencil", ["link", "centre"])
@pytest.mark.parametrize("neighbours", ["faces", "all"])
def test_perona_malik_keeps_the_mean_and_makes_no_new_extremes(stencil, neighbours):
    image = noisy_head((16, 18, 9))
    options = {"stencil": stencil, "neighbours": neighbours, "kappa": 3, "iterations": 20}
    result = denoise(image, "perona-malik", (1, 1, 3), UNIT, **options).array
    assert result.mean() == pytest.approx(image.mean(), rel=1e-5)
    assert image.min() <= result.min() <= result.max() <= image.max()


def test_equal_echoes_diffuse_as_one_would_at_the_norm_of_their_gradients():
    image = noisy_head((16, 18))
    alone = denoise(image, "perona-malik", None, UNIT, kappa=1.5, iterations=4).array
    echoes = np.stack([image] * 4, axis=-1)[:, :, None]
    coupled = denoise(
        echoes, "perona-malik", None, UNIT, fourth_axis="channels", kappa=3, iterations=4
    )
    np.testing.assert_allclose(coupled.array[:, :, 0, 2], alone, atol=1e-5)


@pytest.mark.parametrize("name", ["nordstrom", "you-kaveh"])
def test_a_steady_state_that_was_not_reached_is_warned_of(name):
    report = denoise(noisy_head((20, 20)), name, None, UNIT, fidelity=1, max_iterations=2).report
    assert (report["iterations"], report["stopped"]) == (2, "iteration limit")
    assert "iteration limit" in report["warnings"][0]


def test_many_coupled_echoes_are_not_smoothed_too_much():
    echoes = folds()[::2, ::2, ::2, None] / 10 * np.linspace(1, 0.4, 8)
    noisy = gaussian(echoes, 1)
    weaker, usual = (
        denoise(noisy, "nordstrom", None, UNIT, fourth_axis="channels", strength=k).array
        for k in (0.7, 1)
    )
    assert rmse(usual, echoes) < 1.02 * rmse(weaker, echoes)


def test_despeckling_removes_a_speck_that_diffusion_takes_for_an_edge():
    image = gaussian(np.full((21, 21), 50), 1)
    image[10, 10] += 40
    options = {"conductance": "exp", "kappa": 6, "iterations": 20}
    kept, cleaned = (
        denoise(image, "you-kaveh", None, UNIT, despeckle=k, **options) for k in (0, 2)
    )
    assert kept.array[10, 10] > 80
    assert abs(cleaned.array[10, 10] - 50) < 3


@pytest.mark.parametrize(
    ("name", "amount", "amounts", "kappas"),
    [
        ("perona-malik", "iterations", (1, 2, 4, 8, 16), (0.7, 1.5, 3, 6)),
        ("nordstrom", "fidelity", (0.3, 0.6, 1.2, 2.4), (0.7, 1.5, 3, 6)),
        ("you-kaveh", "iterations", (2, 4, 8, 16, 32), (4, 8, 16, 32)),
    ],
)
@pytest.mark.parametrize("sigma", [3, 20])
def test_automatic_settings_are_about_as_good_as_the_best_on_a_grid(
    name, amount, amounts, kappas, sigma
):
    truth = folds()
    noisy = rician(truth, sigma)

    def error(**options):
        return rmse(denoise(noisy, name, sigma=NoiseModel(sigma), **options).array, truth)

    assert error() < 1.05 * min(error(kappa=k, **{amount: a}) for k in kappas for a in amounts)
