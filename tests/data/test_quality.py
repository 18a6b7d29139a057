import re
import warnings

import numpy as np
import pytest

from torch_qfavar import DataWarning, datasets
from torch_qfavar.data.quality import warn_of_oddities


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
