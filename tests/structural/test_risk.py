"""Responses of predictive quantiles, against linear responses and a known process."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import torch_qfavar as qf
from benchmarks import vulnerable
from tests.builders import VARIANTS, build_panel, build_posterior, with_parameters

QUICK = {"draws": 4, "paths": 20}
LINEAR = VARIANTS["relative FAVAR"]


@pytest.mark.parametrize("measure", [vulnerable.by_forecasts, vulnerable.by_responses])
def test_a_known_widening_is_found_and_none_is_made_up(measure):
    """`benchmarks.vulnerable` has ten seeds."""
    (found, truth), (none, _) = (
        np.mean([measure(vulnerable.process(seed, it), it, "vb") for seed in range(3)], 0)
        @ [-1, 0, 1]
        for it in (vulnerable.EFFECT, 0)
    )
    assert 0.75 < found / truth < 1.25
    assert abs(none / truth) < 0.1


@pytest.mark.parametrize(
    "options",
    [
        {"size": {"FCI": -2.0}},
        {"order": "IP", "shocks": "all"},
        {
            "signs": {"tight": {"FCI": "+", "OIL": "0"}},
            "size": 1,
            "narrative": {"tight": {"2001-01": "+"}},
        },
        {"instrument": {"OIL": build_panel().global_values[:, 0]}},
    ],
    ids=lambda options: next(iter(options)),
)
def test_in_a_linear_model_it_is_the_impulse_response(options):
    fit = qf.Fit(build_posterior(**LINEAR))
    found, expected = (
        fit.risk_response(5, at="2002-03", paths=10, **options),
        fit.irf(5, "country", **options),
    )
    assert list(found.to_frame()) == [
        *["shock", "indicator", "country", "quantile", "horizon", "value", "lower", "upper"]
    ]
    assert_allclose(found.draws.values.ravel(), expected.draws.values.ravel(), atol=1e-9)


def test_measures_add_the_changes_up():
    levels = np.exp(build_panel().to_frame().cumsum() / 100)
    levels.iloc[-2:, 0] = np.nan
    fit = qf.Fit(
        build_posterior(qf.Panel.from_frame(levels).transform({"HICP": "log_diff"}), **LINEAR)
    )
    for at in (None, "2002-01"):
        plain, yearly = (
            fit.risk_response(14, at=at, measure=it, **QUICK).draws for it in (None, "yoy")
        )
        expected = (
            plain.rolling(horizon=12, min_periods=1).sum().where(plain.indicator == "HICP", plain)
        )
        assert_allclose(yearly, expected, atol=1e-9)


def test_the_widening_takes_the_dates_volatility_and_the_shocks_sign():
    posterior = build_posterior(
        family="FAVAR", state_volatility=True, chains=1, draws=1, own_lag=None
    )
    effects, variance = np.zeros((4, 4)), np.full((40, 4), 1e-8)
    effects[2, 0], variance[:, 2] = 0.6, np.repeat([1.0, 9.0], 20)
    fields = {"var_lags": 0, "structure": np.eye(4), "scale": 1e-8, "volatility_step": 0}
    fit = qf.Fit(
        with_parameters(posterior, volatility_effects=effects, shock_variance=variance, **fields)
    )
    sample = posterior.sample
    for at, size in [(10, 1), (30, 1), (30, -1)]:
        shock = {"OIL": size * sample.global_spread[0]}
        result = fit.risk_response(1, size=shock, at=fit.panel.dates[at], paths=20_000).spread()
        drivers = sample.drivers
        usual = (posterior.draws.var_intercept[0, 0, 0] - drivers.center[0]) / drivers.spread[0]
        before = variance[at, 2] ** 0.5 * np.exp(0.3 * float(usual - drivers.values[at, 0]))
        unit = 2.563 * float(posterior.named()["loading"][0, 0, 0, 0, 0]) * sample.spread[0, 0]
        expected = unit * before * np.expm1(0.3 * size / float(drivers.spread[0]))
        assert_allclose(result.draws[0, 0, 0, 0, 0, 0], [0, expected], rtol=0.03, atol=1e-9)


@pytest.mark.parametrize("variant", [name for name in VARIANTS if name != "QAR"])
def test_every_model_has_it(variant):
    result = qf.Fit(build_posterior(**VARIANTS[variant])).risk_response(
        2, quantiles=(0.05, 0.6), **QUICK
    )
    frame = result.to_frame()
    assert set(frame["quantile"]) == {0.05, 0.6}
    assert (frame.lower <= frame.value).all()
    assert frame.value.abs().max() > 0
    assert result.plot(figure=Figure()).axes


def test_a_factors_shock_has_the_size_asked_for_at_that_date():
    fit = qf.Fit(build_posterior(own_lag="adaptive", family="FAVAR"))
    frame = fit.risk_response(0, size={"IP": -2}, at="2002-01", **QUICK).draws.sel(indicator="IP")
    standardised = (frame / fit._posterior.sample.spread[1, :, None, None]).mean("country")
    assert_allclose(standardised * fit._posterior.sample.factor_spread[1], -2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": "2000-01"}, "2000-03 or later"),
        ({"at": "2030"}, "at must lie between"),
        ({"paths": 1}, "paths"),
        ({"measure": "yoy"}, "differenced"),
        ({"size": 0}, "other than zero"),
        ({"paths": 10**12}, "GB of memory"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(qf.InputError, match=message):
        qf.Fit(build_posterior()).risk_response(**options)
