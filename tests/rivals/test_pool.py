"""Pools, the historical distribution, and what all rivals share."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import torch_qfavar as qf
from tests.rivals.panels import changes, levels, one_indicator
from torch_qfavar.forecast.loss import TAIL_LEVELS

SIMPLE = {"garch": qf.PanelGARCH(), "past": qf.Historical()}


@pytest.fixture(scope="module")
def persistent():
    return one_indicator(np.random.default_rng(0).normal(size=(82, 3)).cumsum(0))


def test_historical_paths_have_the_samples_moments(persistent):
    paths = qf.Historical().fit(persistent).forecast(3, paths=820).draws[0, :, -1, 0]
    assert_allclose(paths.mean("draw"), persistent.values[:, 0].mean(0))
    assert_allclose(np.cov(paths.T, bias=True), np.cov(persistent.values[:, 0].T, bias=True))


@pytest.mark.parametrize("weights", ["equal", "loss"])
def test_a_pool_has_the_mixtures_moments_and_whole_paths(persistent, weights):
    fit = qf.Pool(SIMPLE, weights).fit(persistent)
    pooled, shares = fit.forecast(2).draws[0].values, fit.weights.loc["Y"].to_numpy()
    parts = np.array([model.fit(persistent).forecast(2).draws[0] for model in SIMPLE.values()])
    mean, square = (np.tensordot(shares, it.mean(1), 1) for it in (parts, parts**2))
    assert_allclose(pooled.mean(0), mean, atol=0.15)
    assert_allclose(pooled.var(0), square - mean**2, rtol=0.12)
    assert_allclose((pooled == parts).all((2, 3, 4)).mean(1), shares, atol=1e-3)


def test_loss_weights_are_those_of_a_backtest_from_the_year_ends(persistent):
    result = qf.backtest(SIMPLE, persistent, persistent.dates[51], 4, range(1, 5), progress=False)
    loss = result.pinball(TAIL_LEVELS, ("model", "country"), scaled=False)
    inverse = np.exp(-2 * np.log(loss["value"]).groupby(loss["model"]).mean())
    weights = qf.Pool(SIMPLE, "loss").fit(persistent).weights.loc["Y"]
    assert_allclose(weights, inverse / inverse.sum(), atol=0.02)
    assert weights["garch"] > 0.6


@pytest.mark.parametrize(
    ("model", "options"),
    [
        *((model, {}) for model in (*SIMPLE.values(), qf.DirectQR())),
        (
            qf.Pool({"plug-in": qf.QAR(forecast_method="plugin"), "direct": qf.DirectQR()}),
            {"method": "vb", "draws": 30, "tolerance": 1e-2, "progress": False},
        ),
    ],
    ids=["garch", "historical", "direct", "pool"],
)
def test_every_risk_measure_works_on_a_ragged_panel(model, options):
    frame = levels().drop(columns="R.C")
    frame.iloc[-2:, 0] = frame.iloc[:10, 1] = frame.iloc[20, 2] = frame.iloc[-1, -1] = np.nan
    fit = model.fit(qf.Panel.from_frame(frame).transform({"P": "log_diff"}), **options)
    forecast = fit.forecast(3, paths=100).measure("yoy")
    assert forecast.draws.equals(fit.forecast(3, paths=100, measure="yoy").draws)
    assert set(forecast.nowcast.to_frame()["horizon"]) == {-1, 0}
    for result in (
        forecast.nowcast,
        forecast.aggregate(),
        forecast.aggregate().nowcast,
        forecast.probability(above=2),
        forecast.joint_probability(quantile=0.1),
        forecast.expected_shortfall(),
        forecast.density("P"),
    ):
        values = result.to_frame()["value"]
        assert len(values)
        assert np.isfinite(values).all()
    assert forecast.plot("P", "A", figure=Figure()).axes[0].get_ylabel() == "% y/y"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qf.Pool({"one": qf.QAR()}), "at least two"),
        (lambda: qf.Pool({"a": qf.QAR, "b": qf.QAR()}), "unfitted models"),
        (lambda: qf.Pool(SIMPLE, "best"), "weights"),
        (lambda: qf.Pool(SIMPLE).fit(changes(), "vb"), "takes method="),
        (lambda: qf.Pool(SIMPLE, "loss").fit(changes(periods=24)), "needs past forecasts"),
        (lambda: qf.PanelGARCH(lags=40).fit(changes()), "too short"),
        (lambda: qf.DirectQR(lags=0), "lags"),
        (lambda: qf.Historical().fit(levels()), "Expected a Panel"),
        (lambda: qf.Historical().fit(changes(periods=5)), "too short"),
        (lambda: qf.Historical().fit(changes()).forecast(0), "horizon"),
        (lambda: qf.Historical().fit(changes()).forecast(1).states, "no states"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(qf.InputError, match=message):
        call()
