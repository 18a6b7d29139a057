"""Every state sampler against the dense joint Gaussian."""

from functools import partial

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from qfavar_kernels import banded, blocks, kalman, precision
from qfavar_kernels.noise import Noise
from qfavar_kernels.precision import Evidence, Prior
from qfavar_kernels.var import Dynamics
from tests.kernels.linear import exact_moments

SAMPLERS = {
    "precision": precision.draw_hidden,
    "cyclic": partial(precision.draw_hidden, solver=banded.draw_cyclic),
    "kalman": kalman.draw_hidden,
}
INITIAL_VARIANCE = 3.0


def random_var(rng, size, lags, periods, varying):
    """Coefficients and weights, with the stacked states' mean and covariance by recursion."""
    lagged = rng.normal(size=(size, size * lags)) * 0.5 / np.sqrt(size * lags)
    current, intercept = np.tril(rng.normal(size=(size, size)) * 0.5, -1), rng.normal(size=size)
    weights = rng.uniform(0.5, 4, (size, periods - lags if varying else 1))
    deviations = np.broadcast_to(weights, (size, periods - lags)) ** -0.5
    shocks = np.eye(periods * size).reshape(periods, size, -1)
    mean, loading = np.zeros((periods, size)), shocks * INITIAL_VARIANCE**0.5
    mixing = np.linalg.inv(np.eye(size) - current)
    for t in range(lags, periods):
        past = [t - lag for lag in range(1, lags + 1)]
        mean[t] = mixing @ (intercept + lagged @ np.concatenate(mean[past]))
        shock = deviations[:, t - lags, None] * shocks[t]
        loading[t] = mixing @ (lagged @ np.concatenate(loading[past]) + shock)
    loading = loading.reshape(periods * size, -1)
    coefficients = np.column_stack([intercept, lagged, current])
    return torch.tensor(coefficients), torch.tensor(weights), mean.ravel(), loading @ loading.T


def condition(mean, covariance, seen, values, noise_variance):
    inner = covariance[np.ix_(seen, seen)] + np.diag(noise_variance)
    gain = np.linalg.solve(inner, covariance[seen]).T
    return mean + gain @ (values - mean[seen]), covariance - gain @ covariance[seen]


def check_sampler(name, seed, known, hidden, lags, periods, varying):
    rng, size = np.random.default_rng(seed), known + hidden
    coefficients, weights, mean, covariance = random_var(rng, size, lags, periods, varying)
    values = rng.normal(size=(periods, size))
    strength = rng.uniform(0.2, 30, (periods, hidden)) * (rng.random((periods, hidden)) > 0.3)
    strength[-1] = 0
    every_strength = np.column_stack([np.full((periods, known), np.inf), strength]).ravel()
    seen = np.flatnonzero(every_strength)
    expected = condition(mean, covariance, seen, values.ravel()[seen], 1 / every_strength[seen])
    start = torch.tensor(np.column_stack([values[:, :known], rng.normal(size=(periods, hidden))]))
    evidence = torch.tensor(strength), torch.tensor(strength * values[:, known:])

    def sample(repeat, noise):
        dynamics = Dynamics(repeat(coefficients), repeat(weights), INITIAL_VARIANCE)
        prior = Prior.of(dynamics, repeat(start), known)
        return SAMPLERS[name](prior, Evidence(*map(repeat, evidence)), noise)

    for found, wanted in zip(exact_moments(sample, 2 * periods * size), expected, strict=True):
        assert_allclose(found, wanted, atol=1e-7)


@pytest.mark.parametrize("name", SAMPLERS)
@pytest.mark.parametrize("lags", [1, 3])
@pytest.mark.parametrize("known", [0, 2])
@pytest.mark.parametrize("varying", [False, True])
def test_mean_and_covariance_with_missing_values(route, name, lags, known, varying):
    check_sampler(name, 0, known, 3, lags, 14, varying)


