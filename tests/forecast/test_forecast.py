"""Forecasts against distributions worked out by hand for known parameters."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats

from tests.builders import (
    VARIANTS,
    build_posterior,
    first_draw,
    named,
    with_parameters,
)
from torch_qfavar.errors import InputError, NumericalError
from torch_qfavar.fit import Fit

PATHS = 30_000
LEVELS = (0.02, 0.1, 0.3, 0.5, 0.9, 0.99)


def gaussian_forecast(posterior, horizon, start=0):
    """The series' means and variances, in the data's units."""
    sample, rows = posterior.sample, gaussian_loadings(posterior, horizon, start)
    mean = sample.center + sample.spread * rows[..., 0]
    return mean, sample.spread**2 * (rows[..., 1:] ** 2).sum(-1)


def gaussian_loadings(posterior, horizon, start=0):
    """Of a one-draw FAVAR's standardised values, on all the shocks.

    A variable is a row: its mean, then its coefficient on each independent standard normal.
    The series are simulated where missing in the last `start` periods.
    """
    sample, specification = posterior.sample, posterior.specification
    p = first_draw(posterior)
    periods, indicators, countries = sample.values.shape
    size, k, present = p.states.shape[1], len(sample.global_names), sample.panel.present
    per_step = size + indicators * countries
    basis = np.eye(1 + (horizon + start) * per_step)
    one, shocks = basis[0], basis[1:].reshape(horizon + start, per_step, -1)
    impact = np.linalg.inv(p.structure) * np.sqrt(p.shock_variance[-1])
    states = [row[:, None] * one for row in p.states]
    y = np.nan_to_num(sample.values[periods - start - 1])[..., None] * one
    rows = []
    for t, shock in enumerate(shocks, periods - start):
        if t >= periods:
            carried = sum(lag @ states[-1 - j] for j, lag in enumerate(p.var_lags))
            states.append(p.var_intercept[:, None] * one + carried + impact @ shock[:size])
        if specification.own_lag == "relative":
            y = y - y.mean(1, where=present[..., None], keepdims=True)
        y = (
            p.own_lag[:, 0].sum(-1)[..., None] * y
            + p.intercept[:, 0, :, None] * one
            + p.loading[:, 0, :, None] * states[t][k:, None]
            + p.global_loading[:, 0] @ states[t][:k]
            + np.sqrt(p.scale[:, 0, :, None]) * shock[size:].reshape(indicators, countries, -1)
        )
        if t < periods:
            observed = sample.values[t][..., None]
            y = np.where(np.isnan(observed), y, observed * one)
        rows.append(y)
    return np.where(present[..., None], rows, np.nan)


def one_draw(**options):
    """With an own lag that is linear, and so has closed forms."""
    own_lag = "level" if options.get("family", "").startswith("QAR") else "relative"
    linear = {"stochastic_volatility": False, "own_lag": own_lag}
    return build_posterior(chains=1, draws=1, **linear | options)


def standardised(result, posterior):
    return (result.draws.values[0] - posterior.sample.center) / posterior.sample.spread


def assert_normal(paths, mean, variance):
    scores = ((paths - mean) / np.sqrt(variance))[:, ~np.isnan(mean)]
    assert np.abs(scores.mean(0)).max() < 4.5 / np.sqrt(len(scores))
    assert np.abs(scores.var(0) - 1).max() < 4.5 * np.sqrt(2 / len(scores))


@pytest.mark.parametrize(
    "options",
    [{}, {"own_lag": "level"}, {"own_lag": None}, {"globals": ()}, VARIANTS["absent series"]],
)
def test_favar_paths_have_the_analytic_means_and_variances(options):
    posterior = one_draw(family="FAVAR", lags=3, **options)
    lags = torch.tensor(np.random.default_rng(1).normal(0, 0.2, posterior.draws.var_lags.shape))
    posterior = with_parameters(posterior, var_lags=lags)
    paths = Fit(posterior).forecast(5, paths=PATHS).draws.values[0]
    assert_normal(paths, *gaussian_forecast(posterior, 5))


@pytest.mark.parametrize("own_lag", ["relative", "level"])
def test_a_series_that_ends_early_is_carried_along_the_posterior_states(own_lag):
    missing = {"IP.FR": slice(-4, None), "IP.DE": slice(-1, None), "OIL": slice(-2, None)}
    posterior = one_draw(family="FAVAR", own_lag=own_lag, missing=missing)
    forecast = Fit(posterior).forecast(3, paths=PATHS)
    mean, variance = gaussian_forecast(posterior, 3, start=4)
    assert_normal(forecast.draws.values[0], mean[4:], variance[4:])
    late = np.isnan(posterior.sample.values[-4:])
    nowcast = forecast.nowcast.draws.values[0]
    assert_normal(nowcast[:, late], mean[:4][late], variance[:4][late])
    assert np.isnan(nowcast[:, ~late]).all()
    rows = forecast.nowcast.to_frame().query("quantile == 0.5")
    assert list(zip(rows.horizon, rows.country, strict=True)) == [
        (-3, "FR"),
        (-2, "FR"),
        (-1, "FR"),
        (0, "DE"),
        (0, "FR"),
    ]


@pytest.mark.parametrize("quantiles", [(0.1, 0.5, 0.9), (0.05, 0.25), np.linspace(0.1, 0.9, 11)])
def test_a_qfavar_with_normal_quantiles_forecasts_as_that_favar(quantiles):
    favar = one_draw(family="FAVAR")
    p, k, levels = named(favar), 2, len(quantiles)
    # Every level gets a copy of the FAVAR's factor, driven by the first level's shock.
    source = torch.cat([torch.arange(k), k + torch.arange(2).repeat_interleave(levels)])
    first = [0, 1, k, k + levels]
    size = len(source)
    lags = torch.zeros(2, size, size, dtype=torch.float64)
    lags[..., first] = p.var_lags[0, 0][:, source]
    inverse = torch.eye(size, dtype=torch.float64)
    inverse[:, first] = p.structure[0, 0].inverse()[source]
    variance = torch.zeros(size, dtype=torch.float64)
    variance[first] = p.shock_variance[0, 0, 0]
    scores = torch.tensor(stats.norm.ppf(quantiles))[:, None]
    posterior = with_parameters(
        one_draw(quantiles=quantiles),
        intercept=p.intercept + scores * p.scale.sqrt(),
        loading=p.loading,
        global_loading=p.global_loading,
        own_lag=p.own_lag,
        states=p.states[..., source],
        var_intercept=p.var_intercept[..., source],
        var_lags=lags,
        structure=inverse.inverse(),
        shock_variance=variance,
    )
    paths = Fit(posterior).forecast(4, paths=PATHS).draws.values[0]
    assert_normal(paths, *gaussian_forecast(favar, 4))


def test_a_qar_follows_its_own_lags_in_order():
    scores = stats.norm.ppf([[0.1], [0.5], [0.9]])
    posterior = with_parameters(
        one_draw(family="QAR", lags=3), intercept=0.2 + scores, own_lag=[0.6, -0.3, 0.1]
    )
    past = list(posterior.sample.values)
    for _ in range(3):
        past.append(0.2 + 0.6 * past[-1] - 0.3 * past[-2] + 0.1 * past[-3])
    variance = np.cumsum(np.square([1, 0.6, 0.6**2 - 0.3]))[:, None, None]
    paths = standardised(Fit(posterior).forecast(3, paths=PATHS), posterior)
    assert_normal(paths, np.array(past[-3:]), variance)


def test_crossed_and_skewed_quantiles_are_sorted_and_reproduced():
    posterior = with_parameters(one_draw(family="QAR"), intercept=[[0.5], [-3], [0]], own_lag=0)
    paths = standardised(Fit(posterior).forecast(2, paths=PATHS), posterior).ravel()
    for knot, level in zip((-3, 0, 0.5), (0.1, 0.5, 0.9), strict=True):
        assert (paths < knot).mean() == pytest.approx(level, abs=0.003)


def test_one_level_draws_from_its_asymmetric_laplace():
    level, scale = 0.2, 0.3
    posterior = one_draw(family="QAR", quantiles=level)
    posterior = with_parameters(posterior, intercept=1, own_lag=0, scale=scale)
    paths = standardised(Fit(posterior).forecast(1, paths=PATHS), posterior).ravel()
    law = stats.laplace_asymmetric(
        np.sqrt(level / (1 - level)), 1, scale / np.sqrt(level * (1 - level))
    )
    assert stats.kstest(paths, law.cdf).pvalue > 1e-3


def pure_shocks(horizon, volatility_step=0, **options):
    """Paths of a series that equals its state's shock, whose last variance is 4."""
    posterior = one_draw(family="FAVAR", indicators=("HICP",), globals=(), own_lag=None, **options)
    variance = torch.ones_like(posterior.draws.shock_variance)
    variance[:, :, -1] = 4
    posterior = with_parameters(
        posterior,
        **dict.fromkeys(("intercept", "scale", "var_intercept", "var_lags"), 0),
        loading=1,
        shock_variance=variance,
        volatility_step=volatility_step,
    )
    return standardised(Fit(posterior).forecast(horizon, paths=PATHS), posterior)[:, :, 0, 0]


