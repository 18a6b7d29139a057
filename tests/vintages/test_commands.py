"""Vintages in a config and on the command line, and finished backtests on disk."""

import io
import shutil

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import torch_qfavar as qf
from tests.vintages.made_up import on_day, read, releases, yields
from torch_qfavar.cli import main
from torch_qfavar.data.downloads.archive import Archive
from torch_qfavar.data.downloads.providers import Link
from torch_qfavar.evaluation import export, saved

TABLE = releases()
URL = "http://127.0.0.1/production.csv"  # never fetched: the tests are offline
CONFIG = """
[[source]]
{source}
indicator = "IP"
transform = "log_diff"
[[source]]
file = "yields.csv"
[backtest]
start = "2019-03"
step = 3
horizons = [0, 2]
paths = 50
progress = false
workers = 1
delays = {{ Yield = 1 }}
[backtest.models.past]
model = "historical"
"""
OPTIONS = {"start": "2019-03", "step": 3, "horizons": (0, 2), "paths": 50, "progress": False}


@pytest.fixture
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(export, "_plots", lambda *_: {})
    yields().to_csv("yields.csv")
    (tmp_path / "job.toml").write_text(CONFIG.format(source='file = "ip.csv"'))
    return read(TABLE, tmp_path).join(qf.read_panel("yields.csv"), {"Yield": 1})


@pytest.fixture
def downloads(desk, tmp_path):
    """Kept at each month's end, and once before that on the same day."""
    home, name = Archive(tmp_path / "downloads").home(Link.of(URL)), "production.csv"
    for day in pd.date_range("2019-01", "2020-02", freq="ME").astype(str):
        for folder, factor in ((day, 2), (f"{day}T120000000000", 1)):
            (home / folder).mkdir(parents=True)
            (factor * on_day(TABLE, day)).to_csv(home / folder / name)
    (tmp_path / "job.toml").write_text(CONFIG.format(source=f'url = "{URL}"'))
    return desk


def command(text, status=0):
    result = CliRunner().invoke(main, text.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.stderr if status else result.stdout


def printed(text):
    return pd.read_csv(io.StringIO(command(text)), index_col=0)


def assert_backtest_is(vintages, actual):
    expected = qf.backtest({"past": qf.Historical()}, vintages, actual=actual, **OPTIONS)
    assert_frame_equal(qf.load_backtest("out").to_frame(), expected.to_frame())


def test_data_prints_a_days_vintage(desk):
    expected = desk.as_of("2019-05-09").to_frame()
    assert_allclose(printed("data job.toml --vintage 2019-05-09")[expected.columns], expected)
    assert_allclose(printed("data ip.csv --vintage 2019-05-09"), on_day(TABLE, "2019-05-09"))
    on_day(TABLE, "2030").assign(vintage="2020-01-31").to_csv("one.csv")
    assert_allclose(printed("data one.csv"), on_day(TABLE, "2030"))
    assert list(printed("data ip.csv --vintage 2019-05-09 --filter country=FR")) == ["ip.FR"]


@pytest.mark.parametrize(("option", "actual"), [("", "first"), ("--actual 2", 2)])
def test_a_config_backtests_as_python_does(option, actual, desk):
    command(f"backtest job.toml --out out {option}")
    assert_backtest_is(desk, actual)


def test_a_config_gives_vintages_their_aggregates_and_events(desk, tmp_path):
    weights = dict.fromkeys(desk.countries, 1)
    more = "".join(f"aggregates.All.{it} = 1\n" for it in weights)
    event = '[events.fall]\nindicator = "IP"\nbelow = 0\nwithin = 2\n'
    (tmp_path / "job.toml").write_text(
        f"[data]\n{more}{event}{(tmp_path / 'job.toml').read_text()}"
    )
    command("backtest job.toml --out out")
    events = {"fall": {"indicator": "IP", "below": 0, "within": 2}}
    expected = qf.backtest(qf.Historical(), desk.derive({"All": weights}), events=events, **OPTIONS)
    written = pd.read_csv("out/event_forecasts.csv")
    assert "All" in set(written["country"])
    assert_allclose(written[["value", "actual"]], expected.events().to_frame()[["value", "actual"]])


def test_kept_downloads_are_vintages(downloads):
    vintages = qf.read_vintages("downloads", indicator="IP")
    assert len(vintages.releases) == 13
    assert_allclose(vintages.as_of("2019-06-29").to_frame(), on_day(TABLE, "2019-05-31"))
    command("backtest job.toml --out out --offline --actual first")
    assert_backtest_is(downloads, "first")
    command("backtest job.toml --out out --offline")
    assert "release" not in repr(qf.load_backtest("out"))


def test_a_backtest_of_a_past_day_knows_no_later_release(desk, tmp_path):
    command("backtest job.toml --out out --actual latest --vintage 2019-10-31")
    known = read(TABLE[TABLE["release"] <= "2019-10-31"], tmp_path)
    rates = qf.Panel.from_frame(yields()[:"2019-09"])
    assert_backtest_is(known.join(rates, {"Yield": 1}), "latest")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("data yields.csv --vintage 2019-05-09", "No release days"),
        ("data ip.csv --vintage soon", "must be a day"),
        ("data ip.csv --offline", "sources have a url"),
        ("backtest yields.csv --out out --actual first", "No release days"),
        ("backtest plain.toml --out out --actual first", "no source has any"),
        ("backtest job.toml --out out --actual final", "'first', 'latest' or"),
    ],
)
def test_what_does_not_apply_is_refused(text, message, desk, tmp_path):
    (tmp_path / "plain.toml").write_text('[[source]]\nfile = "yields.csv"')
    assert message in command(text, status=2)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    vintages = read(TABLE.replace({"PL": "NA"}), tmp_path_factory.mktemp("vintages"))
    models = {"=past": qf.Historical(), "direct": qf.DirectQR()}
    return qf.backtest(models, vintages, measure="yoy", **OPTIONS | {"step": 1, "start": "2019-01"})


