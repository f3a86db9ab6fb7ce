"""llt and rof against solvers that share no code with them."""

import numpy as np
import pytest
from scanner import anatomy
from skimage.restoration import denoise_tv_chambolle
from support import gaussian, head, rician, rmse

from mri_denoise import denoise
from mri_denoise.methods.contract import no_progress
from mri_denoise.methods.variational import dual_projection
from mri_denoise.methods.variational.dual_projection import DualProjectionSolver, Penalty
from mri_denoise.numerics.threads import using_threads

EXACT = {"noise_model": "gaussian", "tolerance": 1e-6, "max_iterations": 5000}


def adjoint_difference(field, order, axis):
    padding = [(order, order) if a == axis else (0, 0) for a in range(field.ndim)]
    return (-1) ** order * np.diff(np.pad(field, padding), order, axis)


def papers_explicit_scheme(noisy, weight, spacing, order):
    """Steepest descent on the penalty, with |x| rounded off as √(x² + ε²)."""
    image = noisy.astype(float)
    for epsilon, steps in ((0.05, 1500), (0.005, 6000)):
        dt = 1 / (1 + weight / epsilon * sum((2 / h) ** (2 * order) for h in spacing))
        for _ in range(steps):
            flow = image - noisy
            for axis, h in enumerate(spacing):
                derivative = np.diff(image, order, axis) / h**order
                sign = derivative / np.hypot(derivative, epsilon)
                flow += weight * adjoint_difference(sign, order, axis) / h**order
            image -= dt * flow
    return image


@pytest.mark.parametrize(
    ("shape", "spacing", "order"),
    [((20, 18), (1, 1), 2), ((10, 9, 7), (1, 1, 1.5), 2), ((20, 18), (1, 2), 1), ((40,), (1,), 3)],
)
def test_llt_reaches_the_image_of_the_papers_explicit_scheme(shape, spacing, order):
    noisy = gaussian(head(shape) / 10, 1)
    ours = denoise(noisy, "llt", spacing, 1, weight=0.25, order=order, **EXACT).array
    assert rmse(ours, noisy) > 0.3
    assert rmse(ours, papers_explicit_scheme(noisy, 0.25, spacing, order)) < 0.01


@pytest.mark.parametrize("shape", [(50,), (30, 26), (14, 12, 10)])
def test_rof_agrees_with_scikit_image_run_to_convergence(shape):
    noisy = gaussian(head(shape), 10)
    theirs = denoise_tv_chambolle(noisy.astype(float), weight=6, eps=1e-12, max_num_iter=4000)
    assert rmse(denoise(noisy, "rof", sigma=10, weight=0.6, **EXACT).array, theirs) < 0.02


def test_rof_lowers_a_step_by_the_closed_form():
    step = np.repeat([10.0, 30.0], [8, 12])
    result = denoise(step, "rof", sigma=2, weight=3, **EXACT).array
    assert result == pytest.approx(np.repeat([10 + 6 / 8, 30 - 6 / 12], [8, 12]), abs=2e-3)


def numpy_twin(noisy, level, penalty, weight, steps):
    order, scales = penalty.order, np.array(penalty.scales)
    factors = scales if penalty.isotropic else np.ones(4)
    rates = scales / (4**order * np.sum(scales * factors))
    inner = [(slice(None),) * axis + (slice(-order),) for axis in range(4)]

    def image_of(dual):
        return noisy - sum(
            factors[a] * adjoint_difference(dual[a][inner[a]], order, a) for a in range(4)
        )

    dual = ahead = np.zeros((4, *noisy.shape))
    t = 1
    for _ in range(steps):
        image, moved = image_of(ahead), ahead.copy()
        for a in range(4):
            moved[a][inner[a]] += rates[a] * np.diff(image, order, a)
        if penalty.isotropic:
            moved /= np.maximum(np.linalg.norm(moved, axis=0) / (weight * level), 1)
        else:
            bound = weight * level * scales.reshape(4, 1, 1, 1, 1)
            moved = np.clip(moved, -bound, bound)
        t, before = (1 + np.sqrt(1 + 4 * t * t)) / 2, t
        dual, ahead = moved, moved + (before - 1) / t * (moved - dual)
    return image_of(dual)