def test_fat_tailed_shocks_are_student_t_with_unit_variance():
    law = stats.t(4, scale=2 * np.sqrt(2 / 4))
    assert stats.kstest(pure_shocks(3, shock_dof=4).ravel(), law.cdf).pvalue > 1e-3


def test_log_volatility_walks_on_from_its_last_value():
    logs = np.log(pure_shocks(4, volatility_step=0.8, stochastic_volatility=True) ** 2)
    # log χ²(1) has mean −1.2704 and variance π²/2.
    np.testing.assert_allclose(logs.mean(0), np.log(4) - 1.2704, atol=0.07)
    steps = np.arange(1, 5)
    expected = 0.8 * np.minimum.outer(steps, steps) + np.pi**2 / 2 * np.eye(4)
    np.testing.assert_allclose(np.cov(logs.T), expected, atol=0.35)


def test_the_plugin_leaves_out_the_states_shocks():
    posterior = one_draw(family="FAVAR", forecast_method="plugin")
    mean, _ = gaussian_forecast(posterior, 6)
    deviation = posterior.sample.spread * posterior.draws.scale[0, 0, :, 0].sqrt().numpy()
    expected = mean[..., None] + deviation[..., None] * stats.norm.ppf(LEVELS)
    frame = Fit(posterior).forecast(6, LEVELS).to_frame()
    np.testing.assert_allclose(frame.value, expected.ravel())


