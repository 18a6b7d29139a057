"""Quarterly series in a monthly panel."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import torch_qfavar as qf
from tests.mixed import levels, panel_of
from torch_qfavar.data.measures import measured_panel
from torch_qfavar.data.parts import monthly_part, quarterly_part

FRAME = levels(60)
GDP = FRAME.filter(like="GDP").columns


def test_they_are_found_and_kept():
    panel = panel_of(FRAME)
    wanted = {
        "GDP": "quarterly",
        "IP": "monthly",
        "Rate": "monthly",
        "OIL": "monthly",
        "WORLD": "quarterly",
    }
    for each in (
        panel,
        panel.select(countries="DE", end="2000-10"),
        pickle.loads(pickle.dumps(panel)),
    ):
        assert each.frequencies == wanted
    assert "quarterly:  GDP, WORLD" in repr(panel)
    assert qf.Panel.from_frame(FRAME, frequencies={"GDP": "M"}).frequencies["GDP"] == "monthly"


@pytest.mark.parametrize(
    ("kind", "lag", "scale", "unit"),
    [
        ("log_diff", 1, 100, "% q/q"),
        ("annualized", 1, 400, "% q/q, annualised"),
        ("yoy", 4, 100, "% y/y"),
    ],
)
def test_they_are_transformed_by_quarter(kind, lag, scale, unit):
    panel = qf.Panel.from_frame(FRAME).transform({"GDP": kind})
    wanted = scale * np.log(FRAME["GDP.FR"].dropna()).diff(lag).dropna()
    pd.testing.assert_series_equal(panel.to_frame()["GDP.FR"].dropna(), wanted, check_names=False)
    assert panel.units["GDP"] == unit


@pytest.mark.parametrize("measure", ["yoy", "annualized", "level", "annual_average", "cumulative"])
def test_measures_are_those_of_the_quarterly_panel(measure):
    panel = panel_of(FRAME.iloc[:-1])
    found = measured_panel(panel, {"GDP": measure})
    wanted = measured_panel(quarterly_part(panel), {"GDP": measure})
    assert_allclose(found.to_frame()[GDP].dropna(), wanted.to_frame().dropna(), atol=1e-9)
    assert found.units.get("GDP", "")[:8] == wanted.units.get("GDP", "")[:8]


def test_values_in_other_months_are_moved_to_the_last():
    clean = qf.Panel.from_frame(FRAME).to_frame()
    first, repeated = FRAME.copy(), FRAME.copy()
    first[GDP], repeated[GDP] = FRAME[GDP].shift(-2), FRAME[GDP].bfill()
    with pytest.warns(qf.DataWarning, match="moved to each quarter's last month: GDP"):
        assert qf.Panel.from_frame(first).to_frame().equals(clean)
    assert qf.Panel.from_frame(repeated, frequencies={"GDP": "quarterly"}).to_frame().equals(clean)


@pytest.mark.parametrize(
    ("frequencies", "message"),
    [
        ({"IP": "quarterly"}, "different values within 2000Q1"),
        ({"GPD": "quarterly"}, "Did you mean 'GDP'"),
        ({"GDP": "annual"}, "cannot be annual"),
        ("quarterly", "by name"),
    ],
)
def test_a_wrong_declaration_is_refused(frequencies, message):
    with pytest.raises(qf.InputError, match=message):
        qf.Panel.from_frame(FRAME, frequencies=frequencies)


@given(st.integers(0, 1000), st.integers(0, 2))
def test_a_quarterly_globals_months_give_back_its_quarters(seed, cut):
    frame = levels(30, seed).iloc[cut:]
    for panel, weights in (
        (qf.Panel.from_frame(frame), [1, 1, 1]),
        (panel_of(frame), [1, 2, 3, 2, 1]),
    ):
        months, quarters = monthly_part(panel).to_frame()["WORLD"], panel.to_frame()["WORLD"]
        averages = months.rolling(len(weights)).apply(
            lambda it, w=weights: np.average(it, weights=w)
        )
        gaps = (averages - quarters).dropna()
        assert len(gaps) > 5
        assert_allclose(gaps, 0, atol=1e-9)


@pytest.mark.parametrize("months", [60, 59, 58])
@pytest.mark.parametrize("fill", ["bfill", "ffill"])
def test_a_value_that_is_repeated_in_three_months_is_quarterly(fill, months):
    """Filled back it stands in its own quarter, and filled forward it runs into the next."""
    repeated = FRAME.assign(**getattr(FRAME[GDP], fill)()).iloc[:months]
    with pytest.warns(qf.DataWarning, match="repeated in three months: GDP"):
        panel = qf.Panel.from_frame(repeated)
    wanted = FRAME[GDP].iloc[: 60 if fill == "bfill" else months].dropna()
    assert panel.frequencies["GDP"] == "quarterly"
    assert panel.to_frame()[GDP].dropna().equals(wanted)
    assert qf.Panel.from_frame(repeated, frequencies={"GDP": "M"}).frequencies["GDP"] == "monthly"


def test_a_rate_that_seldom_changes_stays_monthly():
    steps = {name: np.arange(60) // 12 for name in FRAME.filter(like="Rate")}
    assert qf.Panel.from_frame(FRAME.assign(**steps)).frequencies["Rate"] == "monthly"


def test_a_value_that_was_carried_forward_goes_back_to_its_own_quarter():
    carried = FRAME[GDP].ffill()
    carried.iloc[:3] = np.nan  # March's value now stands only in April and May
    panel = qf.Panel.from_frame(FRAME.assign(**carried), frequencies={"GDP": "quarterly"})
    assert panel.to_frame()[GDP].equals(FRAME[GDP])
