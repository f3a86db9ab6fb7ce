"""The diffusion kernels against plain NumPy twins, closed forms and SciPy."""

from itertools import islice, product

import numpy as np
import pytest
from scipy import fft, ndimage, special

from mri_denoise.methods.contract import no_progress
from mri_denoise.methods.diffusion.conductance import Conductance
from mri_denoise.methods.diffusion.perona_malik_operator import (
    CentralDifferenceOperator,
    PeronaMalikOperator,
)
from mri_denoise.methods.diffusion.time_steps import (
    Step,
    forward_euler,
    iterate_to_tolerance,
    picard,
    relax,
)
from mri_denoise.methods.diffusion.you_kaveh_operator import YouKavehOperator, blur, despeckle
from mri_denoise.methods.likelihood.bessel import bessel_ratio, in_phase_part
from mri_denoise.methods.likelihood.complex_diffusion import ComplexDiffusion
from mri_denoise.numerics.threads import using_threads

SPACING = (2.0, 1.3, 1.0)
# With rows longer than a kernel's block, several blocks to a plane, and axes of length one.
SHAPES = [(5, 6, 7), (1, 9, 8), (1, 1, 12), (2, 2, 2), (3, 41, 70), (2, 3, 1100)]
CONDUCTANCES = [Conductance(1.5), Conductance(1.5, 1.0), Conductance(1.5, 0.4)]

shapes = pytest.mark.parametrize("shape", SHAPES, ids=str)
conductances = pytest.mark.parametrize("conductance", CONDUCTANCES, ids=["exp", "square", "power"])
levels = pytest.mark.parametrize("varying", [False, True], ids=["uniform", "map"])


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def level_of(shape, varying=False):
    return np.exp(0.3 * noise(shape, 9)) if varying else np.ones((1, 1, shape[2]), np.float32)


def conductance_of(square, conductance):
    ratio = np.sqrt(square) / conductance.kappa
    if conductance.alpha is None:
        return np.exp(-(ratio**2))
    return 1 / (1 + ratio ** (1 + conductance.alpha))


def shifted(array, offset, mode="edge"):
    padded = np.pad(array, [(0, 0)] * (array.ndim - 3) + [(1, 1)] * 3, mode)
    window = (slice(1 + n, 1 + n + size) for n, size in zip(offset, array.shape[-3:], strict=True))
    return padded[(..., *window)]


def divergence(u, link_conductance, diagonals=False):
    """Σ c·(neighbour − u) / length², over the neighbours inside the image."""
    total = np.zeros_like(u)
    for offset in product((-1, 0, 1), repeat=3):
        if any(offset) and (diagonals or np.count_nonzero(offset) == 1):
            square = np.sum(np.multiply(offset, SPACING) ** 2)
            inside = shifted(np.ones(u.shape[-3:]), offset, "constant")
            total += inside * link_conductance(offset, square) * (shifted(u, offset) - u) / square
    return total


def laplacian(u):
    return sum(
        ndimage.correlate1d(u, [1, -2, 1], axis - 3, mode="nearest") / side**2
        for axis, side in enumerate(SPACING)
    )


def link_twin(u, lagged, level, conductance, diagonals=False):
    def along(offset, square):
        slopes = np.sum((shifted(lagged, offset) - lagged) ** 2, axis=0) / square
        return conductance_of(slopes / (level * shifted(level, offset)), conductance)

    return divergence(u, along, diagonals)


def centre_twin(u, lagged, level, conductance, diagonals=False):
    slopes = sum(
        (ndimage.correlate1d(lagged, [-0.5, 0, 0.5], axis + 1, mode="nearest") / side) ** 2
        for axis, side in enumerate(SPACING)
    )
    c = conductance_of(slopes.sum(axis=0) / level**2, conductance)
    return divergence(u, lambda offset, _: (c + shifted(c, offset)) / 2, diagonals)


def you_kaveh_twin(u, lagged, level, conductance):
    return -laplacian(conductance_of((laplacian(lagged) / level) ** 2, conductance) * laplacian(u))


OPERATORS = [
    (PeronaMalikOperator, link_twin),
    (CentralDifferenceOperator, centre_twin),
    (YouKavehOperator, you_kaveh_twin),
]
operators = pytest.mark.parametrize(
    ("kind", "twin"), OPERATORS, ids=["link", "centre", "you-kaveh"]
)


