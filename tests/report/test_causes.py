"""Which changes the report opens with, and how it names their causes."""

import pandas as pd

from tests.builders import build_panel
from torch_qfavar.report.causes import in_words, largest


def test_many_small_releases_of_an_indicator_are_one_cause():
    parts = {"HICP.DE": -2, "HICP.FR": -2, "HICP.IT": -1, "IP.DE": 4, "IP.FR": 1, "OIL": 3}
    parts |= {"revisions": 0, "re-estimation": -3}
    rows = pd.DataFrame(parts.items(), columns=["source", "value"])
    assert in_words(rows, build_panel()).to_dict() == {
        "the releases of HICP": -5,
        "the release of IP.DE": 4,
        "the release of OIL": 3,
        "revised data": 0,
        "re-estimation": -3,
    }


def test_each_indicator_comes_before_a_second_country():
    cells = [(0, 0), (0, 0), (0, 1), (0, 2), (1, 0)]
    assert largest([{"row": row, "column": column} for row, column in cells]) == [0, 2, 4]
