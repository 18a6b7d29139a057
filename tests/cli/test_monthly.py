"""Two months from one config, with a source on a local server."""

import threading
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pandas as pd
import pytest
from click.testing import CliRunner

import torch_qfavar as qf
from tests.mixed import levels, published
from torch_qfavar.cli import main
from torch_qfavar.cli.inputs import load_job
from torch_qfavar.data import limits
from torch_qfavar.data.downloads import archive, fetch

FRAME = levels(110).drop(columns="WORLD")
CONFIG = """
[data]
transform = {{ IP = "log_diff", GDP = "log_diff" }}
[[source]]
url = "{url}"
[[source]]
file = "gdp.csv"
[model]
lags = 1
[fit]
method = "vb"
draws = 40
seed = 0
[report]
horizon = 6
previous = "out/fit.nc"
[backtest]
delays = {{ IP = 1 }}
"""


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        status, body, length = self.server.answers[
            min(self.server.requests, len(self.server.answers)) - 1
        ]
        if status is None:
            return self.server.released.wait(5)
        self.send_response(status)
        if length is not None:
            self.send_header("Content-Length", str(length))
        self.end_headers()
        return self.wfile.write(body)

    def log_message(self, *_):
        pass


def whole(body, status=200):
    return status, body, len(body)


def monthly(end):
    return published(FRAME, end).filter(regex="^(?!GDP)").to_csv().encode()


@pytest.fixture
def desk(tmp_path, monkeypatch):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.released = threading.Event()
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(fetch, "PAUSES", (0, 0))
    monkeypatch.setattr(fetch, "SILENCE_SECONDS", 0.5)
    config = tmp_path / "risk.toml"
    config.write_text(CONFIG.format(url=f"http://127.0.0.1:{server.server_port}/m.csv?key=SECRET"))

    def on(day, *answers):
        server.requests, server.answers = 0, answers or [whole(monthly(day[:7]))]
        monkeypatch.setattr(
            archive, "datetime", SimpleNamespace(now=lambda: datetime.fromisoformat(day))
        )
        gdp = published(FRAME, day[:7]).filter(like="GDP").dropna()
        gdp.set_axis(gdp.index.asfreq("Q")).to_csv(tmp_path / "gdp.csv")

    def run(*arguments):
        result = CliRunner().invoke(main, [arguments[0], str(config), *arguments[1:]])
        assert result.exit_code == 0, result.output
        return result.output

    yield SimpleNamespace(
        on=on,
        run=run,
        config=config,
        server=server,
        out=tmp_path / "out",
        copies=lambda: sorted(tmp_path.glob("downloads/*/*/*")),
    )
    server.released.set()
    server.shutdown()
    server.server_close()


def test_two_months_give_a_history_and_the_causes_of_the_change(desk):
    for day in ("2008-10-30", "2008-11-30", "2008-11-30"):
        desk.on(day)
        desk.run("run", "--out", str(desk.out))
    assert str(qf.load(desk.out / "previous.nc").panel.dates[-1]) == "2008-10"
    history, news, risk = (
        pd.read_csv(desk.out / f"{it}.csv") for it in ("history", "news", "risk")
    )
    assert history["data_to"].value_counts().to_dict() == {
        "2008-10": len(risk),
        "2008-11": len(risk),
    }
    after = news.query("figure == 'at_risk'").merge(risk)
    assert set(after["indicator"]) == {"GDP", "IP", "Rate"}
    assert after["after"].tolist() == pytest.approx(after["at_risk"].tolist())
    assert risk.query("indicator == 'GDP'")["date"].unique().tolist() == [
        "2008-12",
        "2009-03",
        "2009-06",
    ]
    page = (desk.out / "report.html").read_text("utf-8")
    assert page.index("mainly through") < page.index("Where is the risk?")
    assert "SECRET" not in page
    assert [it.parent.name for it in desk.copies()] == ["2008-10-30", "2008-11-30"]