@operators
@shapes
@conductances
@levels
def test_an_explicit_step_matches_its_twin(kind, twin, shape, conductance, varying):
    u, level = noise((1, *shape)), level_of(shape, varying)
    got = forward_euler(kind(u.shape, SPACING, level, conductance), u, 0.1, 1, no_progress)
    np.testing.assert_allclose(got, u + 0.1 * twin(u, u, level, conductance), atol=2e-5)


@pytest.mark.parametrize(("kind", "twin"), OPERATORS[:2], ids=["link", "centre"])
@shapes
@pytest.mark.parametrize(("channels", "diagonals"), [(1, True), (3, False), (2, True)])
def test_diagonals_and_channels_match_their_twin(kind, twin, shape, channels, diagonals):
    u, level, conductance = noise((channels, *shape)), level_of(shape, True), CONDUCTANCES[1]
    got = forward_euler(
        kind(u.shape, SPACING, level, conductance, diagonals), u, 0.05, 1, no_progress
    )
    np.testing.assert_allclose(got, u + 0.05 * twin(u, u, level, conductance, diagonals), atol=1e-5)


@operators
@pytest.mark.parametrize("threads", [1, 3])
def test_a_lagged_step_with_fidelity_and_momentum_matches_its_twin(kind, twin, threads):
    shape = (7, 120, 121)
    u, lagged, target, before = (noise((1, *shape), seed) for seed in range(4))
    level, out = level_of(shape), before.copy()
    operator = kind(u.shape, SPACING, level, CONDUCTANCES[1])
    with using_threads(threads):
        operator.freeze_conductance(lagged)
        operator.step(u, out, Step(0.1, 0.2, 0.3), target)
    change = 0.1 * twin(u, lagged, level, CONDUCTANCES[1]) + 0.2 * (target - u) + 0.3 * (u - before)
    np.testing.assert_allclose(out, u + change, atol=1e-5)


def eigenvalues(shape):
    """Of minus the mirrored Laplacian, whose eigenvectors are the cosine transform's."""
    grids = np.ix_(*(np.arange(n) / n for n in shape))
    return sum((2 * np.sin(np.pi * k / 2) / h) ** 2 for k, h in zip(grids, SPACING, strict=True))


@pytest.mark.parametrize(
    ("kind", "power"),
    [(PeronaMalikOperator, 1), (CentralDifferenceOperator, 1), (YouKavehOperator, 2)],
)
def test_without_edges_operators_have_their_closed_forms(kind, power):
    shape = (8, 9, 10)
    u, rates = noise((1, *shape)), eigenvalues(shape) ** power
    operator = kind(u.shape, SPACING, level_of(shape), Conductance(1e6, 1.0))
    assert 0.9 * operator.bound < rates.max() <= operator.bound
    evolved = fft.idctn(fft.dctn(u) * (1 - 0.02 * rates) ** 7)
    np.testing.assert_allclose(forward_euler(operator, u, 0.02, 7, no_progress), evolved, atol=1e-5)
    steady, _, converged = iterate_to_tolerance(picard(operator, u, u, 0.5), 1e-6, 50, no_progress)
    assert converged
    np.testing.assert_allclose(steady, fft.idctn(fft.dctn(u) * 0.5 / (0.5 + rates)), atol=1e-4)


@operators
def test_the_steady_state_solves_its_equation(kind, twin):
    shape = (6, 10, 12)
    f, level = noise((1, *shape)), level_of(shape, True)
    f[..., 6:] += 8
    operator = kind(f.shape, SPACING, level, CONDUCTANCES[1])
    u, _, converged = iterate_to_tolerance(picard(operator, f, f, 0.8), 1e-5, 2000, no_progress)
    assert converged
    assert np.abs(twin(u, u, level, CONDUCTANCES[1]) + 0.8 * (f - u)).max() < 5e-3


def test_picard_iterations_that_would_oscillate_for_ever_converge():
    shape = (1, 48, 48)
    lines = 9.0 * (np.add.outer(np.arange(48), 0.4 * np.arange(48)) % 9 < 2)
    f = noise((1, *shape)) + lines.astype(np.float32)
    operator = CentralDifferenceOperator(f.shape, (1, 1, 1), level_of(shape), Conductance(0.5, 1.0))
    assert min(change for _, change in islice(picard(operator, f, f, 0.5), 200)) < 0.002


