"""Which changes the report opens with, and how it words them."""

import pandas as pd
import pytest

from tests.builders import build_panel
from torch_qfavar.report.causes import in_words, largest, sentence
from torch_qfavar.report.labels import Labels

PANEL = build_panel(units={"HICP": "% y/y", "IP": "% y/y"})
LABELS = Labels.of(PANEL)


def test_many_small_releases_of_an_indicator_are_one_cause():
    parts = {"HICP.DE": -2, "HICP.FR": -2, "HICP.IT": -1, "IP.DE": 4, "IP.FR": 1, "OIL": 3}
    parts |= {"revisions": 0, "re-estimation": -3}
    rows = pd.DataFrame(parts.items(), columns=["source", "value"])
    assert in_words(rows, PANEL, LABELS).to_dict() == {
        "new data on inflation": -5,
        "new data on industrial production in Germany": 4,
        "new data on oil prices": 3,
        "revised data": 0,
        "re-estimating the model": -3,
    }


def test_each_indicator_comes_before_a_second_country():
    cells = [(2, 0, 3), (0, 0, 1), (0, 0, 0), (0, 1, 1), (0, 2, 1), (1, 0, 1)]
    waterfalls = [dict(zip(("row", "column", "horizon"), it, strict=True)) for it in cells]
    assert largest(waterfalls, (0, 1)) == [1, 3, 5]


@pytest.mark.parametrize(
    ("tail", "values", "chances", "expected"),
    [
        (
            "lower",
            (-10.2, -5.6),
            (0.3, 0.1),
            "The risk of low industrial production in Italy has eased, mainly through new data on "
            "oil prices. The bad case for May 2003 is now −5.6% y/y, against −10.2% y/y before.",
        ),
        ("lower", (-5.6, -10.2), (0.1, 0.3), "low industrial production in Italy has risen"),
        ("upper", (-10.2, -5.6), (0.1, 0.3), "high industrial production in Italy has risen"),
        ("upper", (2, 2.001), (0.1, 0.11), "is unchanged. The bad case for May 2003 is still 2.0%"),
        (
            "lower",
            (-10.2, -5.6),
            (0.2, 0.3),
            "Yet the chance of a bad outcome has risen",
        ),
    ],
)
def test_a_sentence_says_which_way_the_risk_went(tail, values, chances, expected):
    rows = [
        {"figure": figure, "source": source, "value": share * (after - before)}
        | {"before": before, "after": after, "indicator": "IP", "country": "IT", "tail": tail}
        for figure, (before, after) in (("at_risk", values), ("probability", chances))
        for source, share in (("OIL", 1.5), ("revisions", 0), ("re-estimation", -0.5))
    ]
    assert expected in sentence(pd.DataFrame(rows).assign(date=PANEL.dates[-1] + 1), PANEL, LABELS)
