"""Named scenarios, from a spreadsheet or the config to the report."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import torch_qfavar as qf
from tests.builders import build_panel, build_posterior
from tests.report.test_page import FAULTS, HOSTILE, shown
from torch_qfavar.cli import main
from torch_qfavar.report.scenarios import checked

TABLE = """scenario,date,OIL,HICP.DE,driving
Oil,2003-05,1.5,,OIL
,2003-06,-0.25,,
Prices,2003-06,,>= 2.5,
Prices,2003-07,<-1,1.5 to 3,
"""
EXPECTED = {
    "Oil": {"conditions": {"OIL": {"2003-05": 1.5, "2003-06": -0.25}}, "driving": ["OIL"]},
    "Prices": {
        "conditions": {
            "HICP.DE": {"2003-06": qf.Between(2.5), "2003-07": qf.Between(1.5, 3)},
            "OIL": {"2003-07": qf.Between(None, -1)},
        }
    },
}
CONFIG = """
[[source]]
file = "panel.csv"
[model]
lags = 1
[fit]
method = "vb"
draws = 20
seed = 0
[report]
horizon = 3
scenarios = "stress.csv"
[scenarios."Written here"]
conditions = { IP.FR = { 2 = "< 0", "2003-07" = 1 }, FCI = ["", 0.5] }
"""
pytestmark = pytest.mark.filterwarnings("ignore:The scenario rests on")


@pytest.mark.parametrize(
    "raw",
    [
        TABLE.encode(),
        TABLE.replace("\n", "\r\n").encode("utf-8-sig"),
        TABLE.replace(",", "\t").replace("-0", "−0").replace("3−0", "3-0").encode("utf-16"),
        TABLE.replace(",", ";").replace(".5", ",5").replace(".25", ",25").encode("cp1252"),
        (TABLE.replace("\n", ",,\n").replace("date", " Date ") + ",,,,,,\n").encode(),
        ("Stress tests\n\n" + TABLE.replace("driving\n", "driving\n,,USD,% y/y,\n")).encode(),
    ],
    ids=["plain", "Windows", "Unicode text", "decimal commas", "spare cells", "title and units"],
)
def test_a_table_reads_the_same_however_it_was_saved(raw, tmp_path):
    (tmp_path / "stress.csv").write_bytes(raw)
    assert qf.read_scenarios(tmp_path / "stress.csv") == EXPECTED


def test_a_workbook_has_a_sheet_for_each_scenario(tmp_path):
    with pd.ExcelWriter(tmp_path / "stress.xlsx") as book:
        dated = pd.DataFrame({"OIL": [1.5, 2]}, pd.to_datetime(["2003-05-31", "2003-06-30"]))
        dated.to_excel(book, sheet_name="Dated")
        pd.DataFrame({"horizon": [1, 2], "OIL": [1.5, 2]}).to_excel(
            book, sheet_name="Ahead", index=False
        )
    scenarios, fit = qf.read_scenarios(tmp_path / "stress.xlsx"), qf.Fit(build_posterior())
    assert list(scenarios) == ["Dated", "Ahead"]
    for scenario in scenarios.values():
        assert_allclose(
            fit.forecast(2, **scenario).states.draws.sel(state="OIL") - [1.5, 2], 0, atol=1e-9
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,OIL\n1,high\n", "'OIL' has the non-numeric value 'high' at Line 2"),
        ("date,OIL\n1,2\n1,3\n", "Line 3 gives 'OIL' a second value"),
        ("date,OIL,OIL\n1,2,3\n", "a second value"),
        ("date,OIL\n,2\n", "no date"),
        ("date,OIL\n1,3 to 2\n", "empty"),
        ("OIL,FCI\n1,2\n", "needs a header row"),
        ("date,GAS\n1,2\n", "scenario 'stress'.*'GAS'"),
        ("date,OIL\n9,2\n", "Raise horizon"),
        ("date,OIL\n1,\n", "no conditions"),
        ("date,OIL,driving\n1,2,GAS\n", "driving.*'GAS'"),
    ],
)
def test_a_bad_file_is_refused_before_anything_is_written(text, message, tmp_path):
    (file := tmp_path / "stress.csv").write_text(text)
    with pytest.raises(qf.InputError, match=message):
        qf.write_report(qf.Fit(build_posterior()), tmp_path / "out", horizon=2, scenarios=file)
    assert not (tmp_path / "out").exists()


def test_a_countrys_series_can_drive_a_scenario_but_has_no_place_in_an_order():
    posterior = build_posterior()
    how = posterior.specification, posterior.sample.panel, 2, {}
    asked = {"Stress": {"conditions": {"IP.IT": [1]}, "driving": ["IP.IT"]}}
    assert checked(asked, *how) == asked
    with pytest.raises(qf.InputError, match="name in order: 'IP.IT'"):
        checked({"Stress": asked["Stress"] | {"order": ["IP.IT"]}}, *how)


def test_the_config_and_its_file_reach_the_tables(tmp_path):
    frame = build_panel().to_frame()
    ((frame - frame.mean()) / frame.std()).to_csv(tmp_path / "panel.csv")
    (tmp_path / "stress.csv").write_text(TABLE)
    (tmp_path / "job.toml").write_text(CONFIG)
    result = CliRunner().invoke(
        main, ["run", str(tmp_path / "job.toml"), "--out", str(tmp_path / "out")]
    )
    assert result.exit_code == 0, result.output
    table, fit = pd.read_csv(tmp_path / "out/scenarios.csv"), qf.load(tmp_path / "out/fit.nc")
    written = {"conditions": {"IP.FR": {2: qf.Between(None, 0), 3: 1}, "FCI": {2: 0.5}}}
    risk = (
        pd.read_csv(tmp_path / "out/scenario_risk.csv").groupby("scenario")["plausibility"].first()
    )
    for name, arguments in (EXPECTED | {"Written here": written}).items():
        expected = fit.forecast(3, table["quantile"].unique(), **arguments)
        assert_allclose(
            table.query("scenario == @name")["value"], expected.to_frame()["value"], atol=1e-5
        )
        assert risk[name] == pytest.approx(expected.plausibility, rel=1e-4)


@pytest.mark.parametrize("width", [1280, 420])
def test_the_page_shows_them_and_names_one_that_fails(visit, tmp_path, width):
    scenarios = {
        HOSTILE[0]: {"OIL": np.arange(6.0)},
        "Range": {"IP.DE": {"2003-07": qf.Between(0)}},
        "Impossible": {"conditions": {"OIL": 1}, "driving": "FCI"},
    }
    with pytest.warns(RuntimeWarning, match="The scenario 'Impossible' is left out"):
        report = qf.write_report(
            qf.Fit(build_posterior()), tmp_path, horizon=6, scenarios=scenarios
        )
    page = visit(report, width)
    assert shown(page, "#scenario-fans h4") == [HOSTILE[0], "Range"]
    assert "Industrial production in Germany: at least 0 in Jul 2003." in shown(page, ".wordy td")
    # Only the one of ranges has a chance.
    assert ["%" in it for it in shown(page, "#scenarios .wordy td:last-child")] == [False, True]
    assert "cannot set 'OIL'" in shown(page, "#scenarios .caution")[-1]
    assert page.evaluate(FAULTS) == []