@conductances
def test_extreme_edges_stop_all_flow_and_flats_stay_flat(conductance):
    u = np.array([0, 0, 0, 1e15, 1e15, 1e15], np.float32).reshape(1, 1, 1, 6)
    tight = Conductance(1e-6, conductance.alpha)
    for kind, _ in OPERATORS[::2]:
        got = forward_euler(
            kind(u.shape, SPACING, level_of((1, 1, 6)), tight), u, 0.1, 1, no_progress
        )
        np.testing.assert_allclose(got, u, atol=0.1)


@pytest.mark.parametrize("relaxation", [1.0, 0.25])
def test_relaxation(relaxation):
    old, new = noise((1, 3, 4, 50)), noise((1, 3, 4, 50), 1)
    gap = new - old
    assert relax(old, new, relaxation) == pytest.approx(np.sqrt(np.mean(gap**2)))
    np.testing.assert_allclose(old, new - (1 - relaxation) * gap, atol=1e-6)


def test_blur_is_a_mean_with_the_neighbours():
    volume = noise((5, 6, 7))
    dt = 1 / (1 + 2 * np.sum(np.power(SPACING, -2)))
    once = volume + dt * laplacian(volume)
    np.testing.assert_allclose(blur(volume, SPACING, 2), once + dt * laplacian(once), atol=1e-6)


@pytest.mark.parametrize("shape", [(5, 6, 7), (1, 20, 20)], ids=str)
def test_despeckle_matches_its_twin(shape):
    u = 1000 + noise((1, *shape))
    offsets = [sign * row for row in np.eye(3, dtype=int)[np.array(shape) > 1] for sign in (1, -1)]
    around = np.stack([shifted(u.astype(float), offset) for offset in offsets])
    weights = [1 / np.dot(offset, SPACING) ** 2 for offset in offsets]
    mean = np.average(around, 0, weights)
    specks = np.abs(u - mean) > 2 * np.sqrt(np.average((around - mean) ** 2, 0, weights))
    assert 0 < specks.mean() < 0.5
    np.testing.assert_allclose(despeckle(u, SPACING, 2), np.where(specks, mean, u), atol=2e-4)


@shapes
@levels
def test_complex_diffusion_matches_its_twin(shape, varying):
    target, level, theta = 3 * noise((1, *shape)), level_of(shape, varying), np.pi / 30
    state, u, c = ComplexDiffusion(target, SPACING, level, theta), target + 0j, np.ones(shape)
    for kappa in (1.0, 0.8, 0.6):
        state.step(target, 1.5, 0.08, kappa)
        diffusion = divergence(u, lambda offset, _, c=c: (c + shifted(c, offset)) / 2)
        u = u + 0.08 * (1.5 * np.exp(1j * theta) * diffusion + target - u)
        c = 1 / (1 + (u.imag[0] / (kappa * level * theta)) ** 2)
    np.testing.assert_allclose(state.real, u.real, atol=2e-5)


@pytest.mark.parametrize("theta", [0.001, np.pi / 30, 1.0])
@pytest.mark.parametrize("weight", [0.1, 100])
def test_the_longest_complex_step_is_stable(theta, weight):
    shape = (8, 9, 10)
    dt = ComplexDiffusion(noise((1, *shape)), SPACING, level_of(shape), theta).longest_step(weight)
    assert np.abs(1 - dt * (1 + weight * np.exp(1j * theta) * eigenvalues(shape))).max() < 1


@pytest.mark.parametrize("coils", [1.0, 2.5, 8.0, 32.0])
def test_the_bessel_ratio_matches_scipy(coils):
    z = np.geomspace(1e-3, 1e6, 300)
    expected = special.ive(coils, z) / special.ive(coils - 1, z)
    np.testing.assert_allclose(bessel_ratio(z, coils), expected, rtol=1e-5)


@pytest.mark.parametrize("coils", [1.0, 8.0])
@levels
def test_the_in_phase_part_matches_scipy(coils, varying):
    shape = (4, 5, 60)
    f, u = (np.exp(2 * noise((1, *shape), seed)) for seed in range(2))
    f[0, 0, 0, 0], u[0, 0, 0, :2] = 3e3, 3e3  # where the unscaled functions overflow
    level, out = level_of(shape, varying), np.empty_like(f)
    in_phase_part(f, u, level, coils, out)
    z = u.astype(float) * f / level**2
    np.testing.assert_allclose(
        out / f, special.ive(coils, z) / special.ive(coils - 1, z), atol=1e-5
    )