@pytest.mark.parametrize(("order", "isotropic"), [(1, True), (1, False), (2, False), (3, False)])
@pytest.mark.parametrize("shape", [(5, 6, 7, 19), (9, 17, 23, 29)], ids=["one thread", "three"])
@pytest.mark.parametrize("along_time", [0.7, 0.0], ids=["four axes", "three, unrolled"])
def test_the_kernels_match_their_numpy_twin(order, isotropic, shape, along_time):
    rng = np.random.default_rng(0)
    noisy = rng.standard_normal(shape, np.float32)
    level = rng.uniform(0.5, 2, noisy.shape[1:]).astype(np.float32)
    penalty = Penalty(order, (along_time, 0.25, 0.5, 1.0), isotropic)
    with using_threads(3):
        ours, _, _ = DualProjectionSolver(noisy, level, penalty).solve(0.3, 0, 12, no_progress)
    assert ours == pytest.approx(numpy_twin(noisy, level, penalty, 0.3, 12), abs=1e-4)


@pytest.mark.parametrize(("order", "isotropic"), [(1, True), (2, False), (3, False)])
@pytest.mark.parametrize("threads", [1, 2, 5])
def test_several_iterations_in_a_sweep_change_no_voxel(monkeypatch, order, isotropic, threads):
    noisy = gaussian(head((40, 90, 190)) / 8, 1).T[None].astype(np.float32, order="C")
    level = np.ones((1, 1, noisy.shape[-1]), np.float32)
    penalty = Penalty(order, (0, 1, 1, 1), isotropic)

    def solve(threads):
        with using_threads(threads):
            return DualProjectionSolver(noisy, level, penalty).solve(0.3, 0.007, 99, no_progress)

    expected, count, converged = solve(1)
    monkeypatch.setattr(dual_projection, "_CACHED_VOXELS", 0)
    image, *outcome = solve(threads)
    assert converged and count > 8 and outcome == [count, converged]
    assert np.array_equal(image, expected)


@pytest.mark.parametrize("method", ["llt", "rof"])
def test_the_discrepancy_rule_leaves_a_residual_of_sigma(method):
    noisy = gaussian(head(), 8)
    result = denoise(noisy, method, sigma=8, rule="discrepancy")
    assert rmse(result.array, noisy) == pytest.approx(8, rel=0.005)


@pytest.mark.parametrize("method", ["llt", "rof"])
@pytest.mark.parametrize("sigma", [3, 25])
def test_the_automatic_weight_is_close_to_the_best(method, sigma):
    truth = anatomy()
    noisy, tissue = rician(truth, sigma), truth > 10
    chosen = denoise(noisy, method)
    weight = chosen.report["method"]["parameters"]["weight"]
    others = [denoise(noisy, method, sigma=chosen.noise, weight=weight * f) for f in (0.75, 1.33)]
    ours, *errors = (rmse(result.array[tissue], truth[tissue]) for result in (chosen, *others))
    assert 20 * np.log10(ours / min(errors)) < 0.25  # dB


def test_the_default_tolerance_stops_close_to_the_minimum():
    noisy = gaussian(head(), 8)
    quick, exact = (
        denoise(noisy, sigma=8, weight=0.25, **options)
        for options in ({}, EXACT | {"tolerance": 1e-4})
    )
    assert quick.report["stopped"] == "converged"
    assert rmse(quick.array, exact.array) < 0.05 * 8


def test_reaching_the_iteration_limit_is_warned_of():
    report = denoise(gaussian(head(), 8), sigma=8, max_iterations=2).report
    assert (report["iterations"], report["stopped"]) == (2, "iteration limit")
    assert "iteration limit" in report["warnings"][0]