@settings(max_examples=40)
@given(
    st.sampled_from(list(SAMPLERS)),
    st.integers(0, 10**6),
    st.integers(0, 2),
    st.integers(1, 9),
    st.integers(1, 4),
    st.integers(1, 9),
    st.booleans(),
)
def test_any_shape(name, seed, known, hidden, lags, extra_periods, varying):
    check_sampler(name, seed, known, hidden, lags, lags + extra_periods, varying)


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("together", [False, True])
def test_each_block_is_drawn_given_the_latest_of_the_others(route, varying, together):
    rng, periods, groups, width = np.random.default_rng(5), 9, 3, 2
    size = 1 + groups * width
    coefficients, weights, mean, covariance = random_var(rng, size, 2, periods, varying)
    start, roots = (
        rng.normal(size=(periods, size)),
        rng.normal(size=(periods, groups, width, width)),
    )
    strength, information = rng.uniform(0, 3, (2, periods, size - 1))
    joint = roots @ roots.swapaxes(-1, -2) * together
    seen = [
        block_diag(0, *it) + np.diag([0, *own]) for it, own in zip(joint, strength, strict=True)
    ]
    total = np.linalg.inv(covariance) + block_diag(*seen)
    pull = np.linalg.solve(covariance, mean) + np.pad(information, ((0, 0), (1, 0))).ravel()
    wanted, spread = start.ravel().copy(), np.zeros_like(total)
    for group in range(groups):
        own = np.flatnonzero(np.tile((np.arange(size) - 1) // width == group, periods))
        inverse, step = np.linalg.inv(total[np.ix_(own, own)]), np.eye(len(total))
        step[own] -= inverse @ total[own]
        wanted, spread = step @ wanted, step @ spread @ step.T
        wanted[own] += inverse @ pull[own]
        spread[np.ix_(own, own)] += inverse

    def sample(repeat, noise):
        states, *parts = (repeat(torch.tensor(it)) for it in (start, strength, information, joint))
        dynamics = Dynamics(repeat(coefficients), repeat(weights), INITIAL_VARIANCE)
        normals = noise.normal((len(states), groups, periods, width))
        return blocks.draw_in_blocks(dynamics, states, Evidence(*parts[: 2 + together]), normals)

    found = exact_moments(sample, periods * size)
    assert_allclose(found[0], wanted, atol=1e-8)
    assert_allclose(found[1], spread, atol=1e-8)


@pytest.mark.parametrize("lags", [1, 2])
def test_scattered_gaps(route, lags):
    rng, periods, size = np.random.default_rng(1), 9, 4
    coefficients, weights, mean, covariance = random_var(rng, size, lags, periods, False)
    states, gaps = rng.normal(size=(periods, size)), rng.random((periods, 2)) < 0.5
    roots, gradient = rng.normal(size=(periods, 2, 2)), rng.normal(size=(periods, 2))
    curvature = roots @ roots.swapaxes(-1, -2)
    joint = np.linalg.inv(covariance)
    slope = (joint @ (mean - states.ravel())).reshape(periods, size)
    slope[:, :2] += gradient
    for t in range(periods):
        joint[t * size : t * size + 2, t * size : t * size + 2] += curvature[t]
    free = np.flatnonzero(np.pad(gaps, ((0, 0), (0, 2))))
    wanted = np.linalg.inv(joint[np.ix_(free, free)])

    def sample(repeat, noise):
        given = [repeat(torch.tensor(part)) for part in (states, curvature, gradient)]
        dynamics = Dynamics(repeat(coefficients), repeat(weights), INITIAL_VARIANCE)
        normals = noise.normal((*given[2].shape, 1))
        return precision.draw_gaps(
            dynamics, given[0], torch.tensor(gaps * 1.0), *given[1:], normals
        )

    step, spread = exact_moments(sample, 2 * periods)
    gaps = gaps.ravel()
    assert_allclose(step[gaps], wanted @ slope.ravel()[free], atol=1e-8)
    assert_allclose(spread[np.ix_(gaps, gaps)], wanted, atol=1e-8)
    assert not step[~gaps].any()
    assert not spread[~gaps].any()


@pytest.mark.parametrize("name", ["precision", "cyclic"])
def test_a_failure_stays_in_its_own_batch_member(name):
    coefficients, weights, *_ = random_var(np.random.default_rng(2), 3, 2, 12, False)
    dynamics = Dynamics(coefficients.expand(3, -1, -1), weights.expand(3, -1, -1), 1.0)
    strength = torch.ones(3, 12, 3, dtype=torch.float64)
    strength[1, 5] = -1e6
    drawn = SAMPLERS[name](
        Prior.of(dynamics, strength * 0, 0), Evidence(strength, strength), Noise.seeded(0)
    )
    assert drawn.isfinite().flatten(1).all(1).tolist() == [True, False, True]


@pytest.mark.parametrize("hidden", [1, 7, 8, 15, 17, 35])
def test_blocks_that_straddle_the_cpu_tiles(hidden):
    rng = np.random.default_rng(3)
    coefficients, weights, *_ = random_var(rng, hidden, 2, 20, False)
    states = torch.tensor(rng.normal(size=(20, hidden)))
    band, gradient = precision.prior_system(
        Dynamics(coefficients, weights, 1.0), states, slice(None)
    )
    system = band, gradient, torch.zeros_like(states)[..., None]
    assert_allclose(banded.draw_banded(*system), banded.draw_cyclic(*system), atol=1e-8)


@pytest.mark.parametrize("varying", [False, True])
def test_the_prior_along_paths(route, varying):
    rng, periods = np.random.default_rng(4), 11
    coefficients, weights, mean, covariance = random_var(rng, 4, 2, periods, varying)
    states, paths = rng.normal(size=(periods, 4)), rng.normal(size=(3, periods))
    prior = Prior.of(Dynamics(coefficients, weights, INITIAL_VARIANCE), torch.tensor(states), 1)
    curvature, slope = precision.prior_along(prior, torch.tensor(paths))
    moves = (paths[:, :, None] * np.eye(4)[1:, None]).reshape(3, -1)
    assert_allclose(curvature, moves @ np.linalg.solve(covariance, moves.T))
    assert_allclose(slope, moves @ np.linalg.solve(covariance, mean - states.ravel()))
