"""Bad arguments, explosive draws, large results and awkward names."""

import io

import numpy as np
import pandas as pd
import pytest
import torch
from matplotlib.figure import Figure

import torch_qfavar as qf
from tests.builders import build_posterior, with_parameters
from torch_qfavar.structural import deferred, effects


@pytest.fixture(scope="module")
def fit():
    return qf.Fit(build_posterior(stochastic_volatility=False, missing={"IP.FR": slice(None)}))


def exploding(root, count):
    """The first `count` of ten draws have this root."""
    posterior = build_posterior(chains=1, draws=10)
    lags = posterior.draws.var_lags.clone()
    lags[0, :count, 0] = root * torch.eye(8)
    return qf.Fit(with_parameters(posterior, var_lags=lags))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.irf(-1), "horizon must be"),
        (lambda fit: fit.fevd(10**9), "at most 400"),
        (lambda fit: fit.irf(level="region"), "level must be"),
        (lambda fit: fit.irf(identification="long-run"), "identification must be"),
        (lambda fit: fit.irf(shocks="oil"), "Did you mean 'OIL'"),
        (lambda fit: fit.irf(shocks=[]), "No shock is named"),
        (lambda fit: fit.irf(size=0), "other than zero"),
        (lambda fit: fit.irf(size=np.nan), "other than zero"),
        (lambda fit: fit.irf(shocks=["OIL", "FCI"], size={"OIL": 1}), "each of the shocks"),
        (lambda fit: fit.irf(band=68), "band must lie"),
        (lambda fit: fit.irf(order=["IP", "IP[0.1]"]), "named twice"),
        (lambda fit: fit.irf(identification="generalized", order="IP"), "order= is for"),
        (lambda fit: fit.irf(seed=1), "seed= is for"),
        (lambda fit: fit.irf(date="2001-01"), "same at every date"),
        (lambda fit: fit.irf(identification="sign"), "signs must give"),
        (lambda fit: fit.irf(signs={"IP": "+"}), "signs must give"),
        (lambda fit: fit.irf(signs={"a": {"IP": "up"}}), r"signs\['a'\]: A sign must"),
        (lambda fit: fit.irf(signs={"a": {"IP.FR": "+"}}), "Unknown variable"),
        (lambda fit: fit.irf(signs={"a": {"IP": "+", "IP[0.1]": "-"}}), "both rise and fall"),
        (lambda fit: fit.irf(signs={"a": {"IP": ("+", range(10**9))}}), "at most 120"),
        (lambda fit: fit.irf(signs={"a": {"IP": "+"}}, tries=10**9), "at most 100,000"),
        (lambda fit: fit.irf(signs={"a": {"OIL": "+"}}, shocks="OIL"), "Unknown shock"),
        (lambda fit: fit.irf().spread(0.9, 0.1), "below upper"),
        (lambda fit: fit.irf().spread(0.25), "lower must be one of"),
        (lambda fit: fit.irf().plot(country="DE"), "Factors have no country"),
        (lambda fit: fit.irf(level="country").plot("IP", "FR"), "No series has"),
        (lambda fit: fit.fevd().plot(quantile=0.3), "quantile must be one of"),
        (lambda fit: fit.historical_decomposition("factor", "generalised"), "do not add up"),
        (lambda fit: fit.historical_decomposition(start="1990"), "between 2000-01 and 2003-04"),
        (lambda fit: fit.historical_decomposition(signs={"constant": {"OIL": 1}}), "Rename"),
        (
            lambda _: qf.Fit(build_posterior(own_lag="relative")).historical_decomposition(
                through_own_lag=True
            ),
            "needs level=",
        ),
        (lambda fit: fit.connectedness().to_networkx(threshold=5), "between 0 and 1"),
        (lambda fit: fit.commonality(fit), "must be a FAVAR's"),
        (lambda fit: fit.commonality(qf.FAVAR()), "must be a fit"),
        (
            lambda fit: fit.commonality(qf.Fit(build_posterior(family="FAVAR", periods=41))),
            "same panel",
        ),
    ],
)
def test_bad_arguments_are_named(fit, call, message):
    with pytest.raises(qf.InputError, match=message):
        call(fit)


