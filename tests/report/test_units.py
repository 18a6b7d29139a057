"""Measures in the report, the workbook, the config and the commands."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import torch_qfavar as qf
from tests.report.test_page import FAULTS
from tests.rivals.panels import changes, levels
from torch_qfavar.cli import main
from torch_qfavar.evaluation import export

VB = {"method": "vb", "seed": 0, "draws": 10, "tolerance": 1e-2, "progress": False}
QUICK = "--model qar --method vb --draws 10 --tolerance 1e-2 --no-progress"
JOB = """
[data]
declare = { P = "log_diff" }
[[source]]
file = "changes.csv"
[report]
measure = { P = "yoy" }
horizon = 3
[backtest]
start = 0.95
horizons = [1]
paths = 50
[backtest.models.Both]
model = "pool"
members = ["A", "B"]
[backtest.models.A]
model = "garch"
lags = 2
[backtest.models.B]
model = "direct-qr"
exogenous = false
"""


@pytest.fixture(scope="module")
def fit():
    return qf.QAR().fit(changes(), **VB)


@pytest.fixture
def qfavar(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(export, "_plots", lambda *_: {})
    changes().to_frame().to_csv("changes.csv")
    (tmp_path / "job.toml").write_text(JOB)
    return lambda line: CliRunner().invoke(main, line.split(), catch_exceptions=False)


@pytest.mark.parametrize("measure", ["yoy", "cumulative", "level", "annual_average"])
def test_the_outputs_are_in_the_measure(fit, measure, tmp_path, visit):
    record = qf.backtest(qf.Historical(), fit.panel, 0.8, 1, 1, measure=measure, progress=False)
    page = qf.write_report(
        fit, tmp_path, horizon=10, measure=measure, previous=fit, backtest=record
    )
    table, risk = (pd.read_csv(tmp_path / f"{it}.csv") for it in ("forecast", "risk"))
    expected = fit.forecast(10).measure(measure).to_frame().query("indicator == 'P'")
    assert_allclose(table.query("measure == @measure")["value"], expected["value"])
    assert_allclose(risk["previous_probability"], risk["probability"])
    log, row = 100 * np.log(levels()["P.A"]), risk.query("horizon == 6").iloc[0]
    threshold = {
        "yoy": log.diff(12).quantile(0.9),
        "cumulative": log[1:].diff(6).quantile(0.9),
        "level": np.exp((log.iloc[-1] + log[1:].diff(6).quantile(0.9)) / 100),
        "annual_average": (100 * np.log(levels()["P.A"].rolling(12).mean()).diff(12)).quantile(0.9),
    }
    assert row["threshold"] == pytest.approx(threshold[measure])
    about = dict(openpyxl.load_workbook(tmp_path / "tables.xlsx")["about"].values)
    assert about["Measures of forecasts"] == f"P: {measure}"
    shown = visit(page, link="#indicator=P&open=past")
    assert "% m/m" in shown.locator("#fitted").inner_text()
    assert "% m/m" not in shown.locator("#fan").inner_text() + shown.locator("#track").inner_text()
    assert shown.evaluate(FAULTS) == []


def test_a_previous_fit_of_rates_is_compared_only_if_its_unit_is_todays(fit, tmp_path):
    rates = qf.Panel.from_frame(levels()).transform({"P": "yoy"}).to_frame()
    for units, compared in (({"P": "% y/y"}, True), (None, False)):
        earlier = qf.QAR().fit(qf.Panel.from_frame(rates, units=units), **VB)
        qf.write_report(fit, tmp_path, horizon=1, measure="yoy", previous=earlier)
        risk = pd.read_csv(tmp_path / "risk.csv").query("indicator == 'P'")
        assert set(risk["previous_at_risk"].notna()) == {compared}


def test_a_config_names_rivals_and_one_measure_for_both_commands(qfavar):
    assert qfavar("backtest job.toml --out out --no-progress").exit_code == 0
    rows = pd.read_csv("out/backtest.csv").query("indicator == 'P'")
    assert (list(rows["model"].unique()), set(rows["measure"])) == (["Both", "A", "B"], {"yoy"})
    assert qfavar(f"run job.toml --out out {QUICK}").exit_code == 0
    assert set(pd.read_csv("out/forecast.csv")["measure"].dropna()) == {"yoy"}
    assert qfavar("report out/fit.nc --out out --horizon 2 --measure cumulative").exit_code == 0
    assert set(pd.read_csv("out/risk.csv")["measure"].dropna()) == {"cumulative"}


def test_the_default_rivals_are_the_garch_and_the_qar(qfavar):
    line = "backtest changes.csv --out out --declare P=log_diff --measure P=yoy --start 0.94"
    assert qfavar(f"{line} --horizons 1 {QUICK} --model favar --lags 1").exit_code == 0
    assert list(pd.read_csv("out/summary.csv")["model"].unique()) == ["FAVAR", "PanelGARCH", "QAR"]


@pytest.mark.parametrize(
    ("line", "old", "new", "message"),
    [
        ("run changes.csv --measure yoy", "", "", "knows of none"),
        ("run changes.csv --measure yoy --measure P=level", "", "", "one entry for each name"),
        ("run job.toml --declare P=diff", "", "", "under [data]"),
        ("run job.toml --measure annual_average", "", "", "horizon of at least 9"),
        ("backtest job.toml", '"B"]', '"C"]', "Unknown member: 'C'"),
        ("backtest job.toml", "lags = 2", "stationary = true", "no option 'stationary'"),
        ("backtest job.toml", '"direct-qr"', '"favar"', "no option 'exogenous'"),
    ],
)
def test_bad_input_is_named(qfavar, tmp_path, line, old, new, message):
    (tmp_path / "job.toml").write_text(JOB.replace(old, new))
    result = qfavar(f"{line} --out out")
    assert (result.exit_code, message in result.output) == (2, True), result.output
