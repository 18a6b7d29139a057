"""An option is what it says: set later, it reaches the fit, and a prior is used as it is shown."""

from dataclasses import replace

import pytest
from numpy.testing import assert_allclose

import torch_qfavar as qf
from tests.builders import build_panel, build_posterior
from tests.inference.support import problem_of

pytestmark = pytest.mark.filterwarnings(
    "ignore::torch_qfavar.ConvergenceWarning", "ignore::torch_qfavar.FitWarning"
)


@pytest.mark.parametrize(
    ("make", "name", "value"),
    [
        (qf.QFAVAR, "lags", 2),
        (qf.QFAVAR, "quantiles", [0.25, 0.75]),
        (qf.QFAVAR, "own_lag", "relative"),
        (qf.QFAVAR, "stochastic_volatility", False),
        (qf.QFAVAR.paper, "lags", 2),
        (qf.FAVAR, "priors", qf.Priors(scale_rate=3)),
        (qf.QDFM, "shock_dof", 5),
        (qf.QAR, "lags", 3),
        (qf.QAR, "exogenous", True),
    ],
)
def test_an_option_set_later_is_as_if_given_at_first(make, name, value):
    model, expected = make(), make(**{name: value})
    setattr(model, name, value)
    fit = model.fit(build_panel(), "vb", draws=2, max_iterations=2, progress=False)
    assert fit._posterior.specification == expected.specification != make().specification
    assert repr(model) == repr(expected)


@pytest.mark.parametrize("make", [qf.PanelGARCH, qf.DirectQR, qf.Historical])
def test_so_is_a_rivals_and_an_earlier_fit_keeps_its_own(make):
    rival, panel = make(), build_panel(periods=80)
    earlier = rival.fit(panel)
    rival.quantiles = [0.3, 0.7]
    assert (
        rival.fit(panel)
        .forecast(2)
        .to_frame()
        .equals(make(quantiles=[0.3, 0.7]).fit(panel).forecast(2).to_frame())
    )
    assert earlier.forecast(2).to_frame().equals(make().fit(panel).forecast(2).to_frame())


@pytest.mark.parametrize(
    ("model", "name", "value"),
    [
        (qf.QFAVAR(), "lags", 0),
        (qf.QFAVAR(), "family", "FAVAR"),
        (qf.QFAVAR(), "exogenous", True),
        (qf.Historical(), "quantiles", 7),
    ],
)
def test_a_bad_value_is_refused_and_changes_nothing(model, name, value):
    before = repr(model)
    with pytest.raises(qf.InputError, match=name):
        setattr(model, name, value)
    assert repr(model) == before


@pytest.mark.parametrize(
    ("options", "given", "factors"),
    [
        ({}, {}, (qf.Priors().adaptive_shock_rate, qf.Priors().moving_scale_shape)),
        ({}, {"adaptive_shock_rate": 0.3, "moving_scale_shape": 70}, (0.3, 70)),
        ({}, {"shock_rate": 0.02, "volatility_shape": 10}, (0.02, 10)),
        ({"own_lag": "relative"}, {}, (qf.Priors().shock_rate, qf.Priors().volatility_shape)),
    ],
)
def test_the_prior_that_is_used_is_the_one_given_and_shown(options, given, factors):
    (rate, shape), priors = factors, replace(qf.Priors(), **given)
    used = problem_of(qf.QFAVAR(lags=2, priors=priors, **options), build_panel()).volatility
    assert_allclose(used.floor[-1] * 38 / 2, rate)
    assert used.shape == shape
    summary = " ".join(str(qf.Fit(build_posterior(priors=priors, **options)).summary()).split())
    assert f"factors: shock variance IG(2, {rate:g}), volatility step IG({shape:g}, 0.5)" in summary


def test_a_prior_that_the_model_lacks_is_refused():
    with pytest.raises(qf.InputError, match="adaptive_shock_rate"):
        qf.QFAVAR(own_lag="relative", priors=qf.Priors(adaptive_shock_rate=3))