def test_the_plugin_is_the_sorted_projection_at_the_fitted_levels():
    posterior = with_parameters(one_draw(own_lag=None, lags=1), intercept=[[3], [-3], [0]])
    p, sample = first_draw(posterior), posterior.sample
    state = p.var_intercept + p.var_lags[0] @ p.states[-1]
    raw = p.intercept + p.loading * state[2:].reshape(2, 3, 1) + p.global_loading @ state[:2]
    assert (np.diff(raw, axis=1) < 0).any(), "the test needs a crossing"
    expected = sample.center[:, None] + sample.spread[:, None] * np.sort(raw, 1)
    frame = Fit(posterior).forecast(1, method="plugin").to_frame()
    np.testing.assert_allclose(frame.value, expected.swapaxes(1, 2).ravel())


@pytest.mark.parametrize("method", ["simulate", "plugin"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_every_model_gives_finite_ordered_quantiles(variant, method):
    fit = Fit(build_posterior(**VARIANTS[variant]))
    values = fit.forecast(3, LEVELS, method=method).to_frame().value.to_numpy()
    assert len(values) == 3 * fit.panel.present.sum() * len(LEVELS)
    assert np.isfinite(values).all()
    assert (np.diff(values.reshape(-1, len(LEVELS))) >= 0).all()


@pytest.mark.parametrize(
    ("draws", "paths", "used", "repeats"),
    [
        (5, None, 5, 400),
        (1500, None, 1500, 1),
        (100, 20, 10, 1),
        (10, 30, 8, 2),
        (2, 90_000, 2, 22_500),
    ],
)
def test_paths_stay_with_their_chain_and_draw(draws, paths, used, repeats):
    posterior = build_posterior(family="QAR", draws=draws)
    number = torch.arange(2 * draws).view(2, draws, 1, 1, 1)
    posterior = with_parameters(posterior, intercept=number, own_lag=0)
    values = Fit(posterior).forecast(4, paths=paths).draws.values[:, :, -1, 0, 0]
    sample = posterior.sample
    found = np.round((values - sample.center[0, 0]) / sample.spread[0, 0])
    within = np.repeat(np.arange(used) * draws // used, repeats)
    np.testing.assert_array_equal(found, [within, within + draws])


def test_the_seed_is_the_fits_unless_given():
    posterior = build_posterior(seed=7)
    state = torch.get_rng_state()
    first = Fit(posterior).forecast(2).to_frame()
    assert first.equals(Fit(posterior).forecast(2, seed=7).to_frame())
    assert not first.equals(Fit(posterior).forecast(2, seed=0).to_frame())
    assert not first.equals(Fit(replace(posterior, settings={"seed": 8})).forecast(2).to_frame())
    assert torch.equal(state, torch.get_rng_state())


@pytest.mark.parametrize("method", ["simulate", "plugin"])
@pytest.mark.parametrize("explosive", [{"var_lags": 30}, {"own_lag": 30}])
def test_explosive_draws_warn_and_stay_finite(explosive, method):
    fit = Fit(with_parameters(build_posterior(), **explosive))
    with pytest.warns(RuntimeWarning, match="paths explode") as caught:
        forecast = fit.forecast(300, method=method, paths=10 if method == "simulate" else None)
    assert caught[0].filename == __file__
    assert np.isfinite(forecast.draws).all()


def test_broken_draws_are_an_error():
    with pytest.raises(NumericalError, match="not finite"):
        Fit(with_parameters(build_posterior(), var_intercept=np.nan)).forecast(2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"horizon": 0}, "horizon"),
        ({"horizon": 10**9}, "at most"),
        ({"quantiles": (10, 90)}, "between 0 and 1"),
        ({"method": "mean"}, "method"),
        ({"paths": 0}, "paths"),
        ({"paths": 10**13}, "memory"),
        ({"paths": 10, "method": "plugin"}, "no paths"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        Fit(build_posterior()).forecast(**{"horizon": 2, **arguments})
