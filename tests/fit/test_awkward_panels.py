"""Panels that trouble users of similar packages, by both estimators. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import torch_qfavar as qf
from torch_qfavar.data.examples.synthetic import simulate

SIZES = {"indicators": 2, "countries": 6, "periods": 120, "globals": 2}
SETTINGS = {"gibbs": {"warmup": 150, "draws": 100, "thin": 1, "chains": 1}, "vb": {"draws": 100}}

pytestmark = [
    pytest.mark.parametrize("method", SETTINGS),
    # The chains are short on purpose.
    pytest.mark.filterwarnings("ignore::torch_qfavar.ConvergenceWarning"),
]


def simulated(**sizes):
    return qf.datasets.simulated(freq="quarterly", **SIZES | sizes).to_frame()


def fitted(frame, method, quantiles=(0.1, 0.5, 0.9), **settings):
    panel = qf.Panel.from_frame(frame)
    settings = SETTINGS[method] | settings
    return qf.QFAVAR(quantiles, lags=2).fit(panel, method, seed=0, progress=False, **settings)


def beside_data(result, frame):
    """A result's frame, with each series' name, mean and standard deviation."""
    table = result.to_frame()
    table["series"] = table["indicator"].astype(str) + "." + table["country"].astype(str)
    return table.assign(mean=table.series.map(frame.mean()), sd=table.series.map(frame.std()))


def assert_sound(fit, frame):
    assert_in_range(fit, frame)
    assert_shares_below(fit, frame)


def assert_in_range(fit, frame):
    national = {name for name in frame if "." in name}
    quantiles, forecast = beside_data(fit.fitted(), frame), beside_data(fit.forecast(4), frame)
    for table in (quantiles, forecast):
        assert set(table.series) == national
        assert ((table.value - table["mean"]).abs() < 8 * table.sd).all()
    by_level = forecast.pivot(index=["series", "horizon"], columns="quantile", values="value")
    assert (np.diff(by_level) > 0).all()
    assert np.isfinite(fit.factors().draws).all()
    assert "QFAVAR" in str(fit.summary())


def assert_shares_below(fit, frame):
    """Each fitted quantile has about its share of the data below it."""
    quantiles = beside_data(fit.fitted(), frame)
    data = frame.stack().reindex(pd.MultiIndex.from_frame(quantiles[["date", "series"]]))
    gap = (data.to_numpy() - quantiles.value) / quantiles.sd
    # A series may sit on its fitted quantile, so the level lies between two shares.
    for level, gaps in gap.dropna().groupby(quantiles["quantile"]):
        assert (gaps < -0.05).mean() - 0.05 < level < (gaps < 0.05).mean() + 0.05


def distance(first, second, frame):
    """The mean gap between two results, in standard deviations of each series."""
    keys = ["date", "series", "quantile"]
    both = beside_data(first, frame).merge(beside_data(second, frame), on=keys, validate="1:1")
    assert len(both) == len(first.to_frame())
    return ((both.value_x - both.value_y).abs() / both.sd_x).mean()


def test_country_names_are_only_labels(method, tmp_path):
    frame = simulated()
    names = ["Korea, Rep.", "Côte d’Ivoire", "U.S.A.", "EU_north", "NA", "Saint Kitts " * 9 + "x"]
    renamed = dict(zip(qf.Panel.from_frame(frame).countries, names, strict=True))
    columns = [name.partition(".") for name in frame]
    awkward = frame.set_axis([a + dot + renamed.get(b, "") for a, dot, b in columns], axis=1)
    fitted(awkward, method).save(tmp_path / "fit.nc")
    fit = qf.load(tmp_path / "fit.nc")
    assert_sound(fit, awkward)
    expected, found = fitted(frame, method).forecast(2).to_frame(), fit.forecast(2).to_frame()
    assert list(found.country) == [renamed[country] for country in expected.country]
    assert_allclose(found.value, expected.value)


def test_countries_may_come_in_any_order(method):
    frame = simulated()
    shuffled = frame.iloc[:, np.random.default_rng(0).permutation(frame.shape[1])]
    first, second = fitted(frame, method), fitted(shuffled, method)
    assert first.panel.countries != second.panel.countries
    # What is left is Monte Carlo error. Swapping two countries gives several times this.
    assert distance(first.fitted(), second.fitted(), frame) < 0.1


@pytest.mark.parametrize(
    ("sizes", "quantiles"),
    [
        pytest.param({"globals": 0}, (0.1, 0.5, 0.9), id="no global"),
        pytest.param({"globals": 1}, (0.1, 0.5, 0.9), id="one global"),
        pytest.param({"indicators": 1}, (0.1, 0.5, 0.9), id="one indicator"),
        pytest.param({"countries": 2}, (0.1, 0.5, 0.9), id="two countries"),
        pytest.param({"countries": 1}, (0.1, 0.5, 0.9), id="one country"),
        pytest.param({}, (0.1,), id="one level"),
        pytest.param({}, (0.05, 0.25), id="no median"),
        pytest.param({"countries": 3}, (0.1, 0.25, 0.5, 0.75, 0.9), id="more levels"),
        pytest.param({"indicators": 1, "countries": 2, "globals": 0}, (0.5,), id="one of each"),
    ],
)
def test_small_and_lopsided_models(method, sizes, quantiles):
    frame = simulated(**sizes)
    fit = fitted(frame, method, quantiles)
    assert_in_range(fit, frame)
    assert set(fit.forecast(1).to_frame()["quantile"]) == set(quantiles)
    assert_shares_below(fit, frame)


def test_copied_countries_give_a_warning_and_finite_results(method):
    frame = simulated()
    first, second, third = frame.columns[:3]
    frame[second] = frame[third] = frame[first]
    with (
        pytest.warns(qf.DataWarning, match=f"duplicates: {first} = {second} = {third}"),
        pytest.warns(qf.FitWarning, match=f"far from that for {first}, {second}, {third}"),
    ):
        fit = fitted(frame, method)
    assert_sound(fit, frame)


@pytest.mark.parametrize(("scale", "shift"), [(1e6, 0), (1e-6, 0), (1, 1000)])
def test_units_only_rescale_the_results(method, scale, shift):
    frame = simulated()
    # Rounding sets long chains on different paths, and this is a test of the same path.
    settings = {"warmup": 10, "draws": 10} if method == "gibbs" else {}
    first, second = (fitted(data, method, **settings) for data in (frame, scale * frame + shift))
    for result in (qf.Fit.factors, qf.Fit.fitted, lambda fit: fit.forecast(4)):
        found = (result(second).to_frame().value - shift) / scale
        assert_allclose(found, result(first).to_frame().value, atol=1e-4)


@pytest.mark.parametrize(
    ("column", "rows"),
    [
        pytest.param(0, slice(60), id="starts 15 years late"),
        pytest.param(0, slice(50, 62), id="hole"),
        pytest.param(slice(None), slice(50, 52), id="hole in every series"),
        pytest.param(-1, slice(-8, None), id="global ends early"),
    ],
)
def test_gaps_are_filled_better_than_by_the_mean(method, column, rows):
    whole = simulated()
    frame = whole.copy()
    frame.iloc[rows, column] = np.nan
    fit = fitted(frame, method)
    assert_sound(fit, frame)
    assert fit.forecast(1).to_frame().date.iloc[0] == whole.index[-1] + 1
    medians = beside_data(fit.fitted(), whole).query("quantile == 0.5")
    medians = medians.pivot(index="date", columns="series", values="value")
    name = whole.columns[0]
    truth = simulate(freq="quarterly", **SIZES).true_quantiles([0.5])[rows, 0, 0, 0]
    found = medians[name].reindex(whole.index[rows])
    assert ((found - truth) ** 2).mean() < ((frame[name].mean() - truth) ** 2).mean()


@pytest.mark.parametrize("rows", [slice(40, 72), slice(-32, None)], ids=["middle", "end"])
def test_a_series_may_stay_at_one_value_for_years(method, rows):
    frame = simulated()
    frame.iloc[rows, 0] = frame.iloc[rows.start, 0]
    assert_sound(fitted(frame, method), frame)


def test_forty_countries_and_eight_indicators_over_eighty_quarters(method):
    frame = simulated(countries=40, indicators=8, periods=80)
    assert_sound(fitted(frame, method, draws=40), frame)
