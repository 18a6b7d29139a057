"""Growth-at-risk from a date is the forecast of a sample that ends there."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from matplotlib.figure import Figure
from scipy import stats

from tests.builders import VARIANTS, build_panel, build_posterior, with_parameters
from torch_qfavar.data.panel import Panel
from torch_qfavar.errors import InputError
from torch_qfavar.fit import Fit


def ending_at(posterior, periods):
    sample, draws = posterior.sample, posterior.draws
    cut = {name: getattr(sample, name)[:periods] for name in ("values", "global_values", "targets")}
    cut["equation"] = replace(sample.equation, memory=sample.equation.memory[..., :periods])
    cut["drivers"] = sample.drivers._replace(values=sample.drivers.values[:periods])
    panel = sample.panel.select(end=sample.panel.dates[periods - 1])
    paths = {name: getattr(draws, name)[:, :, :periods] for name in ("states", "shock_variance")}
    sample = replace(sample, whole=panel, panel=panel, **cut)
    shorter = replace(posterior, sample=sample, draws=draws._replace(**paths))
    vars(shorter)["path_model"] = posterior.path_model  # the whole sample's copula and mean state
    return shorter


@pytest.mark.parametrize("variant", ["default", "QAR", "QAR-X", "volatile", "absent series"])
def test_it_matches_the_forecast_from_that_date(variant):
    posterior = build_posterior(periods=12, chains=1, draws=2, **VARIANTS[variant])
    if variant == "volatile":
        posterior = with_parameters(posterior, shock_variance=torch.logspace(-2, 1, 12)[:, None])
    risk = Fit(posterior).growth_at_risk("IP", horizon=2, paths=4000).draws
    for periods in (5, 12):
        paths = Fit(ending_at(posterior, periods)).forecast(2, seed=1).draws.sel(horizon=2)
        found = risk.sel(date=paths.date.item(), indicator="IP", country="IT")
        expected = paths.sel(indicator="IP", country="IT")
        assert stats.ks_2samp(found.values.ravel(), expected.values.ravel()).pvalue > 1e-3


@pytest.mark.parametrize("variant", VARIANTS)
def test_each_row_stands_beside_what_happened(variant):
    fit = Fit(build_posterior(**VARIANTS[variant]))
    risk = fit.growth_at_risk(horizon=3, paths=10)
    frame, data = risk.to_frame(), fit.panel.to_frame()
    assert np.isfinite(frame.value).all()
    rows = frame.query("indicator == 'HICP' and country == 'DE'")
    np.testing.assert_array_equal(rows.actual, data["HICP.DE"].reindex(rows.date))
    assert data["HICP.DE"][rows.origin].notna().all()
    assert (rows.origin.max(), rows.date.max()) == (data.index[-1], data.index[-1] + 3)


@pytest.mark.parametrize("measure", ["yoy", "level", "cumulative", "annualized"])
def test_a_measure_is_the_forecasts_at_the_last_date_and_the_datas_before(measure):
    levels = np.exp(build_panel().to_frame().cumsum() / 100)
    fit = Fit(build_posterior(Panel.from_frame(levels).transform({"IP": "log_diff"})))
    risk = fit.growth_at_risk("IP", horizon=3, paths=50, measure=measure)
    forecast = fit.forecast(3, paths=50, measure=measure).draws.sel(indicator="IP", horizon=3)
    np.testing.assert_allclose(risk.draws.sel(indicator="IP").isel(date=-1), forecast)
    logs = 100 * np.log(levels["IP.FR"])
    actual = {"yoy": logs.diff(12), "level": levels["IP.FR"], "cumulative": logs.diff(3)}
    rows = risk.to_frame().query("country == 'FR'")
    expected = actual.get(measure, 12 * logs.diff()).reindex(rows.date)
    np.testing.assert_allclose(rows.actual, expected)


def test_the_plot_shows_the_quantile_at_the_date_predicted():
    risk = Fit(build_posterior()).growth_at_risk("IP", horizon=3, quantiles=0.1, paths=50)
    rows = risk.to_frame().query("country == 'FR'")
    line, outcomes = risk.plot("IP", "FR", figure=Figure()).axes[0].lines
    np.testing.assert_array_equal(line.get_ydata(), rows.value)
    np.testing.assert_array_equal(outcomes.get_ydata(), rows.actual)
    np.testing.assert_array_equal(line.get_xdata(), rows.date.dt.start_time)


@pytest.mark.parametrize("bad", [{"indicator": "GDP"}, {"horizon": 41}, {"paths": 10**12}])
def test_bad_arguments_are_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Fit(build_posterior()).growth_at_risk(**bad)
