from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import torch_qfavar as qf
from tests.policy.reading import euro_area, paths
from torch_qfavar.forecast.tilt.views import View
from torch_qfavar.forecast.tilt.weights import tilted

LEVELS = (0.1, 0.5, 0.9)


@pytest.fixture(scope="module")
def normal(gaussian):
    return gaussian.forecast(3, paths=20000)


def shifting(expected):
    return pytest.warns(RuntimeWarning, match="shocks were shifted") if expected else nullcontext()


@pytest.mark.parametrize("statistic", ["mean", "median"])
@pytest.mark.parametrize("distance", [-0.8, 4])
def test_a_gaussian_keeps_its_covariance_and_moves_by_its_regression(normal, statistic, distance):
    before = np.vstack([paths(normal, "Growth.DE"), paths(normal, "Growth.FR")])
    covariance, deviations = np.cov(before), before.std(1)
    view = before[1].mean() + distance * deviations[1]
    with shifting(distance > 2):
        found = normal.tilt({"Growth.DE": {2: view}}, statistic)
    after = np.vstack([paths(found, "Growth.DE"), paths(found, "Growth.FR")])
    assert getattr(np, statistic)(after[1]) == pytest.approx(view)
    expected = before.mean(1) + covariance[1] / deviations[1] * distance
    assert_allclose((after.mean(1) - expected) / deviations, 0, atol=0.04)
    assert_allclose((np.cov(after) - covariance) / np.outer(deviations, deviations), 0, atol=0.05)
    share = 1 if found.shifted else np.exp(-(distance**2))
    assert found.effective_paths == pytest.approx(20000 * share, rel=0.06)
    assert found.shifted == (distance > 2)
    assert found.shock_size == pytest.approx(abs(distance), abs=0.03)
    assert found.views["chance_below"].item() == pytest.approx(stats.norm.cdf(distance), abs=0.01)
    assert found.baseline is normal
    # Growth loads 0.9 on FCI, which so makes up 0.81 × 0.34 of its variance of 1.81 × 0.34 + 0.16.
    fci = [it.states.draws.sel(state="FCI", horizon=2).values for it in (normal, found)]
    correlation = np.sqrt(0.81 * 0.34 / (1.81 * 0.34 + 0.16))
    moved = (fci[1].mean() - fci[0].mean()) / fci[0].std()
    assert moved == pytest.approx(correlation * distance, abs=0.07)


def test_a_probability_gives_the_two_piece_normal(normal):
    before = paths(normal, "Growth.DE")[0]
    edge = before.mean() - before.std()
    found = normal.tilt({"Growth.DE": {1: qf.Probability(0.6, above=edge)}})
    scores, inside = (paths(found, "Growth.DE")[0] - before.mean()) / before.std(), 0.158655
    assert (scores < -1).mean() == pytest.approx(0.4, abs=1e-3)
    expected = stats.norm.ppf([0.5 * inside, inside + 0.5 * (1 - inside)])
    assert_allclose(np.quantile(scores, [0.2, 0.7]), expected, atol=0.03)
    size = 20000 / (0.4**2 / inside + 0.6**2 / (1 - inside))
    assert found.effective_paths == pytest.approx(size, rel=0.02)
    same = normal.tilt({"Growth.DE": [edge]}, statistic=0.4)
    assert_allclose(paths(same, "Growth.FR"), paths(found, "Growth.FR"))


@pytest.mark.parametrize("seed", range(6))
def test_fat_and_skewed_paths_keep_their_shape_under_any_centres(seed):
    random = np.random.default_rng(seed)
    shocks = random.standard_t(3, (3, 3000)) - random.exponential(2, 3000)
    values = (np.eye(3) + random.uniform(0, 0.4, (3, 3))) @ shocks
    before = np.quantile(values, LEVELS, 1)
    gaps = random.normal(0, 0.3 * 2**seed, 3)
    views = [View("", cell, 0.5, before[1, cell] + gaps[cell], True, False) for cell in range(3)]
    after = np.quantile(tilted(values, views).reweighting.of_paths(values), LEVELS, 1)
    assert_allclose(after[1], before[1] + gaps)
    assert_allclose((after - before - gaps) / (before[2] - before[0]), 0, atol=0.03)