def test_an_earlier_vintage_is_read_without_the_server(desk):
    for day in ("2008-10-30", "2008-11-30"):
        desk.on(day)
        desk.run("data")
    desk.on("2008-11-30", whole(b"", 500))
    assert "to 2008-10 " in desk.run("data", "--vintage", "2008-11-29")
    assert "to 2008-11 " in desk.run("data", "--offline")
    assert desk.server.requests == 0
    with pytest.raises(qf.InputError, match="The first is of 2008-10-30"):
        load_job(desk.config, {"vintage": "2008-01-01"})


GOOD = monthly("2008-11")
FAILURES = {
    "an error": (whole(b"down", 503), "answered 503", 3),
    "a missing page": (whole(b"gone", 404), "answered 404", 1),
    "an error page": (whole(b"<html><body>Try again later</body></html>"), "not the data", 1),
    "a cut download": ((200, GOOD[:5000], len(GOOD)), "cut short", 3),
    "cut, with no length": ((200, monthly("2007-01"), None), "cut short", 1),
    "cut in a number": ((200, GOOD[:-4], None), "cut short", 1),
    "silence": ((None, b"", None), "silent for 0.5 seconds", 3),
    "too much": ((200, b"", limits.MAX_FILE_BYTES + 1), "larger than the limit", 1),
}


@pytest.mark.parametrize("name", FAILURES)
def test_a_failed_download_leaves_the_last_copy_and_says_so(desk, name):
    answer, cause, tries = FAILURES[name]
    desk.on("2008-10-30")
    before = load_job(desk.config).panel.select(indicators="IP")
    desk.on("2008-11-30", answer)
    with pytest.warns(qf.DataWarning, match=f"OLD DATA.*{cause}.*copy of 2008-10-30") as caught:
        job = load_job(desk.config)
    assert job.panel.select(indicators="IP").to_frame().equals(before.to_frame())
    assert (desk.server.requests, len(desk.copies())) == (tries, 1)
    assert "SECRET" not in str(caught[0].message)


@pytest.mark.filterwarnings("always::torch_qfavar.DataWarning")
def test_old_data_are_flagged_in_the_report(desk):
    desk.on("2008-10-30")
    desk.run("data")
    desk.on("2008-11-30", whole(b"", 500))
    assert "Warning: " in (said := desk.run("run", "--out", str(desk.out)))
    assert "OLD DATA" in said
    assert "<strong>Old data.</strong>" in (desk.out / "report.html").read_text("utf-8")


def test_a_passing_error_is_tried_again_and_a_first_failure_stops_the_run(desk):
    desk.on("2008-10-30", whole(b"", 404))
    with pytest.raises(qf.InputError, match="no earlier copy"):
        load_job(desk.config)
    desk.on("2008-11-30", whole(b"", 503), whole(GOOD))
    panel = load_job(desk.config).panel
    assert (str(panel.dates[-1]), panel.frequencies["GDP"]) == ("2008-11", "quarterly")
    assert panel.to_frame()["GDP.DE"].last_valid_index() == pd.Period("2008-09")


@pytest.mark.filterwarnings("always::RuntimeWarning")
def test_a_file_that_is_no_history_is_left_alone(desk):
    desk.on("2008-10-30")
    desk.out.mkdir()
    (desk.out / "history.csv").write_text("my,notes")
    assert "not a history of runs" in desk.run("run", "--out", str(desk.out))
    assert (desk.out / "history.csv").read_text() == "my,notes"


def test_a_backtest_takes_delays_from_the_config_and_the_command_line(desk):
    desk.on("2008-11-30")
    options = f"--out {desk.out} --start 2007-06 --horizons 0,1 --step 3 --delay GDP=2 --workers 1"
    desk.run("backtest", *options.split())
    nowcasts = pd.read_csv(desk.out / "backtest.csv").query("horizon == 0")
    assert set(nowcasts["indicator"]) == {"GDP", "IP"}
    desk.run("run", "--out", str(desk.out))
