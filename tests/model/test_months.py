"""The latent months of a quarterly series, on simulated data."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from torch_qfavar.model.quarterly import months
from torch_qfavar.model.quarterly.links import growth_weights
from torch_qfavar.model.quarterly.months import AGGREGATIONS, PERSISTENCES, LatentMonths, Law

COUNT, RHO, SIGMA = 40, 0.6, 0.7
VAGUE = 1e7  # the variance that stands in for the constant's flat prior


def published(weights, seed=0):
    """Quarters with a hole and a ragged end, and the months' scales."""
    random, values = np.random.default_rng(seed), np.full(COUNT, np.nan)
    values[5:35:3] = random.normal(1, 2, 10)
    values[17] = np.nan
    scales = random.uniform(0.5, 2, COUNT)
    return values, LatentMonths.of(values, weights, scales)


def moments(latent):
    """The sampler is linear in its normals, so units give its exact covariance."""
    law, size = latent.given(RHO), COUNT + 1
    gaps, deviations = np.tile(latent.quarters[:, None], size), np.full(size, SIGMA)
    mean = law.unexplained(gaps, deviations, np.zeros((size, size)))
    root = law.unexplained(gaps, deviations, np.eye(size)) - mean
    return mean[:, 0], root @ root.T


def prior_covariance(scales, rho=RHO):
    differences = np.eye(COUNT) - rho * np.eye(COUNT, k=-1)
    differences[0, 0] = np.sqrt(1 - rho**2)
    return np.linalg.inv(differences.T @ (differences / scales[:, None] ** 2))


@pytest.mark.parametrize("name", AGGREGATIONS)
def test_the_months_have_the_dense_gaussian_law(name):
    latent = published(AGGREGATIONS[name])[1]
    prior, adding_up = SIGMA**2 * prior_covariance(latent.scales) + VAGUE, latent.adding_up
    gain = np.linalg.solve(adding_up @ prior @ adding_up.T, adding_up @ prior).T
    mean, covariance = moments(latent)
    assert_allclose(mean, gain @ latent.quarters, atol=1e-5)
    assert_allclose(covariance, prior - gain @ adding_up @ prior, atol=1e-5)


@pytest.mark.parametrize("name", AGGREGATIONS)
def test_the_months_are_those_of_statsmodels_kalman_smoother(name):
    weights = np.pad(AGGREGATIONS[name], (0, 5 - len(AGGREGATIONS[name])))
    values, latent = published(AGGREGATIONS[name])
    transition, selection = np.eye(6, k=-1), np.eye(6, 1)  # five months of e, and the constant
    transition[0, 0], transition[5] = RHO, np.eye(6)[5]
    smoother = KalmanSmoother(1, 6, 1, design=np.r_[weights, weights.sum()][None])
    smoother.bind(values[:, None].copy())
    smoother["transition"], smoother["selection"] = transition, selection
    smoother["state_cov"] = (SIGMA * np.roll(latent.scales, -1))[None, None] ** 2
    first = (SIGMA * latent.scales[0]) ** 2 / (1 - RHO**2)
    smoother.initialize_known(np.zeros(6), np.diag([first, 0, 0, 0, 0, VAGUE / 100]))
    found, month = smoother.smooth(), np.eye(6)[0] + np.eye(6)[5]
    mean, covariance = moments(latent)
    assert_allclose(mean, month @ found.smoothed_state, atol=1e-3)
    variances = np.einsum("i,ijt,j->t", month, found.smoothed_state_cov, month)
    assert_allclose(covariance.diagonal(), variances, atol=1e-3)


def test_the_evidence_for_persistence_is_the_dense_likelihoods_integral():
    latent, found = published(AGGREGATIONS["growth"])[1], []
    deviations = np.geomspace(0.05, 50, 200)
    for rho in (0.0, 0.6, 0.92):
        errors = latent.adding_up @ prior_covariance(latent.scales, rho) @ latent.adding_up.T
        densities = [
            stats.multivariate_normal.pdf(latent.quarters, cov=it**2 * errors + 1e6)
            for it in deviations
        ]
        found.append(np.log(sum(densities)) - latent.given(rho).log_evidence(latent.quarters))
    assert np.ptp(found) < 1e-2


def joint_distribution_scores(replicates=500):
    """Geweke's test: months that are drawn given the quarters of true ones have the joint law of
    those. The quarters never change along a chain, so each replicate starts anew. Statistics are
    free of c and σ, whose priors are improper."""
    random, weights = np.random.default_rng(0), AGGREGATIONS["growth"]
    latent, pairs = published(weights)[1], []
    roots = [np.linalg.cholesky(prior_covariance(latent.scales, it)) for it in PERSISTENCES]
    for _ in range(replicates):
        true = 1 + 2 * roots[random.integers(len(roots))] @ random.standard_normal(COUNT)
        quarters = latent.adding_up @ true
        drawn = latent._replace(quarters=quarters).draw(np.zeros((COUNT, 1)), random)[:, 0]
        pairs.append(
            [
                [np.log(np.diff(it).std()), np.log(it.std()), np.corrcoef(it[1:], it[:-1])[0, 1]]
                for it in ((true - quarters.mean() / 3), (drawn - quarters.mean() / 3))
            ]
        )
    gaps = np.diff(pairs, axis=1)[:, 0]
    return gaps.mean(0) / stats.sem(gaps)


def test_gewekes_joint_distribution_holds():
    assert np.abs(joint_distribution_scores()).max() < 3.5


def test_gewekes_test_finds_a_wrong_variance(monkeypatch):
    squares = Law.squares
    monkeypatch.setattr(Law, "squares", lambda self, gaps: squares(self, gaps) * 2)
    assert np.abs(joint_distribution_scores(200)).max() > 5


@given(st.sampled_from(list(AGGREGATIONS)), st.integers(0, 10**6), st.floats(1e-6, 1e6))
def test_every_draw_adds_up_to_the_published_quarters(name, seed, unit):
    random, weights = np.random.default_rng(seed), AGGREGATIONS[name]
    values, latent = published(weights, seed)
    latent = latent._replace(quarters=unit * latent.quarters)
    for draw in latent.draw(unit * random.normal(size=(COUNT, 3)), random).T:
        added, seen = np.convolve(draw, weights)[:COUNT], ~np.isnan(values)
        assert_allclose(added[seen] / unit, values[seen], atol=1e-8)


@pytest.mark.parametrize("name", AGGREGATIONS)
@pytest.mark.parametrize("lag", [3, 12])
def test_a_regressors_monthly_weights_add_up_to_its_quarterly_ones(name, lag):
    weights = np.pad(growth_weights(lag), (0, 1))
    added = np.convolve(months.by_month(weights, AGGREGATIONS[name]), AGGREGATIONS[name])
    assert_allclose(added[: len(weights)], weights, atol=1e-12)
    assert added.sum() == pytest.approx(weights.sum())


def test_a_collapse_takes_most_of_its_quarters_error():
    explained = np.r_[np.tile([0.1, -0.1, 0.0], 5), 0.1, -0.1, -10]
    scales = months.shared_out(np.full(18, 2.0), explained, np.arange(18) // 3)
    assert_allclose(np.square(scales).reshape(6, 3).mean(1), 4)
    assert_allclose(scales[:15], 2, rtol=0.05)
    assert scales[-1] > 10 * scales[-2]
