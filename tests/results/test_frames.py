"""Frames, draws and the summary, as users see them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.builders import VARIANTS, build_posterior, with_parameters
from torch_qfavar.errors import InputError
from torch_qfavar.fit import Fit

BAND = ["value", "lower", "upper"]


@pytest.fixture(scope="module")
def fit():
    return Fit(build_posterior(frequency="Q", **VARIANTS["absent series"]))


@pytest.mark.parametrize(
    ("name", "labels", "series"),
    [
        ("factors", ["date", "indicator", "quantile"], 2),
        ("fitted", ["date", "indicator", "country", "quantile"], 5),
    ],
)
def test_frames_summarise_the_draws(fit, name, labels, series):
    result = getattr(fit, name)()
    assert result.draws.dims == ("chain", "draw", *labels)
    for frame, levels in [
        (result.to_frame(), (0.5, 0.16, 0.84)),
        (result.to_frame(band=0.9), (0.5, 0.05, 0.95)),
        (getattr(fit, name)(band=0.5).to_frame(), (0.5, 0.25, 0.75)),
    ]:
        assert list(frame) == labels + BAND
        assert len(frame) == 40 * series * 3
        for _, row in frame.iloc[::97].iterrows():
            draws = result.draws.sel(row[labels].to_dict())
            np.testing.assert_allclose(row[BAND].tolist(), np.quantile(draws, levels))


def test_a_forecast_frame_holds_the_quantiles_of_its_paths(fit):
    forecast = fit.forecast(3, quantiles=(0.95, 0.05))
    frame = forecast.to_frame()
    assert list(frame) == ["date", "horizon", "indicator", "country", "quantile", "value"]
    assert frame.date.unique().tolist() == list(pd.period_range("2010Q1", periods=3, freq="Q"))
    assert forecast.draws.dims == ("chain", "draw", "date", "indicator", "country")
    assert frame.query("indicator == 'IP' and country == 'FR'").empty
    for row in frame.itertuples():
        paths = forecast.draws.sel(
            horizon=row.horizon, indicator=row.indicator, country=row.country
        )
        assert paths.date.item() == row.date
        assert row.value == pytest.approx(np.quantile(paths, row.quantile))
    assert forecast.nowcast.to_frame().empty
    assert list(forecast.nowcast.to_frame()) == list(frame)


def test_a_favar_has_one_factor_and_reports_the_levels_asked_for():
    fit = Fit(build_posterior(family="FAVAR", quantiles=(0.05, 0.75)))
    assert set(fit.factors().to_frame()["quantile"]) == {0.5}
    for result in (fit.fitted(), fit.forecast(1)):
        assert set(result.to_frame()["quantile"]) == {0.05, 0.75}


def test_changing_what_a_fit_returns_leaves_the_fit_alone(fit):
    before = fit.fitted().to_frame()
    frame = fit.fitted().to_frame()
    frame.loc[:, "value"] = 0.0
    fit.settings["seed"] = 99
    assert fit.fitted().to_frame().equals(before)
    assert fit.settings["seed"] == 0


@pytest.mark.parametrize("band", [0, 1, 68, "wide"])
def test_a_bad_band_is_refused(fit, band):
    with pytest.raises(InputError, match="band"):
        fit.factors(band)


def test_the_summary_counts_observations_below_and_crossings():
    posterior = build_posterior(missing={"IP.FR": slice(10)}, globals=(), own_lag="relative")
    knots = stats.norm.ppf([0.1, 0.5, 0.9])
    states = np.tile([-1.0, 0, 1], (40, 2))
    states[:10, 3] = 0.5
    posterior = with_parameters(
        posterior, intercept=knots[:, None], loading=0, own_lag=0, states=states
    )
    summary = Fit(posterior).summary()
    data = posterior.sample.panel.to_frame().filter(like="IP.")
    scores = ((data - data.mean()) / data.std(ddof=0)).to_numpy()
    expected = [(scores < knot).sum() / 110 for knot in knots]
    np.testing.assert_allclose(summary.share_below.loc["IP"], expected)
    assert summary.crossing_share.to_dict() == {"HICP": 0, "IP": 0.25}
    for text in ("QFAVAR", "simulated", "2000-01 to 2003-04", "1.5 seconds", "0 of 10", "0.250"):
        assert text in str(summary)


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_model_has_a_summary(variant):
    summary = Fit(build_posterior(**VARIANTS[variant])).summary()
    assert "nan" not in str(summary).lower()
    assert ("unstable" in str(summary)) == (variant != "QAR")


def test_names_stay_text_in_notebooks():
    fit = Fit(build_posterior(indicators=("<script>",), name="<script>"))
    for shown in (fit, fit.summary(), fit.factors(), fit.fitted(), fit.forecast(1)):
        assert "<script>" in repr(shown)
        assert "<script>" not in shown._repr_html_()
        assert "&lt;script&gt;" in shown._repr_html_()
        assert "simulated data" in shown._repr_html_()