@pytest.mark.filterwarnings("ignore:The views are too far")
@pytest.mark.parametrize("statistic", ["mean", "median"])
def test_a_projection_from_a_file_is_met_in_percent_and_sums_hold(forecast, tmp_path, statistic):
    (file := tmp_path / "staff.csv").write_text("year;GDP.EA:annual_average\n2007;0,9\n2008;-9\n")
    staff = forecast.tilt(file, statistic, percent=True)
    averages = paths(staff.measure("annual_average"), "GDP.EA")[1:]
    assert_allclose(getattr(np, statistic)(averages, 1), [0.9, -9])
    assert_allclose(staff.views["value"], [0.9, -9])
    logs = staff.measure(percent=False)
    assert_allclose(
        paths(logs, "GDP.EA"), euro_area(lambda it: paths(logs, f"GDP.{it}")), atol=1e-9
    )
    quarters = paths(logs, "GDP.EA")[-4:].sum(0)
    assert_allclose(paths(logs.measure("yoy"), "GDP.EA")[-1], quarters, atol=1e-9)


@pytest.mark.filterwarnings("ignore:The views are too far")
def test_nowcasts_rivals_and_averages_can_be_tilted(panel, forecast):
    direct = qf.DirectQR().fit(panel).forecast(3, paths=500, measure="yoy")
    for source, name in ((direct, "GDP.EA"), (forecast.aggregate(name="U"), "GDP.U")):
        found = source.tilt({name: {"2006Q4": 0.3, "2007Q1": 0.1}})
        assert_allclose(np.median(paths(found, name)[:2], 1), [0.3, 0.1])


def test_the_balance_of_risks_is_kelleys(forecast):
    centre = np.quantile(paths(forecast, "Rate.FR")[5], 0.3)
    staff = forecast.tilt({"Rate.FR": {6: centre}})
    balance = staff.balance_of_risks("Rate")
    columns = ["date", "horizon", "indicator", "country", "median", "downside", "upside", "skew"]
    assert [*balance.to_frame()] == columns
    row = balance.to_frame(chance=True).query("country == 'FR' and horizon == 6").iloc[0, 4:]
    low, median, high = np.quantile(paths(staff, "Rate.FR")[5], LEVELS)
    skew = (high + low - 2 * median) / (high - low)
    assert_allclose(row.astype(float), [centre, median - low, high - median, skew, 0.3], atol=1e-3)
    assert len(balance.plot(figure=Figure()).axes) == 5


@pytest.mark.parametrize(
    ("views", "message"),
    [
        ({}, "no views"),
        ([1], "must be a file"),
        ({"GDP.XX": [1]}, "Unknown series"),
        ({"GDP.EA:anual": [1]}, "Unknown measure"),
        ({"GDP.EA": {"2007-01": 1}}, "quarterly"),
        ({"GDP.EA:annual_average": {"2009": 1}}, "Raise horizon"),
        ({"GDP.EA": [qf.Between(0, 1)]}, "finite number"),
        ({"GDP.EA": {3: [0, 1]}}, "two views"),
        ({"GDP.EA": {3: [0, qf.Quantile(0.1, 1)]}}, "must rise"),
        ({"Spread.IT": [50], "Rate.IT": [3], "Rate.DE": [3]}, "cannot be met"),
        (pd.DataFrame({"IP.DE": [np.nan]}), "hold no value"),
    ],
)
def test_bad_views_are_refused(forecast, views, message):
    with pytest.raises(qf.InputError, match=message):
        forecast.tilt(views)
