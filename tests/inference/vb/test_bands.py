"""Backtests use variational Bayes in place of Gibbs, so its forecast bands must be as wide."""

import pytest

import torch_qfavar as qf

# These chains are too short to settle each volatility, but long enough for a band's width.
pytestmark = pytest.mark.filterwarnings("ignore:The chains have not converged")
HORIZONS = [1, 3, 6, 12]
SETTINGS = {"vb": {"draws": 1000}, "gibbs": {"chains": 4, "warmup": 400, "draws": 250, "thin": 2}}


def band_widths(model, method):
    """From 10% to 90%, on the default simulated panel."""
    options = {"seed": 0, "device": "cpu", "progress": False} | SETTINGS[method]
    fit = model.fit(qf.datasets.simulated(), method, **options)
    frame = fit.forecast(max(HORIZONS), (0.1, 0.9), paths=8000).to_frame()
    ends = frame.pivot(
        index=["horizon", "indicator", "country"], columns="quantile", values="value"
    )
    return (ends[0.9] - ends[0.1]).loc[HORIZONS]


@pytest.fixture(scope="module", params=["relative", "adaptive"])
def own_lag(request):
    return request.param


@pytest.fixture(scope="module")
def ratios(own_lag):
    """By horizon and indicator, averaged over countries."""
    model = qf.QFAVAR(own_lag=own_lag)
    each = band_widths(model, "vb") / band_widths(model, "gibbs")
    return each.groupby(["horizon", "indicator"], observed=True).mean()


def test_forecast_bands_are_at_most_a_tenth_narrower_than_gibbs(ratios):
    assert ratios.min(skipna=False) > 0.9, ratios.to_string()


def test_forecast_bands_are_at_most_a_tenth_wider_than_gibbs(ratios):
    assert ratios.max(skipna=False) < 1.1, ratios.to_string()
