"""Every block that `fit(method="vb")` returns has q's means, variances and covariances."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import torch_qfavar as qf
from tests.inference.vb import product
from tests.inference.vb.cases import (
    CASES,
    ITERATIONS,
    LEVELS,
    MOVING,
    ascent_of,
    each_case,
    each_route,
    early_fit,
    small_panel,
)
from tests.inference.vb.gap_law import gap_law
from tests.inference.vb.laws import Normal
from tests.inference.vb.measurement_bound import MeasurementBound
from tests.inference.vb.monte_carlo import assert_white, inverse_gamma_scores, normal_scores
from tests.inference.vb.slopes import best_normal
from tests.inference.vb.var_bound import VarBound

# This many show an error of 11% in one standard deviation, and of 1% in a block of a hundred.
DRAWS = {"chains": 2, "draws": 2000}


def assert_equal(draws, expected):
    torch.testing.assert_close(draws, torch.as_tensor(expected).to(draws).expand_as(draws))


def stacked_coefficients(draws, bound):
    """As (λ, c, γ, β), after checking that those the model leaves out are zero."""
    setup, loading = bound.setup, draws.loading[..., None]
    assert_equal(loading[..., int(setup.has_factors) :], 0)
    assert_equal(draws.global_loading[..., bound.n_loaded :], 0)
    parts = loading[..., : int(setup.has_factors)], draws.intercept[..., None]
    return torch.cat([*parts, draws.global_loading[..., : bound.n_loaded], draws.own_lag], -1)


def coefficient_scores(draws, bound, q):
    """The library draws these given the latest of the other factors, and so updates them again."""
    law = bound.coefficients(q | {"coefficients": best_normal(bound, q, "coefficients")})
    theta, scores = stacked_coefficients(draws, bound).flatten(-2), []
    for indicator, level in np.ndindex(theta.shape[1:3]):
        kept = bound.present[indicator].repeat_interleave(bound.size)
        mean, covariance = (it[indicator, level] for it in law)
        assert_equal(theta[:, indicator, level, ~kept], 0)
        # The normalisation leaves some directions without variance.
        variances, axes = torch.linalg.eigh(covariance[kept][:, kept])
        steps, free = (theta[:, indicator, level] - mean)[:, kept] @ axes, variances > 1e-12
        assert_equal(steps[:, ~free], 0)
        scores.append(steps[:, free] / variances[free].sqrt())
    return torch.cat(scores, 1)


def measurement_scores(draws, bound, q):
    setup, known = bound.setup, bound.setup.globals.shape[1]
    seen = ~setup.gaps[:, :known]
    assert_equal(draws.states[..., :known][:, seen], setup.globals[seen])
    scores = {
        "coefficients": coefficient_scores(draws, bound, q),
        "scale": inverse_gamma_scores(draws.scale[..., None], q["scale"]),
    }
    if setup.has_factors:
        by_period = Normal(*(it.flatten(0, 1).transpose(0, 1) for it in q["factors"]))
        factors = normal_scores(draws.states[..., known:, None], by_period)
        scores["factors"] = factors[:, ~setup.gaps[:, known:]]
    return scores


def var_scores(draws, bound, q):
    """Likewise updated again, but for the means of the reduced form."""
    reduced = torch.cat([draws.var_intercept[..., None], *draws.var_lags.unbind(1)], -1)
    below, rows = bound.identity - draws.structure, best_normal(bound, q, "rows")
    assert_equal(below.triu(), 0)
    if not bound.setup.reduced:
        structural = torch.cat([draws.structure @ reduced, below], -1)
        return {"rows": normal_scores(structural, rows)[:, bound.used > 0]}
    return {
        "rows": normal_scores(reduced, rows._replace(mean=q["rows"].mean)),
        "structure": normal_scores(below, q["structure"])[:, bound.used[:, -bound.size :] > 0],
    }


def variance_scores(draws, setup, q):
    variance, step = draws.shock_variance.mT, draws.volatility_step[..., None]
    if not setup.volatile:
        assert_equal(step, 0)
        return {"variance": inverse_gamma_scores(variance, q["variance"])}
    # The first p periods have no shocks, and repeat the first that has.
    assert_equal(variance[..., : setup.lags], variance[..., setup.lags, None])
    walk, scores = (
        variance[..., setup.lags :].log(),
        {"step": inverse_gamma_scores(step, q["step"])},
    )
    if "effects" in q:
        scores["effects"] = normal_scores(draws.volatility_effects, q["effects"])
        walk = walk - draws.volatility_effects @ setup.drivers.T
    return scores | {"path": normal_scores(walk, q["path"])}


def assert_draws_follow_q(ascent, fit):
    setup, draws = ascent.setup, product.draws_of(fit)
    measurement = MeasurementBound(setup)
    first = measurement.q_from(ascent.measurement[-1])
    scores = measurement_scores(draws, measurement, first)
    if ascent.var:
        var = VarBound(setup)
        second = var.q_from(ascent.var[-1])
        scores |= var_scores(draws, var, second) | variance_scores(draws, setup, second)
    if setup.gaps.any():
        law = gap_law(measurement, first, var, second)
        scores["gaps"] = normal_scores(draws.states[:, setup.gaps], law)
    assert_white(scores)


@each_route
@each_case
def test_draws_follow_q(name, route):
    model, gaps = CASES[name]
    fit = early_fit(model, small_panel(gaps), route, **DRAWS)
    assert_draws_follow_q(ascent_of(name, route), fit)


@each_route
def test_gaps_among_the_first_states_have_the_initial_prior(route):
    frame = small_panel(gaps=False).to_frame()
    frame.iloc[0] = frame.iloc[:4, -1] = np.nan
    frame.iloc[0, -2] = 0  # or the panel would start a period later
    model, panel = qf.QFAVAR(LEVELS, 2, **MOVING), qf.Panel.from_frame(frame, simulated=True)
    with product.ROUTES[route]():
        ascent = product.Ascent(model, panel, ITERATIONS)
    assert ascent.setup.gaps[0, 1:].all()
    assert_draws_follow_q(ascent, early_fit(model, panel, route, **DRAWS))


def test_step_two_takes_the_factors_means_as_data_except_in_the_gaps():
    ascent = ascent_of("volatility, gaps", "cpu")
    setup, factors = ascent.setup, ascent.measurement[-1].factors
    gaps = torch.zeros_like(setup.gaps)
    gaps[11] = gaps[[6, 7, -1], 1] = gaps[-2:, 2:4] = True
    assert torch.equal(setup.gaps, gaps)
    assert_equal(setup.states[~gaps], torch.cat([setup.globals, factors.flatten(0, 1).T], 1)[~gaps])


@given(st.integers(0, 2**32), st.sampled_from(["shifted", "scaled", "one scaled", "correlated"]))
def test_the_limits_pass_correct_draws_and_fail_slightly_wrong_ones(seed, fault):
    noise = torch.tensor(np.random.default_rng(seed).normal(size=(4000, 100)))
    assert_white({"noise": noise})
    first = torch.eye(100).double()[0]
    wrong = {
        "shifted": noise + 0.03,
        "scaled": noise * 1.01,
        "one scaled": noise * (1 + 0.11 * first),
        "correlated": noise + 0.17 * first * noise[:, 1:2],
    }
    with pytest.raises(AssertionError):
        assert_white({"noise": wrong[fault]})
