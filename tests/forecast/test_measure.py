"""Measures, against pandas on each path's own levels."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import torch_qfavar as qf
from tests.rivals.panels import changes, levels
from torch_qfavar.data.gauge import MEASURES
from torch_qfavar.data.measures import yoy_indicators

KINDS = ("log_diff", "annualized", "yoy", "diff")


def forecast_of(panel, horizon=14, paths=5):
    return qf.Historical().fit(panel).forecast(horizon, paths=paths)


def paths_of(forecast, name):
    """By date and path, nowcasts included."""
    indicator, country = name.split(".")
    parts = [it.draws for it in (forecast.nowcast, forecast) if it.draws.sizes["date"]]
    picked = (it.sel(indicator=indicator, country=country, chain=0) for it in parts)
    return pd.concat(it.to_pandas().T for it in picked).dropna()


def by_pandas(observed, path, kind, measure, year):
    level, log = observed.dropna().copy(), kind != "diff"
    for date, change in path.items():
        before = level[date - (year if kind == "yoy" else 1)]
        growth = np.exp(change / (100 * year if kind == "annualized" else 100))
        level[date] = before * growth if log else before + change
    scaled, average = 100 * np.log(level) if log else level, level.rolling(year).mean()
    annual = level.groupby(level.index.year).agg(
        lambda it: it.mean() if len(it) == year else np.nan
    )
    annual = 100 * np.log(annual).diff() if log else annual
    annual.index = [pd.Period(f"{it}-12", level.index.freq) for it in annual.index]
    return {
        "yoy": scaled.diff(year),
        "annualized": year * scaled.diff(),
        "cumulative": scaled - scaled[observed.last_valid_index()],
        "level": level,
        "rolling_average": 100 * np.log(average).diff(year) if log else average,
        "annual_average": annual.reindex(level.index),
    }[measure]


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("freq", ["M", "Q"])
def test_paths_and_history_are_those_of_the_levels(freq, kind, measure):
    frame = levels(periods=55, freq=freq)
    frame.iloc[-2:, 0] = np.nan
    panel = qf.Panel.from_frame(frame).transform({"P": kind})
    plain = forecast_of(panel, paths=2)
    measured = plain.measure(measure)
    for name in ("P.A", "P.B"):
        found, path = paths_of(measured, name)[1], paths_of(plain, name)[1]
        expected = by_pandas(frame[name], path, kind, measure, panel.periods_per_year)
        assert list(found.index) == list(expected[path.index].dropna().index)
        assert_allclose(found, expected[found.index], atol=1e-9)
        history = measured._panel.to_frame()[name][: frame[name].last_valid_index()]
        assert_allclose(history, expected[history.index], atol=1e-9)
    assert_array_equal(paths_of(measured, "R.A"), paths_of(plain, "R.A"))


@given(st.integers(0, 99), st.sampled_from(["yoy", "cumulative", "annualized", "rolling_average"]))
def test_declared_changes_give_what_the_levels_give(seed, measure):
    made = changes(seed=seed)
    declared = qf.Panel.from_frame(made.to_frame()).declare({"P": "log_diff"})
    first, second = (forecast_of(it).measure(measure) for it in (made, declared))
    assert_allclose(first.draws, second.draws, atol=1e-9)
    assert first._panel.units == second._panel.units


@given(st.sampled_from(MEASURES), st.sampled_from(MEASURES), st.integers(1, 3))
def test_only_the_last_measure_counts_and_aggregates_commute(earlier, last, late):
    frame = levels()
    frame.iloc[-late:, 1] = np.nan
    plain = forecast_of(qf.Panel.from_frame(frame).transform({"P": "log_diff"}))
    direct = plain.measure(last)
    assert_array_equal(plain.measure(earlier).measure(last).draws, direct.draws)
    mean = plain.aggregate().measure(last).draws.sel(indicator="P", country="aggregate")
    assert_allclose(mean, direct.draws.sel(indicator="P").mean("country", skipna=False))
    assert np.isfinite(mean).any()


def test_a_scenario_and_its_baseline_are_measured_and_drawn():
    model = qf.QAR(exogenous=True)
    fit = model.fit(changes(), "vb", seed=0, draws=10, tolerance=1e-2, progress=False)
    scenario = fit.forecast(14, conditions={"G": 2.0}, paths=20)
    for measure, unit in (("yoy", "% y/y"), ("annual_average", "% y/y, calendar-year average")):
        measured = scenario.measure(measure)
        assert measured.baseline.draws.equals(fit.forecast(14, paths=20).measure(measure).draws)
        axes = measured.plot("P", "A", figure=Figure()).axes[0]
        assert axes.get_ylabel().split() == unit.split()
        assert axes.lines[0].get_ydata()[-1] == measured._panel.to_frame()["P.A"].dropna().iloc[-1]
        chances = measured.probability("P", above=2).plot("P", "A", figure=Figure()).axes[0]
        assert np.isfinite(chances.lines[0].get_ydata()).all()
    with pytest.raises(qf.InputError, match="plug-in has none"):
        fit.forecast(2, method="plugin").measure("yoy")


def test_a_gap_in_a_base_period_is_filled_with_a_warning():
    frame = levels()
    whole = forecast_of(qf.Panel.from_frame(frame).transform({"P": "log_diff"}))
    frame.iloc[-5, 0] = np.nan
    made = qf.Panel.from_frame(frame).transform({"P": "log_diff"})
    for panel in (made, qf.Panel.from_frame(made.to_frame()).declare({"P": "log_diff"})):
        with pytest.warns(qf.DataWarning, match="P.A have gaps"):
            measured = forecast_of(panel).measure("yoy")
        assert np.isfinite(measured.draws).all()
        history, truth = (it._panel.to_frame()["P.A"] for it in (measured, whole.measure("yoy")))
        assert history.isna().sum() == truth.isna().sum() + (1 if panel is made else 5)
        assert_allclose(history.dropna(), truth[history.dropna().index])
    forecast_of(made).measure("cumulative")  # its base is known, so it does not warn


def test_a_panel_keeps_its_levels_and_never_their_future(tmp_path):
    panel, frame = changes(), levels()
    fit = qf.QAR().fit(panel, "vb", seed=0, draws=4, tolerance=1e-2, progress=False)
    fit.save(tmp_path / "fit.nc")
    part = panel.select(start=panel.dates[20], end=panel.dates[40], countries=["B", "A"])
    for copy in (pickle.loads(pickle.dumps(panel)), qf.load(tmp_path / "fit.nc").panel, part):
        assert copy.transformations["P.A"] == "log_diff"
        assert_array_equal(copy.lineage["P.A"].levels, frame["P.A"][: copy.dates[-1]])
        assert not copy.lineage["P.A"].levels.flags.writeable
    assert forecast_of(part).measure("yoy")._panel.to_frame().notna().all(axis=None)
    assert panel.transform({"R": "diff"}).transformations["P.A"] == "log_diff"
    assert replace(panel, values=2 * panel.values).lineage["P.A"].levels is None


def test_yearly_rates_are_told_from_other_series():
    rates = qf.Panel.from_frame(levels()).transform({"P": "yoy"})
    assert yoy_indicators(rates) == ("P",)
    assert yoy_indicators(changes()) == ()
    assert yoy_indicators(qf.Panel.from_frame(rates.to_frame()).declare({"P": "yoy"})) == ("P",)
    dates = pd.period_range("2000-01", periods=240, freq="M")
    steps = pd.DataFrame(np.random.default_rng(0).normal(size=(240, 3)), dates, [*"ABC"])
    kinds = {"step": steps, "level": steps.cumsum(), "yearly": steps.rolling(12).sum()}
    frame = pd.concat([it.add_prefix(f"{name}.") for name, it in kinds.items()], axis=1)
    assert yoy_indicators(qf.Panel.from_frame(frame)) == ("yearly",)


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ("yearly", "Unknown measure"),
        (None, "Name a measure"),
        ({}, "must be a name"),
        ({"Q": "yoy"}, "Unknown indicator"),
        ({"R": "yoy"}, "not differenced"),
        ("level", "needs its levels"),
        ("annual_average", "No calendar year ends"),
    ],
)
def test_bad_measures_are_named(measure, message):
    panel = qf.Panel.from_frame(changes().to_frame()).declare({"P": "log_diff"})
    with pytest.raises(qf.InputError, match=message):
        forecast_of(panel, 2).measure(measure)


def test_what_a_panel_does_not_know_is_named():
    with pytest.raises(qf.InputError, match="knows of none"):
        forecast_of(qf.Panel.from_frame(levels())).measure("yoy")
    with pytest.raises(qf.InputError, match="cannot be declared"):
        changes().declare({"P": "yoy"})
    with pytest.raises(qf.InputError, match="too short to be measured"):
        forecast_of(changes(periods=12)).measure("yoy")
