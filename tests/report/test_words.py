"""The page's names and sentences."""

from types import SimpleNamespace

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import torch_qfavar as qf
from tests.builders import build_panel
from torch_qfavar.report import links, scenarios, verdicts, words
from torch_qfavar.report.labels import Labels
from torch_qfavar.report.track_record import TrackRecord

PANEL = build_panel(units={"HICP": "% y/y"})


def texts(labels):
    return [it.text for it in labels.values()]


@pytest.mark.parametrize(
    ("codes", "expected"),
    [
        ("IT EL NLD EA20 NA", ["Italy", "Greece", "the Netherlands", "the euro area", "Namibia"]),
        ("UK KR Holland FR", ["the United Kingdom", "South Korea", "Holland", "France"]),
        ("DE NY TX", ["DE", "NY", "TX"]),
        ("EL GR", ["Greece (EL)", "Greece (GR)"]),
    ],
)
def test_countries_are_spelt_out_unless_the_codes_are_something_else(codes, expected):
    assert texts(Labels.of(build_panel(countries=codes.split())).countries) == expected


@pytest.mark.parametrize(
    ("unit", "expected"), [("% y/y", "inflation"), ("index", "consumer prices"), (None, "HICP")]
)
def test_an_indicators_name_follows_its_unit(unit, expected):
    panel = build_panel(indicators=["HICP", "x7"], globals=(), units=unit and {"HICP": unit})
    assert texts(Labels.of(panel).indicators) == [expected, "x7"]


def test_users_labels_come_first():
    labels = Labels.of(PANEL, {"IP": "factory output", "DE": "the Federal Republic", "OIL": "eOil"})
    assert labels.source("IP.DE").title == "Factory output in the Federal Republic"
    assert labels.source("OIL") == ("eOil", "eOil")
    assert labels.spelt_out("Check HICP.IT at 0.5.") == "Check inflation in Italy at 0.5."


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        ("IP", "must map"),
        ({"ip": "x"}, "Did you mean 'IP'"),
        ({"IP": " "}, "must be text"),
        ({"IP": 3}, "must be text"),
        ({"IP": "x" * 81}, "1 to 80"),
    ],
)
def test_bad_labels_are_refused(labels, cause):
    with pytest.raises(qf.InputError, match=cause):
        Labels.of(PANEL, labels)


@settings(max_examples=30, derandomize=True)
@given(st.floats(-1e15, 1e15), st.integers(0, 12))
def test_a_printed_number_reads_back(value, places):
    read = float(words.number(value, places).replace("−", "-"))
    assert read == pytest.approx(value, rel=5e-3, abs=0.51 * 10**-places)


def test_advice_for_programmers_is_cut_from_a_warning():
    warning = "It misses A and 3 more (see fit.checks()). It is rough. Raise paths=. Or wait."
    assert words.without_advice(warning) == "It misses A and 3 more. It is rough."
    assert "appendix" in words.without_advice("Use --tail.")


@pytest.mark.parametrize(
    ("plausibility", "grade"),
    [(0.679, "ordinary"), (0.1, "large"), (0.01, "very large"), (0, "extreme")],
)
def test_a_scenarios_shocks_are_graded(plausibility, grade):
    told = scenarios.how_likely(
        SimpleNamespace(plausibility=plausibility, shock_size=2, chance=None)
    )
    assert told == f"It takes {grade} shocks: 2.0 standard deviations in all."


def test_a_scenarios_conditions_have_names_units_and_dates():
    conditions = {
        "OIL:level": [120, None, 130],
        "HICP.IT": {"2003-12": qf.Between(-1, 2), 2: qf.Between(None, 3)},
        "IP.DE:annual_average": {2004: -1.5},
        "FCI": 1,
    }
    assert scenarios.described(
        {"conditions": conditions, "driving": "OIL"}, PANEL, Labels.of(PANEL), PANEL.units
    ) == [
        "Oil prices (level): 120 in May 2003, 130 in Jul 2003.",
        "Inflation in Italy (% y/y): −1 to 2 in Dec 2003, at most 3 in Jun 2003.",
        "Industrial production in Germany (calendar-year average): −1.5 in 2004.",
        "Financial conditions: 1 throughout.",
        "Caused by shocks to oil prices.",
    ]


def test_only_clear_links_are_told_the_clearest_first():
    rows = [
        ("IP", "FCI", "slow scale", 0.2, 0.1, 0.3),
        ("IP", "HICP", "location", 0.1, -0.1, 0.3),
        ("HICP", "neighbours", "location", -0.5, -0.6, -0.4),
    ]
    table = pd.DataFrame(rows, columns=["indicator", "source", "effect", "value", "lower", "upper"])
    assert links.in_words(table, Labels.of(PANEL)) == [
        "After high inflation next door, expect lower inflation.",
        "After years of high financial conditions, expect more uncertain industrial production.",
    ]


@pytest.mark.parametrize(
    ("below", "above", "origins", "grade"),
    [
        (0.1, 0.12, 12, "about right"),
        (0.2, 0.2, 12, "too narrow"),
        (0.02, 0.03, 12, "too wide"),
        (0.19, 0.01, 12, "set too high"),
        (0.01, 0.19, 12, "set too low"),
        (0.2, 0.2, 11, "not tested often enough to judge"),
    ],
)
def test_a_verdict_follows_the_misses(below, above, origins, grade):
    cell = {"indicator": "IP", "horizon": 1}
    scores = {"model": ["A", "B", "C"], "coverage": 1 - below - above, "tail_loss": [0.9, 2, 1]}
    forecasts, pits = {"model": "A", "origin": range(origins)}, {"value": [below, 0.5, above]}
    scores, forecasts, pits = (pd.DataFrame(it | cell) for it in (scores, forecasts, pits))
    found = verdicts.verdict(TrackRecord(scores, forecasts, {}, pits, *[None] * 3), "IP", 1)
    assert found.grade == grade
    assert found.text.endswith("10% smaller than those of the best other model, C.")
