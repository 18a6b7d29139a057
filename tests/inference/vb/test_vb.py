"""Correct coordinate ascent never lowers its bound."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import torch_qfavar as qf
from qfavar_kernels.routes import portable_route
from tests.inference.support import MODELS, short_fit, small_panel


def assert_elbo_never_falls(model, panel, iterations):
    fit = short_fit(model, panel, "vb", max_iterations=iterations, tolerance=1e-12)
    assert len(fit.elbo) == (1 if model.family == "QAR" else 2)
    for step, trace in fit.elbo.items():
        assert trace[-1] > trace[0], step
        assert np.diff(trace).min() > -1e-9 * np.abs(trace).max(), step
    return fit


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_the_elbo_never_falls(name, gaps):
    assert_elbo_never_falls(MODELS[name], small_panel(gaps), 60)


@settings(max_examples=15)
@given(
    seed=st.integers(0, 99),
    levels=st.sets(st.sampled_from([0.01, 0.1, 0.5, 0.75, 0.99]), min_size=1, max_size=3),
    lags=st.integers(1, 8),
    countries=st.integers(2, 5),
    own_lag=st.sampled_from(["relative", "level", None]),
    normalization=st.sampled_from(["mean", "anchor"]),
    var_prior=st.sampled_from(["structural", "reduced"]),
    stochastic_volatility=st.booleans(),
    shock_dof=st.sampled_from([None, 3]),
)
def test_the_elbo_never_falls_whatever_the_options(
    seed,
    levels,
    lags,
    countries,
    own_lag,
    normalization,
    var_prior,
    stochastic_volatility,
    shock_dof,
):
    model = qf.QFAVAR(
        sorted(levels),
        lags,
        own_lag=own_lag,
        normalization=normalization,
        var_prior=var_prior,
        stochastic_volatility=stochastic_volatility,
        shock_dof=shock_dof,
    )
    assert_elbo_never_falls(model, small_panel(seed % 2, countries=countries, seed=seed), 25)


def test_the_elbo_never_falls_on_the_euro_area(euro_area):
    assert_elbo_never_falls(qf.QFAVAR(lags=2, stochastic_volatility=True), euro_area, 40)


@pytest.mark.parametrize("name", MODELS)
def test_both_routes_climb_the_same_bound(name):
    job = MODELS[name], small_panel(gaps=True), "vb"
    compiled = short_fit(*job)
    with portable_route():
        portable = short_fit(*job)
    for step, trace in compiled.elbo.items():
        np.testing.assert_allclose(portable.elbo[step], trace, rtol=1e-7)


def test_running_out_of_iterations_is_a_warning():
    with pytest.warns(qf.ConvergenceWarning, match=r"ran out of iterations \(3\)") as caught:
        fit = MODELS["QFAVAR"].fit(small_panel(), "vb", max_iterations=3, progress=False)
    assert caught[0].filename == __file__
    assert not fit.converged
    assert [len(trace) for trace in fit.elbo.values()] == [3, 3]


def test_it_stops_once_the_elbo_settles():
    fits = [
        MODELS["QFAVAR"].fit(small_panel(), "vb", tolerance=tolerance, draws=5, progress=False)
        for tolerance in (1e-3, None)
    ]
    assert all(fit.converged for fit in fits)
    loose, default = (fit.elbo["measurement equations"] for fit in fits)
    assert len(loose) < len(default) < fits[1].settings["max_iterations"]
