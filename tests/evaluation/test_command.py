"""``qfavar backtest``."""

import socket
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import torch_qfavar as qf
from tests.evaluation.small import run, small_panel
from torch_qfavar.cli import main
from torch_qfavar.data.writers import csv_text
from torch_qfavar.evaluation import export, workers

QUICK = "--horizons 1,3 --paths 100 --draws 20 --tolerance 1e-3 --no-progress"
ONE_QAR = f"--model qar --against none {QUICK}"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "panel.csv").write_text(csv_text(small_panel().to_frame().reset_index()))
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr(export, "_plots", lambda *_: {})


def backtest(arguments, file="panel.csv"):
    command = f"backtest {file} --out out {arguments}".split()
    return CliRunner().invoke(main, command, catch_exceptions=False)


def assert_same_as_the_api(**options):
    expected = run(qf.read_panel("panel.csv"), qf.QAR(), **options).to_frame()
    found = pd.read_csv("out/backtest.csv", converters={"value": float})
    np.testing.assert_array_equal(found.value, expected.value)


@pytest.mark.usefixtures("no_plots")
def test_a_killed_command_resumes(folder):
    arguments = f"{ONE_QAR} --start 0.4 --workers 1"
    command = [sys.executable, "-m", "torch_qfavar", "backtest", "panel.csv", "--out", "out"]

    def finished():
        paths = (folder / "out" / "origins").glob("[0-9a-f]" * 32 + ".npz")
        return {path: path.stat().st_mtime_ns for path in paths}

    with subprocess.Popen([*command, *arguments.split()]) as process:
        while len(finished()) < 3 and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    before = finished()
    assert 3 <= len(before) < 30
    assert backtest(arguments).exit_code == 0
    assert before.items() < finished().items()
    assert_same_as_the_api(start=0.4)


def test_a_config_names_the_models_and_names_stay_text(folder):
    (folder / "job.toml").write_text(
        """
        [[source]]
        file = "panel.csv"
        [backtest]
        start = 0.8
        step = 5
        benchmark = "=1+1"
        [backtest.models."=1+1"]
        model = "qar"
        [backtest.models."<script>$a_{"]
        model = "favar"
        lags = 1
        """
    )
    assert backtest(f"{QUICK} --step 2", "job.toml").exit_code == 0
    assert {path.name for path in (folder / "out").glob("[!.]*")} == {*export.FILES, "origins"}
    assert pd.read_csv("out/backtest.csv").origin.nunique() == 5
    assert set(pd.read_csv("out/comparison.csv").benchmark) == {"'=1+1"}
    page = (folder / "out" / "backtest.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
    assert "backtest.models.NAME" in backtest("--lags 2", "job.toml").output


@pytest.mark.usefixtures("no_plots")
def test_origins_go_to_the_scheduler_at_an_address():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster:
        result = backtest(f"{ONE_QAR} --start 0.88 --scheduler {cluster.scheduler_address}")
        assert result.exit_code == 0, result.output
        assert cluster.workers[0].state.executed_count == 6
    assert_same_as_the_api()


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:  # holds the port, and does not listen on it
        ours.bind(("127.0.0.1", 0))
        result = backtest(f"{ONE_QAR} --scheduler 127.0.0.1:{ours.getsockname()[1]}")
    assert result.exit_code == 2
    assert "Cannot reach a Dask scheduler" in result.output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--horizons one", "whole numbers"),
        ("--start soon --horizons 1", "not a share or a date"),
        ("--start 0.9", "horizon 24"),
        ("--benchmark VAR", "'QFAVAR', 'PanelGARCH', 'QAR'"),
        ("--workers 0", "workers"),
        ("--workers 100000", "at most"),
    ],
)
def test_bad_input_exits_with_a_short_message(arguments, message):
    result = backtest(arguments)
    assert result.exit_code == 2
    assert message in result.output


def test_an_input_is_never_replaced(folder):
    (folder / "out").mkdir()
    source = (folder / "panel.csv").rename(folder / "out" / "summary.csv")
    assert "would replace" in backtest(ONE_QAR, source.relative_to(folder)).output
