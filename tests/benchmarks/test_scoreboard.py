"""The scoreboard's ratios, and its command."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.scoreboard import tables
from benchmarks.scoreboard.__main__ import main


def test_ratios_are_geometric_means_over_countries():
    index = pd.MultiIndex.from_product([["t"], ["A", "B"]], names=["target", "country"])
    loss = pd.DataFrame({"qfavar": [2, 800], "garch": [1, 100], "qar": [4, 50]}, index)
    means = tables.ratios(loss).loc["t"]
    assert means["qfavar"] / means["best simple"] == pytest.approx(np.sqrt(2 * 8))
    assert tables.worst_countries(loss).at["t", "qfavar"] == "16.00 (B)"


@pytest.mark.usefixtures("data_dir")
def test_it_prints_its_tables(tmp_path, capsys):
    main(f"--panels ea-md --models garch historical --every 41 --cache {tmp_path}".split())
    printed = capsys.readouterr().out
    assert printed.count("###") == 5
    assert "| All inflation | 0.1 |" in printed
    assert "| EA-MD HICP | 24 |" in printed
    assert "nan" not in printed
