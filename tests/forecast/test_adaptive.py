"""Forecasts of the default model, on simulated panels whose future has a known law."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import torch_qfavar as qf
from torch_qfavar.model.measurement.drift import Drift

SETTINGS = {"vb": {}, "gibbs": {"warmup": 200, "draws": 200, "thin": 1, "chains": 1}}
each_method = pytest.mark.parametrize("method", SETTINGS)
pytestmark = pytest.mark.filterwarnings("ignore::torch_qfavar.ConvergenceWarning")


def noise(periods, countries, seed=0):
    return np.random.default_rng(seed).standard_normal((periods, countries))


def fitted(values, method="vb", freq="M", **options):
    dates = pd.period_range("1990", periods=len(values), freq=freq)
    panel = qf.Panel.from_frame(pd.DataFrame(values, dates).add_prefix("Y.C"), simulated=True)
    return qf.QFAVAR(lags=2, **options).fit(
        panel, method, seed=0, progress=False, **SETTINGS[method]
    )


def paths(fit, horizon, **options):
    """By path, horizon and country."""
    draws = fit.forecast(horizon, **options).draws.values
    return draws.reshape(-1, horizon, draws.shape[-1])


def bands(fit):
    """From 10% to 90%, two periods on from each date, by country."""
    frame = fit.growth_at_risk(horizon=2, quantiles=(0.1, 0.9), paths=200).to_frame()
    return frame["value"].to_numpy().reshape(-1, len(fit.panel.countries), 2)


def with_options(fit, **options):
    posterior = fit._posterior
    return qf.Fit(replace(posterior, specification=replace(posterior.specification, **options)))


def past_hyperinflation():
    values = np.linspace(5, 2, 136)[:, None] + signal.lfilter(
        [0.3], [1, -0.6], noise(136, 5), axis=0
    )
    values[:24, -1] += np.interp(range(24), [0, 7, 16, 24], [200, 4000, 100, 0])
    return values


@each_method
def test_a_past_hyperinflation_leaves_no_mark(method):
    values = past_hyperinflation()
    bands = np.quantile(paths(fitted(values, method, "Q"), 1)[:, 0, -1], [0.1, 0.5, 0.9])
    assert_allclose(
        bands, stats.norm.ppf([0.1, 0.5, 0.9], 0.8 + 0.6 * values[-1, -1], 0.3), atol=0.3
    )


def test_a_model_that_cannot_adapt_to_it_warns_by_name_everywhere(tmp_path):
    with pytest.warns(qf.FitWarning) as caught:
        fit = fitted(past_hyperinflation(), freq="Q", own_lag="relative")
    assert "implausible beside the last years' values for Y.C4." in str(caught[0].message)
    assert fit.checks().query("not distance_ok")["country"].tolist() == ["C4"]
    fit.save(tmp_path / "fit.nc")
    assert "Y.C4" in qf.load(tmp_path / "fit.nc").summary().facts["Checks"]
    page = qf.write_report(fit, tmp_path, horizon=1).read_text(encoding="utf-8")
    assert "Doubtful fit.</strong> The forecast is implausible" in page


@each_method
def test_one_countrys_season_is_forecast_and_named(method):
    values = 0.2 + 0.25 * noise(168, 5)
    values[2::12, 0] += 2
    fit = fitted(values, method)
    expected = np.full((12, 5), 0.2)
    expected[2, 0] += 2
    assert_allclose(np.median(paths(fit, 12), 0), expected, atol=0.25)
    assert fit.summary().facts["Seasonal"] == "Y (C0)"
    assert fit.checks().filter(like="_ok").all(axis=None)


@each_method
@pytest.mark.parametrize("countries", [1, 2, 3, 5, 9])
def test_few_countries_get_calibrated_quantiles(method, countries):
    values = noise(300, 1, seed=1) + noise(300, countries)
    fit = fitted(values, method)
    assert_allclose(fit.summary().share_below, [[0.1, 0.5, 0.9]], atol=0.04)
    assert ("Tied" in fit.summary().facts) == (countries <= 5)
    assert np.diff(stats.norm.cdf(bands(fit), values.mean(), values.std())).mean() == pytest.approx(
        0.8, abs=0.05
    )


def test_a_countrys_band_is_as_wide_as_its_recent_errors():
    values = noise(300, 8)
    values[-60:, 0] *= 5
    values[:-60, 1] *= 5
    widths = np.diff(bands(fitted(values)))[-36:, :2, 0].mean(0)
    # For some years a scale is still drawn a little toward its old level.
    assert_allclose(widths, np.ptp(stats.norm.ppf([0.1, 0.9])) * values[-48:, :2].std(0), rtol=0.3)


def test_the_copula_finds_neighbours_and_leaves_the_marginals_alone():
    values = noise(400, 10)
    values[:, 1] = 0.8 * values[:, 0] + 0.6 * values[:, 1]
    fit = fitted(values)
    joint, apart = (
        paths(it, 1, paths=20_000)[:, 0] for it in (fit, with_options(fit, copula=False))
    )
    found = np.corrcoef(joint.T)
    assert max(0.45, np.corrcoef(apart.T)[0, 1] + 0.2) < found[0, 1] < 0.85
    assert np.abs(found[2:, 2:] - np.eye(8)).max() < 0.2
    assert_allclose(joint.std(0), apart.std(0), rtol=0.04)


@pytest.mark.parametrize(("slope", "least", "most"), [(0.0, 0.99, 1.03), (0.98, 1.1, 1.8)])
def test_drift_widens_the_distant_bands_of_persistent_series_alone(slope, least, most):
    fit = fitted(signal.lfilter([1], [1, -slope], noise(400, 1, 1) + noise(400, 6) / 2, axis=0))
    wide, narrow = (paths(it, 24, paths=20_000) for it in (fit, with_options(fit, drift=False)))
    assert least < stats.iqr(wide[:, -1]) / stats.iqr(narrow[:, -1]) < most
    # One period ahead it is about a normal variate, added to the factor.
    sample = fit._posterior.sample
    size = Drift.of(fit._posterior.specification, sample).sizes * 0.2 ** (1 / 12)
    size *= sample.equation.frames()[1][..., -1].mean() * sample.spread.mean()
    added = wide[:, 0].mean(1).var() - narrow[:, 0].mean(1).var()
    assert added == pytest.approx(float(size) ** 2, abs=0.04 * narrow[:, 0].mean(1).var())


def test_a_condition_on_a_factor_fixes_the_countries_average():
    fit = fitted(signal.lfilter([1], [1, -0.8], noise(300, 1, 1) + noise(300, 8) / 2, axis=0))
    scenario = fit.forecast(4, conditions={"Y": [5.0, None, 6.0]})
    assert_allclose(scenario.states.draws.sel(state="Y[0.5]")[..., [0, 2]] - [5, 6], 0, atol=1e-6)
    average = scenario.draws.mean(["chain", "draw", "country"]).values.ravel()
    assert_allclose(average[[0, 2]], [5, 6], atol=0.3)
    assert average[1] == pytest.approx(0.8 / (1 + 0.8**2) * (5 + 6), abs=1)


def test_a_lone_countrys_fitted_quantiles_are_those_foretold():
    values = signal.lfilter([1], [1, -0.8], noise(400, 1), axis=0)
    found = fitted(values).fitted().draws.median(["chain", "draw"]).values[50:, 0, 0]
    errors = found - stats.norm.ppf([0.1, 0.5, 0.9], 0.8 * values[49:-1])
    assert np.abs(errors.mean(0)).max() < 0.2
    assert errors.std(0).max() < 0.45
