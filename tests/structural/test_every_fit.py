"""Each analysis on each shape that a posterior can have."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import torch_qfavar as qf
from tests.builders import VARIANTS, build_posterior

SHAPES = {name: options for name, options in VARIANTS.items() if name != "QAR"} | {
    "one global": {"globals": ("OIL",)},
    "one state": {"globals": (), "indicators": ("HICP",), "quantiles": (0.5,), "lags": 1},
    "no loadings on globals": {"global_loadings": False},
}


@pytest.fixture(params=SHAPES, scope="module")
def fit(request):
    return qf.Fit(build_posterior(**SHAPES[request.param]))


def cells(result):
    """The frame, and each of its rows' draws."""
    frame = result.to_frame()
    labels = frame[list(result.draws.dims[2:])]
    if "quantile" in labels:
        labels = labels.fillna({"quantile": result.draws["quantile"].values[0]})
    places = [result.draws.get_index(name).get_indexer(labels[name]) for name in labels]
    assert min(map(min, places)) >= 0
    return frame, result.draws.values[:, :, *places].reshape(-1, len(frame))


def labels(level):
    return ["shock", "indicator", *["country"] * (level == "country"), "quantile"]


@pytest.mark.parametrize("level", ["factor", "country"])
def test_responses_summarise_their_draws(fit, level):
    frame, draws = cells(fit.irf(3, level))
    assert list(frame) == [*labels(level), "horizon", "value", "lower", "upper"]
    expected = np.quantile(draws, [0.5, 0.16, 0.84], axis=0).T
    np.testing.assert_allclose(frame[["value", "lower", "upper"]], expected, equal_nan=False)


@pytest.mark.parametrize("level", ["factor", "country"])
@pytest.mark.parametrize("identification", ["generalised", "recursive"])
def test_variance_shares_sum_to_one(fit, level, identification):
    frame, draws = cells(fit.fevd(3, level, identification))
    assert list(frame) == [*labels(level), "horizon", "value"]
    np.testing.assert_allclose(frame["value"], draws.mean(0), equal_nan=False)
    totals = frame.groupby([*labels(level)[1:], "horizon"], dropna=False)["value"].sum()
    np.testing.assert_allclose(totals, 1)
    assert draws.min() >= 0


@pytest.mark.parametrize("level", ["factor", "country"])
@pytest.mark.parametrize("start", [None, "2002"])
def test_contributions_sum_to_the_fitted_path(fit, level, start):
    if level == "factor" and not fit._posterior.specification.has_factors:
        with pytest.raises(qf.InputError, match='level="country"'):
            fit.historical_decomposition(level)
        return
    traced = bool(start and level == "country" and fit._posterior.specification.own_lags)
    result = fit.historical_decomposition(level, start=start, through_own_lag=traced)
    path = (fit.factors() if level == "factor" else fit.fitted()).draws.sel(date=slice(start, None))
    if level == "country" and len(fit.panel.countries) == 1:  # it is its own factor
        path = fit.factors().draws.sel(date=slice(start, None)).expand_dims("country", -2).values
    # `fitted` reads the globals from the data; the states hold them in the run's precision.
    rounding = 100 * np.finfo(fit._posterior.draws.states.numpy().dtype).eps
    np.testing.assert_allclose(result.draws.sum("shock", skipna=False), path, atol=rounding)
    frame, draws = cells(result)
    assert list(frame) == ["date", *labels(level), "value"]
    np.testing.assert_allclose(frame["value"], draws.mean(0), atol=1e-12, equal_nan=False)


def test_the_network_is_the_decomposition_at_its_horizon(fit):
    frame, draws = cells(fit.connectedness(3))
    assert list(frame) == ["source", "target", "value"]
    np.testing.assert_allclose(frame["value"], draws.mean(0), equal_nan=False)
    shares = frame.set_index(["source", "target"])["value"]
    rows = fit.fevd(3, "country").to_frame().query("horizon == 3")
    targets = rows["indicator"] + "." + rows["country"] + "[" + rows["quantile"].astype(str) + "]"
    np.testing.assert_allclose(
        shares[list(zip(rows["shock"], targets, strict=True))], rows["value"]
    )


@pytest.mark.parametrize("shape", ["QAR-X", "one state", "no globals"])
def test_every_panel_of_every_plot_has_content(shape):
    fit = qf.Fit(build_posterior(**SHAPES[shape]))
    results = [fit.irf(2), fit.fevd(2), fit.historical_decomposition(), fit.connectedness(2)]
    for result in results:
        figure = result.plot(figure=Figure())
        assert figure.axes
        assert all(ax.collections and ax.get_title() for ax in figure.axes)
        assert "simulated" in figure.get_suptitle()


@pytest.mark.parametrize(
    "method", ["irf", "fevd", "historical_decomposition", "connectedness", "commonality"]
)
def test_a_qar_says_why_it_has_no_analysis(method):
    with pytest.raises(qf.InputError, match="QAR has no factors.*Fit a QFAVAR"):
        getattr(qf.Fit(build_posterior(family="QAR")), method)()
