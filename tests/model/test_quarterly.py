"""Quarterly indicators in fits, on simulated data."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import torch_qfavar as qf
from tests.builders import build_posterior
from tests.mixed import NOISE, SLOPE, fit_of, levels, panel_of, published
from torch_qfavar.model.constants import Constants
from torch_qfavar.model.quarterly import links, pooling
from torch_qfavar.model.quarterly.pooling import Regression
from torch_qfavar.model.sample import standardise

pytestmark = pytest.mark.filterwarnings(
    "ignore::torch_qfavar.ConvergenceWarning", "ignore::torch_qfavar.FitWarning"
)
FRAME = levels()
KNOWN = published(FRAME, "2014-10")  # GDP ends in 2014Q2, and production in September
MM = np.array([1, 2, 3, 2, 1]) / 3
GAUSSIAN = {"family": "FAVAR", "own_lag": None, "stochastic_volatility": False}


@pytest.fixture(scope="module")
def fit():
    return fit_of(KNOWN)


def gdp(result, country="DE"):
    return result.to_frame().query("indicator == 'GDP' and country == @country")


def errors_of_the_fit():
    """The fitted median less the true one, and the band's width, both over the true noise's."""
    panel = panel_of(levels(900))
    bridge, data = standardise(panel, qf.QFAVAR().specification).bridge, panel.to_frame()
    growth = data.filter(like="IP.").rolling(5).apply(lambda it: SLOPE * MM @ it).to_numpy()
    fitted = bridge.fitted(0, tuple(stats.norm.cdf([-1, 0, 1])))[5:]
    error = np.sqrt(np.mean((fitted[..., 1] - growth[bridge.ends][5:]) ** 2))
    return error / NOISE, np.median(fitted[..., 2] - fitted[..., 0]) / (2 * NOISE)


def test_the_true_link_and_its_noise_are_found():
    error, width = errors_of_the_fit()
    assert error < 0.5
    assert width == pytest.approx(1, abs=0.2)


def test_a_plain_sum_of_months_would_not_find_them(monkeypatch):
    monkeypatch.setattr(links, "growth_weights", lambda _: np.array([1.0, 1, 1, 0, 0]))
    assert errors_of_the_fit()[0] > 0.5


def test_the_coefficients_are_those_of_dense_gls():
    random = np.random.default_rng(0)
    seen, variances = random.random((9, 4)) > 0.2, random.random((2, 3))
    columns = random.normal(size=(9, 4, 3)) * seen[..., None]
    target, (quarter, country) = random.normal(size=(9, 4)) * seen, np.nonzero(seen)
    design = np.hstack(
        [columns[seen], *(columns[seen] * (country == j)[:, None] for j in range(4))]
    )
    inverse = np.linalg.inv(0.4 * (quarter == quarter[:, None]) + 0.6 * np.eye(len(quarter)))
    prior = np.r_[variances[0], np.tile(variances[1], 4)]
    covariance = np.linalg.inv(design.T @ inverse @ design + np.diag(1 / prior))
    found = Regression(columns, target, seen, 0.4).given(variances)
    assert_allclose(found.means.ravel(), covariance @ design.T @ inverse @ target[seen])
    assert_allclose(found.learned.ravel(), 1 - covariance.diagonal() / prior)
    assert_allclose(found.covariance, covariance[:3, :3])


@pytest.mark.parametrize(("steps", "finds"), [(pooling.STEPS, True), (1, False)])
def test_the_evidence_frees_the_one_regressor_on_which_countries_differ(steps, finds, monkeypatch):
    monkeypatch.setattr(pooling, "STEPS", steps)
    random = np.random.default_rng(0)
    columns, truth = random.normal(size=(60, 10, 8)), np.zeros((10, 8))
    truth[:, 0] = np.linspace(-1, 1, 10)
    target = (columns * truth).sum(-1) + random.normal(size=(60, 10))
    means = Regression(columns, target, np.ones((60, 10), bool), 0.0).shrunk().means
    assert (np.abs(means[0] + means[1:] - truth).max() < 0.35) == finds


def test_rows_stand_at_each_quarters_last_month(fit):
    forecast = fit.forecast(7)
    assert list(gdp(forecast)["date"].unique().astype(str)) == ["2014-12", "2015-03"]
    assert list(gdp(forecast.nowcast)["horizon"].unique()) == [-1]
    assert gdp(fit.forecast(1)).empty
    assert gdp(fit.fitted())["date"].dt.month.isin([3, 6, 9, 12]).all()
    assert fit.factors().to_frame().query("indicator == 'GDP'")["date"].dt.month.nunique() == 4


def test_a_nowcast_of_known_months_has_the_true_law(fit):
    growth = panel_of(FRAME).to_frame().loc["2014-05":"2014-09", "IP.DE"]
    low, middle, high = gdp(fit.forecast(2).nowcast)["value"]
    assert middle == pytest.approx(SLOPE * MM @ growth, abs=1.5 * NOISE)
    assert 2.56 * 0.7 < (high - low) / NOISE < 2.56 * 1.8


def test_measures_follow_the_paths(fit):
    forecast = fit.forecast(5, paths=100)
    paths = [
        it.draws.sel(indicator="GDP", country="IT").dropna("date")
        for it in (forecast.nowcast, forecast)
    ]
    growth = np.concatenate(paths, -1)[0]
    logs = 100 * np.log(KNOWN["GDP.IT"].dropna().to_numpy())
    wanted = {
        "level": np.exp((logs[-1] + growth.sum(1)) / 100),
        "yoy": logs[-1] - logs[-2] + growth.sum(1),
        "annualized": 4 * growth[:, -1],
    }
    for measure, values in wanted.items():
        found = forecast.measure({"GDP": measure}).draws.sel(
            indicator="GDP", country="IT", horizon=5
        )
        assert_allclose(found[0], values)
    assert len(gdp(forecast.aggregate(), "aggregate")) == 6


def test_a_monthly_scenario_moves_gdp_by_the_link(fit):
    medians = [
        gdp(fit.forecast(2, 0.5, conditions={"IP.DE": [it, it]}, paths=1000))["value"].item()
        for it in (-0.5, 0.5)
    ]
    assert medians[1] - medians[0] == pytest.approx(SLOPE * MM[:2].sum(), rel=0.4)


def test_a_range_on_gdp_gives_the_free_paths_that_lie_in_it(fit):
    free = fit.forecast(2, paths=20_000).draws.sel(horizon=2)[0]
    edge = float(free.sel(indicator="GDP", country="DE").quantile(0.2))
    wanted = free[(free.sel(indicator="GDP", country="DE") < edge).to_numpy()]
    scenario = fit.forecast(
        2, conditions={"GDP.DE": {"2014Q4": qf.Between(None, edge)}}, paths=20_000
    )
    found = scenario.draws.sel(horizon=2)[0]
    assert found.sel(indicator="GDP", country="DE").max() <= edge + 1e-9
    assert (abs(found.mean("draw") - wanted.mean("draw")) < 0.08 * wanted.std("draw")).all()
    assert_allclose(found.std("draw"), wanted.std("draw"), rtol=0.1)
    assert 0.2 < scenario.plausibility < 0.7


def test_a_value_of_gdp_is_a_narrow_range(fit):
    def means(condition):
        return (
            fit.forecast(2, conditions={"GDP.FR:yoy": [condition]}, measure="yoy")
            .draws.sel(horizon=2)
            .mean("draw")
        )

    value = gdp(fit.forecast(2, 0.2, measure="yoy"), "FR")["value"].item()
    exact = means(value)
    assert exact.sel(indicator="GDP", country="FR").item() == pytest.approx(value)
    assert_allclose(exact, means(qf.Between(value - 1e-3, value + 1e-3)), atol=0.02)


def test_plausibility_is_one_chi_squared_over_monthly_and_quarterly_conditions():
    # GDP's error is normal too, and the months do not move its scale.
    model = GAUSSIAN | {"constants": Constants(quarterly_move_share=0, quarterly_normal_weight=1e9)}
    fit = qf.Fit(build_posterior(panel_of(FRAME.loc[:"2014-09"]), chains=1, draws=1, **model))
    free = fit.forecast(3, paths=40_000).draws.sel(horizon=3, country="DE")[0]
    pairs = free.sel(indicator=["GDP", "IP"]).values
    gaps = [-2, 1] * pairs.std(0)
    squares = gaps @ np.linalg.solve(np.cov(pairs.T), gaps)
    conditions = dict(
        zip(("GDP.DE", "IP.DE"), ({3: it} for it in pairs.mean(0) + gaps), strict=True)
    )
    scenario = fit.forecast(3, conditions=conditions)
    assert scenario.shock_size**2 == pytest.approx(squares, rel=0.05)
    assert scenario.plausibility == pytest.approx(
        stats.chi2.sf(scenario.shock_size**2, 2), rel=0.05
    )


@pytest.mark.filterwarnings("ignore:The driving shocks hardly", "ignore:The scenario rests")
@pytest.mark.parametrize("driving", [None, "all", ["OIL", "IP[0.5]", "Rate[0.5]"]])
def test_conditions_of_every_kind_mix(fit, driving):
    conditions = {
        "OIL": [0.5, qf.Between(0, 1)],
        "Rate": {4: 3.5},
        "IP.FR:yoy": {"2015-06": qf.Between(None, 0)},
        "GDP.DE:annual_average": {2015: -1.0},
        "GDP.IT": {"2015Q1": qf.Between(-1, 0)},
    }
    scenario = fit.forecast(14, conditions=conditions, driving=driving, paths=200)

    def at(measure, indicator, country, horizon):
        draws = scenario.measure({indicator: measure}).draws if measure else scenario.draws
        return draws.sel(indicator=indicator, country=country, horizon=horizon).values

    states = scenario.states.draws
    assert_allclose(states.sel(state="OIL", horizon=1), 0.5)
    assert (abs(states.sel(state="OIL", horizon=2) - 0.5) < 0.5 + 1e-6).all()
    assert_allclose(states.sel(state="Rate[0.5]", horizon=4), 3.5)
    assert at("yoy", "IP", "FR", 8).max() < 1e-6
    assert_allclose(at("annual_average", "GDP", "DE", 14), -1, atol=1e-6)
    assert abs(at(None, "GDP", "IT", 5) + 0.5).max() < 0.5 + 1e-6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"conditions": {"GDP.DE": {1: 0}}}, "no value in 2014-11"),
        ({"conditions": {"GDP": [0]}}, "has no factor"),
        ({"conditions": {"GDP.DE": [0]}, "method": "plugin"}, "need paths"),
    ],
)
def test_bad_conditions_are_refused(fit, arguments, message):
    with pytest.raises(qf.InputError, match=message):
        fit.forecast(3, **arguments)


def test_responses_follow_the_link(fit):
    asked = {"shocks": "IP[0.5]", "size": 1.0}
    draws = (
        fit.irf(8, "country", **asked)
        .draws.sel(quantile=0.5)
        .mean(("chain", "draw", "shock", "country"))
    )
    wanted = SLOPE * np.convolve(draws.sel(indicator="IP"), MM)[:9]
    assert_allclose(draws.sel(indicator="GDP"), wanted, atol=0.15 * wanted.max())
    total = fit.irf(8, "country", cumulative=True, **asked).draws.sel(indicator="GDP", quantile=0.5)
    assert total.sel(horizon=8).mean() == pytest.approx(
        float(draws.sel(indicator="GDP")[2::3].sum())
    )
    risk = gdp(fit.risk_response(3, draws=10, **asked)).query("quantile == 0.5")["value"].to_numpy()
    assert (risk[0], risk[2]) == pytest.approx((risk[1], risk[3]))
    assert risk[0] == pytest.approx(wanted[1], rel=0.4)


def test_growth_at_risk_holds_the_outcomes(fit):
    frame = fit.growth_at_risk("GDP", horizon=2, paths=200).to_frame().dropna()
    below = (frame["actual"] < frame["value"]).groupby(frame["quantile"]).mean()
    assert_allclose(below, [0.1, 0.5, 0.9], atol=0.07)
    assert frame["date"].dt.month.isin([3, 6, 9, 12]).all()


@pytest.mark.parametrize(
    ("model", "method", "options"),
    [
        (qf.QFAVAR(lags=1), "gibbs", {"warmup": 20, "draws": 10, "chains": 2}),
        (qf.QFAVAR(lags=1), "svi", {"max_iterations": 3}),
        (qf.QFAVAR(qf.grid(9), 1, basis=3), "vb", {}),
        (qf.QFAVAR.paper(lags=1), "vb", {}),
        (qf.FAVAR(lags=1), "vb", {}),
        (qf.QAR(), "vb", {}),
    ],
)
def test_every_model_and_estimator_takes_them(model, method, options, tmp_path):
    fit = fit_of(KNOWN.iloc[-70:].drop(columns="IP.ES"), model, method, **options)
    fit.save(tmp_path / "fit.nc")
    assert qf.load(tmp_path / "fit.nc").forecast(5).to_frame().equals(fit.forecast(5).to_frame())
    results = [fit.forecast(5), fit.fitted(), fit.growth_at_risk(paths=20)]
    if model.specification.has_factors:
        results += [fit.irf(3, "country"), fit.risk_response(2, draws=3, paths=10, measure="yoy")]
        assert gdp(fit.fevd(2, "country"))["value"].notna().all()
    for result in results:
        assert len(gdp(result))
        assert np.isfinite(gdp(result)["value"]).all()
        assert result.plot("GDP", "DE", figure=Figure()).axes
    assert "GDP, WORLD" in str(fit.summary())


def test_update_takes_the_series_in_another_order(fit):
    later = published(FRAME, "2014-11")
    same, turned = (fit.update(panel_of(it), progress=False) for it in (later, later.iloc[:, ::-1]))
    pd.testing.assert_frame_equal(same.forecast(2).to_frame(), turned.forecast(2).to_frame())


def test_a_panel_of_quarterly_indicators_alone_is_refused():
    with pytest.raises(qf.InputError, match="freq='Q'"):
        qf.QFAVAR().fit(panel_of(FRAME).select(indicators="GDP"))