@pytest.mark.parametrize("change", [lambda it: it, lambda it: it.aggregate().select(horizons=2)])
def test_a_saved_backtest_is_the_same(change, result, tmp_path):
    (expected := change(result)).save(tmp_path / "new")
    found = qf.load_backtest(tmp_path / "new")
    assert found._data.identical(expected._data)
    assert repr(found) == repr(expected)
    assert found.plot_forecasts(figure=Figure()).axes[0].get_ylabel() == "% y/y"


@pytest.mark.filterwarnings("ignore:A test needs")
def test_an_earlier_versions_folder_gives_what_it_holds(result, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "_plots", lambda *_: {})
    for name, text in export.backtest_files(result, "direct").items():
        if name.endswith(".csv") and text:
            (tmp_path / name).write_text(text)
    found = qf.load_backtest(tmp_path)
    assert_frame_equal(found.to_frame(), result.to_frame())
    assert_frame_equal(found.summary(), result.summary().drop(columns="crps"))
    assert_frame_equal(found.compare("=past", "direct"), result.compare("=past", "direct"))
    assert len(found.select(countries="NA").plot_forecasts(figure=Figure()).axes) == 1
    for score in (found.crps, found.pit, found.joint_tails, found.aggregate):
        with pytest.raises(qf.InputError, match="earlier version"):
            score()


def test_what_is_no_backtest_is_refused(result, tmp_path, monkeypatch):
    def refused(folder, message):
        with pytest.raises(qf.InputError, match=message):
            qf.load_backtest(folder)

    refused(tmp_path / "absent", "does not exist")
    refused(tmp_path, "has no backtest")
    np.savez(tmp_path / "origin.npz")
    refused(tmp_path, "no finished backtest")
    result.save(tmp_path)
    whole = shutil.copy(tmp_path / saved.FILE, tmp_path / "copy.nc")
    (tmp_path / saved.FILE).write_bytes(whole.read_bytes()[:5000])
    refused(tmp_path, "truncated")
    monkeypatch.setattr(saved, "FORMAT_VERSION", 0)
    refused(whole, "newer format")