@pytest.mark.parametrize("method", [qf.Fit.irf, qf.Fit.fevd, qf.Fit.connectedness])
def test_explosive_draws_warn_and_stay_finite(method):
    with pytest.warns(RuntimeWarning, match="3 of 10 draws explode"):
        result = method(exploding(-30, 3), 400, level="country")
    assert np.isfinite(result.draws).all()
    if method is not qf.Fit.irf:
        np.testing.assert_allclose(result.draws.sum(result.draws.dims[2]), 1)


def test_explosive_draws_do_not_swamp_a_historical_decomposition():
    fit = exploding(3, 2)
    with pytest.warns(RuntimeWarning, match="2 of 10 draws explode"):
        frame = fit.historical_decomposition().to_frame()
    total = frame.groupby(["date", "indicator", "quantile"])["value"].sum()
    np.testing.assert_allclose(total, fit.factors().draws[0, 2:].mean("draw").values.ravel())
    with pytest.raises(qf.InputError, match="Every draw explodes.*start="):
        exploding(3, 10).historical_decomposition()


def test_an_explosive_own_lag_costs_draws_only_where_it_is_traced():
    fit = qf.Fit(with_parameters(build_posterior(), own_lag=2))
    assert fit.historical_decomposition("country").draws_used == 10
    with pytest.raises(qf.InputError, match="drop through_own_lag="):
        fit.historical_decomposition("country", through_own_lag=True)
    with pytest.warns(RuntimeWarning, match="10 of 10 draws explode"):
        fit.irf(24, "country")


def test_small_chunks_give_the_same_results(fit, monkeypatch):
    def frames():
        calls = (fit.irf, fit.fevd, fit.historical_decomposition)
        return [call(level="country").to_frame() for call in calls]

    whole = frames()
    monkeypatch.setattr(effects, "_MAX_CHUNK", 3)
    monkeypatch.setattr(effects, "_BLOCK_ELEMENTS", 2000)
    for one, other in zip(whole, frames(), strict=True):
        pd.testing.assert_frame_equal(one, other)


def test_large_draws_are_computed_only_where_selected(fit, monkeypatch):
    whole = fit.historical_decomposition("country").draws
    monkeypatch.setattr(deferred, "EAGER_BYTES", 0)
    monkeypatch.setattr(deferred, "MAX_BYTES", whole.nbytes // 2)
    monkeypatch.setattr(deferred, "_PASS_ELEMENTS", 500)
    lazy = fit.historical_decomposition("country").draws
    assert "values with dtype" in repr(lazy)
    for places in (
        {"indicator": 1},
        {"chain": 1, "draw": [3, 0], "shock": [5, 2, 2], "date": slice(None, None, -7)},
        {"date": [4, 4, 1], "country": [2, 1], "quantile": 0},
        {"draw": slice(0)},
    ):
        np.testing.assert_allclose(lazy.isel(places), whole.isel(places))
    with pytest.raises(qf.InputError, match="Select a part first"):
        lazy.load()


def test_names_are_drawn_as_text():
    names = {"indicators": ("$a_{$",), "countries": ("$b_{$",), "globals": ("_g", "$c_{$")}
    fit = qf.Fit(build_posterior(quantiles=(0.5,), **names))
    for result in (fit.irf(1), fit.fevd(1), fit.historical_decomposition(), fit.connectedness()):
        figure = result.plot(figure=Figure(dpi=30))
        figure.savefig(io.BytesIO())
        texts = " ".join(
            text.get_text() for text in figure.findobj(lambda a: hasattr(a, "get_text"))
        )
        assert "_g" in texts
        assert "$c_{$" in texts


def test_a_plot_draws_the_frame_s_values_on_the_axes_given(fit):
    result, ax = fit.irf(4, "country"), Figure().subplots()
    assert result.plot("IP", "IT", shock="FCI", ax=ax) is ax.figure
    line = next(line for line in ax.lines if line.get_label() == "90% quantile")
    rows = "shock == 'FCI' and indicator == 'IP' and country == 'IT' and quantile == 0.9"
    np.testing.assert_allclose(line.get_ydata(), result.to_frame().query(rows)["value"])
