import re
import warnings

import numpy as np
import pandas as pd
import pytest

from torch_qfavar import QFAVAR, DataWarning, DirectQR, Panel, datasets, read_panel
from torch_qfavar.data.quality import warn_of_doubts, warn_of_oddities
from torch_qfavar.model.suitability import check_suitable


def oddities(frame):
    with warnings.catch_warnings(record=True, action="always", category=DataWarning) as caught:
        warn_of_oddities(frame)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("change", "note"),
    [
        (lambda frame: frame["Rate.C1"], "duplicates: Rate.C1 = odd"),
        (lambda frame: 100 * np.exp(frame["Inflation.C1"].cumsum() / 1200), "trending levels: odd"),
        (lambda frame: frame["FCI"].mask(frame.index.year < 2006, 0), r"missing value: odd \(0\)"),
        (lambda frame: frame["FCI"].mask(frame.index.year == 2010, -999), r"odd \(-999\)"),
    ],
)
def test_odd_series_are_named(change, note):
    frame = datasets.simulated().to_frame()
    assert oddities(frame) == []
    (found,) = oddities(frame.assign(odd=change))
    assert re.search(note, found)


def test_the_papers_data_raise_no_false_alarm(euro_area):
    assert oddities(euro_area.to_frame()) == []


def doubts(panel):
    with warnings.catch_warnings(record=True, action="always", category=DataWarning) as caught:
        warn_of_doubts(panel)
    return " ".join(str(warning.message) for warning in caught)


def prices(seed=0):
    changes = np.random.default_rng(seed).normal(0.002, 0.004, (120, 2))
    dates = pd.period_range("2010-01", periods=120, freq="M")
    return pd.DataFrame(100 * np.exp(changes.cumsum(0)), dates, ["P.DE", "P.FR"])


@pytest.mark.parametrize("kind", ["log_diff", "yoy", "annualized", "declared", "level"])
@pytest.mark.parametrize("factor", [0.8, 1.25, 100])
def test_a_new_base_is_named_with_its_date(kind, factor):
    def made(frame):
        if kind == "declared":
            return Panel.from_frame(100 * np.log(frame).diff()).declare({"P": "log_diff"})
        return Panel.from_frame(frame).transform({"P": kind})

    assert doubts(made(prices())) == ""
    for date in ["2019-12"] if kind == "level" else ["2019-12", "2019-08", "2013-01"]:
        (frame := prices()).loc[date:, "P.DE"] *= factor
        (size,) = re.findall(
            rf"base year.*: P.DE \((?:×|to) (\S+) in {date}\)\.", doubts(made(frame))
        )
        assert float(size) == pytest.approx(
            frame.loc[date, "P.DE"] if kind == "level" else factor, 0.02
        )


def test_an_old_crisis_is_no_new_base_and_does_not_hide_one():
    (frame := prices()).loc["2014-04"] *= 0.7
    assert doubts(Panel.from_frame(frame).transform({"P": "log_diff"})) == ""
    frame.loc["2019-12"] *= 0.8
    assert "in 2019-12), P.FR" in doubts(Panel.from_frame(frame).transform({"P": "log_diff"}))


@pytest.mark.parametrize(
    "fill",
    [
        lambda it: it.where(it.index.month % 3 == 0).bfill(),
        lambda it: it.where(it.index.month % 3 == 0).interpolate(),
        lambda it: it.where(it.index.month % 3 == 0).bfill().diff(),
        lambda it: it.where(it.index.month == 12).bfill(),
    ],
    ids=["repeated", "interpolated", "differenced", "annual"],
)
def test_a_series_that_was_filled_in_is_named(fill):
    frame = prices().assign(**{"P.DE": lambda it: fill(it["P.DE"])})
    assert "lower frequency: P.DE." in doubts(Panel.from_frame(frame))


def test_a_lone_country_as_the_indicator_is_named():
    frame = prices().set_axis(["DE.ESI", "DE.INDU"], axis=1)
    assert "country as their indicator: DE.ESI" in doubts(Panel.from_frame(frame))


def test_every_forecaster_warns_of_a_series_that_stopped():
    frame = datasets.simulated(indicators=2, countries=3, periods=120).to_frame()
    frame.iloc[-24:, 0] = np.nan
    assert doubts(Panel.from_frame(frame)) == ""
    frame.iloc[-72:, 0] = np.nan
    panel = Panel.from_frame(frame)
    for fit in (DirectQR().fit, lambda it: check_suitable(it, QFAVAR().specification)):
        with pytest.warns(DataWarning, match=rf"stopped.*Growth.C1 \({frame.index[-73]}\)"):
            fit(panel)


def test_real_panels_raise_no_false_doubt(euro_area, data_dir):
    levels = read_panel(data_dir / "panels" / "ea_md_monthly.csv")
    changes = levels.transform(dict.fromkeys(["HICP", "IP", "GDP"], "log_diff"))
    for panel in (euro_area, changes, read_panel(data_dir / "panels" / "euro11_monthly.csv")):
        assert doubts(panel) == ""
