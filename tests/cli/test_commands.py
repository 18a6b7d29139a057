import inspect
import subprocess
import sys
import warnings

import pandas as pd
import pytest
from click.testing import CliRunner

import torch_qfavar as qf
from tests.builders import build_posterior
from torch_qfavar.cli import main, options
from torch_qfavar.data.writers import csv_text
from torch_qfavar.models import Model

# The command prints these, and its runs here are too short to converge.
pytestmark = pytest.mark.filterwarnings("always::torch_qfavar.ConvergenceWarning")
SHORT = ("--lags", 1, "--draws", 5, "--chains", 2, "--seed", 3, "--no-progress")


def qfavar(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def panel_file(tmp_path):
    panel = qf.datasets.simulated(indicators=1, countries=3, periods=60, freq="quarterly")
    path = tmp_path / "panel.csv"
    path.write_text(csv_text(panel.to_frame().reset_index()))
    return path


@pytest.fixture
def calls(monkeypatch):
    """Records what is asked of `fit`, and stops there."""
    recorded = []

    def fit(model, panel, **settings):
        recorded.append((model.specification, settings))
        warnings.warn("IP mixes slowly.", qf.ConvergenceWarning, stacklevel=1)
        raise qf.NumericalError("Chain 1 broke down.")

    monkeypatch.setattr(Model, "fit", fit)
    return recorded


@pytest.mark.parametrize("arguments", [["--help"], ["run", "--help"]])
def test_help_imports_nothing_slow(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "torch_qfavar", *arguments]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "Usage: qfavar" in result.stdout
    assert "click" in imported
    assert not {"torch", "pandas"} & imported


@pytest.mark.parametrize("settings", [{"method": "gibbs", "warmup": 5}, {"method": "vb"}])
def test_run_gives_what_the_api_gives_and_report_repeats_it(panel_file, tmp_path, settings):
    first, second = tmp_path / "new" / "first", tmp_path / "second"
    chosen = [f"--{name}={value}" for name, value in settings.items()]
    result = qfavar("run", panel_file, "--out", first, *SHORT, *chosen)
    assert result.exit_code == 0, result.output
    fit = qf.QFAVAR(lags=1).fit(qf.read_panel(panel_file), draws=5, chains=2, seed=3, **settings)
    assert (first / "forecast.csv").read_text() == csv_text(fit.forecast(8).to_frame())
    assert qfavar("report", first / "fit.nc", "--out", second).exit_code == 0
    for name in ("forecast.csv", "factors.csv", "fitted.csv", "report.html"):
        assert (second / name).read_bytes() == (first / name).read_bytes()


def test_demo_is_labelled_as_simulated(tmp_path):
    result = qfavar("demo", "--out", tmp_path, *SHORT, "--warmup", 5, "--horizon", 2)
    assert result.exit_code == 0, result.output
    assert "simulated data" in result.stdout
    assert "Simulated data" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert set(pd.read_csv(tmp_path / "forecast.csv")["horizon"]) == {1, 2}


def test_demo_runs_on_the_euro_area(euro_area, tmp_path):
    result = qfavar("demo", "--euro-area", "--out", tmp_path, *SHORT, "--warmup", 5)
    assert result.exit_code == 0, result.output
    forecast = pd.read_csv(tmp_path / "forecast.csv")
    assert (len(forecast), forecast["date"].min()) == (45 * 3 * 24, "2023-01")
    assert (tmp_path / "report.html").stat().st_size < 10e6


def test_a_config_makes_a_monthly_job_that_compares_with_its_last_run(panel_file, tmp_path):
    config, out = tmp_path / "job.toml", tmp_path / "out"
    config.write_text(
        '[[source]]\nfile = "panel.csv"\n[model]\nmodel = "qar"\n[fit]\nmethod = "vb"\nseed = 1\n'
        '[report]\nhorizon = 2\nprevious = "out/fit.nc"\ntails = { Growth = "upper" }\n'
    )
    assert "no changes" in qfavar("run", config, "--out", out, "--draws", 5).stderr
    first = pd.read_csv(out / "risk.csv")
    assert (set(first["tail"]), set(first["horizon"])) == ({"upper"}, {1, 2})
    qfavar("run", config, "--out", out, *SHORT, "--tail", "Growth=lower", "--horizon", 1)
    second = pd.read_csv(out / "risk.csv")
    assert (set(second["tail"]), set(second["horizon"])) == ({"lower"}, {1})
    assert second["previous_probability"].notna().all()
    assert [qf.load(out / name).settings["seed"] for name in ("previous.nc", "fit.nc")] == [1, 3]


def test_a_backtest_in_the_folder_joins_the_report_if_it_is_of_the_same_data(panel_file, tmp_path):
    out, quick = tmp_path / "out", ("--model", "qar", "--method", "vb", "--draws", 5)
    qfavar("backtest", panel_file, "--out", out, *quick, "--start", 0.9, "--horizons", 1)
    assert qfavar("run", panel_file, "--out", out, *quick).exit_code == 0
    assert (out / "backtest_summary.csv").read_text().startswith("model,indicator,horizon,coverage")
    qf.Fit(build_posterior(family="QAR")).save(other := tmp_path / "other.nc")
    assert "leaves out the backtest" in qfavar("report", other, "--out", out).stderr
    assert qfavar("report", other, "--out", out, "--backtest", out).exit_code == 2


def test_report_can_write_beside_its_fit(tmp_path):
    qf.Fit(build_posterior(indicators=("IP",))).save(tmp_path / "fit.nc")
    assert qfavar("report", tmp_path / "fit.nc", "--out", tmp_path).exit_code == 0
    assert qf.load(tmp_path / "fit.nc").panel.indicators == ("IP",)


@pytest.mark.parametrize(
    ("arguments", "model", "settings"),
    [
        ("", qf.QFAVAR(), {}),
        ("--model paper", qf.QFAVAR.paper(), {}),
        ("--model qar-x", qf.QAR(exogenous=True), {}),
        ("--model favar --seed 0 --no-progress", qf.FAVAR(), {"seed": 0, "progress": False}),
        (
            "--quantiles 0.05,0.5 --own-lag none --no-global-loadings --state-sampler kalman",
            qf.QFAVAR((0.05, 0.5), own_lag=None, global_loadings=False),
            {"state_sampler": "kalman"},
        ),
    ],
)
def test_only_the_options_given_reach_the_api(calls, tmp_path, arguments, model, settings):
    qfavar("demo", "--out", tmp_path, *arguments.split())
    assert calls == [(model.specification, settings)]


def test_the_options_mirror_the_api():
    def parameters(function):
        return set(inspect.signature(function).parameters)

    assert set(options.ESTIMATION._options) == parameters(Model.fit) - {"self", "panel"}
    assert set(options.MODEL._options) - {"model", "grid"} == parameters(qf.QFAVAR) - {"priors"}


def test_warnings_and_failures_are_short_lines(calls, tmp_path):
    result = qfavar("demo", "--out", tmp_path)
    assert result.exit_code == 1
    assert result.stderr.endswith("\nWarning: IP mixes slowly.\nError: Chain 1 broke down.\n")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run absent.csv --out out", "absent.csv"),
        ("run panel.csv --out out --quantiles 10,90", "between 0 and 1"),
        ("run panel.csv --out out --quantiles low", "list of numbers"),
        ("run panel.csv --out out --horizon 0", "horizon"),
        ("run panel.csv --out out --tail Growth", "HICP=upper"),
        ("run panel.csv --out out --tail GDP=lower", "'GDP'"),
        ("run panel.csv --out out --previous absent.nc", "absent.nc"),
        ("run panel.csv --out out --backtest .", "summary.csv"),
        ("run panel.csv --out out --model qar --own-lag level", "own_lag"),
        ("run panel.csv --out panel.csv/out", "Cannot write"),
        ("run forecast.csv --out .", "would replace forecast.csv"),
        ("report panel.csv --out out", "not a saved fit"),
        ("data panel.csv --global oil", "'oil'"),
    ],
)
def test_bad_input_exits_with_2_before_fitting(calls, panel_file, monkeypatch, arguments, cause):
    monkeypatch.chdir(panel_file.parent)
    panel_file.with_name("forecast.csv").write_bytes(panel_file.read_bytes())
    result = qfavar(*arguments.split())
    assert (result.exit_code, result.stdout, calls) == (2, "", [])
    assert cause in result.stderr


@pytest.mark.filterwarnings("ignore:.*has one country:torch_qfavar.DataWarning")
def test_data_prints_csv_that_is_safe_and_reads_back(tmp_path):
    path = tmp_path / "messy.csv"
    path.write_text("Date;=1+1.DE;oil\n2020M04; 3;1\n2020M01;1;2\n2020M02;2;4\n")
    result = qfavar("data", path)
    assert result.stdout == (
        "date,'=1+1.DE,oil\n2020-01,1.0,2.0\n2020-02,2.0,4.0\n2020-03,,\n2020-04,3.0,1.0\n"
    )
    assert "oil (1)" in result.stderr
    path.write_text(result.stdout)
    assert qf.read_panel(path).indicators == ("=1+1",)
