"""The same program's use of the `qfavar` command. Never adapt it to a change."""

import io
import re
import runpy
import shutil
import tomllib
from contextlib import redirect_stdout
from pathlib import Path
from unittest import mock

import pytest

from tests.release import records
from tests.release.surface import Members, Ordered

COMMANDS = ("demo", "run", "report", "backtest", "data", "doctor")
QUICK = ("--lags", 1, "--method", "vb", "--draws", 4, "--max-iterations", 3, "--no-progress")
PANEL = records.FOLDER / "panel.csv"


def qfavar(*arguments, status=0):
    """What `python -m torch_qfavar` prints. It runs in this process, to import torch only once."""
    output = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True)
    argv = ["qfavar", *map(str, arguments)]
    with mock.patch("sys.argv", argv), redirect_stdout(output), pytest.raises(SystemExit) as end:
        runpy.run_module("torch_qfavar", run_name="__main__")
    assert (end.value.code or 0) == status, argv
    return output.buffer.getvalue().decode()


def flags():
    yield "qfavar", Members(_flags(qfavar("--help")))
    for command in COMMANDS:
        yield command, Members(_flags(qfavar(command, "--help")))


def demo():
    qfavar("demo", *QUICK, "--horizon", 2, "--quantiles", "0.1,0.9")
    yield "demo", Path("out/demo")


def euro_area_demo():
    qfavar("demo", "--euro-area", "--out", "out", "--model", "qar", *QUICK, "--horizon", 1)
    yield "demo", Path("out")


def run_and_report():
    qfavar("run", PANEL, "--out", "out", *QUICK, "--horizon", 2, "--tail", "Growth=upper")
    yield "run", Path("out")
    qfavar("report", "out/fit.nc", "--out", "again", "--horizon", 2, "--previous", "out/fit.nc")
    yield "report", Path("again")
    qfavar("run", "absent.csv", "--out", "out", status=2)


def backtest():
    origins = ("--start", 0.85, "--horizons", "1,2", "--paths", 40, "--workers", 1)
    qfavar("backtest", PANEL, "--out", "out", "--against", "favar", *origins, *QUICK)
    yield "backtest", Path("out")


def monthly_job():
    _copy("job.toml", "panel.csv")
    yield "data", _header(qfavar("data", "job.toml"))
    qfavar("backtest", "job.toml", "--out", "out")
    for _ in range(2):
        qfavar("run", "job.toml", "--out", "out")
    yield "outputs", Path("out")


def config_keys():
    _copy("every_key.toml", "panel.csv", "download.csv")
    frame = records.frame().rename(index=str)
    frame["Commodities"].to_excel("stress.xlsx", sheet_name="Figures")
    frame["Growth.C4"].rename("Growth").to_csv("germany.csv")
    yield "data", _header(qfavar("data", "every_key.toml"))
    yield "keys", Members(_keys(tomllib.loads(Path("every_key.toml").read_text())))


def data():
    yield "panel", _header(qfavar("data", PANEL))
    yield "download", _header(qfavar("data", records.FOLDER / "download.csv", "--filter=s_adj=SA"))


def doctor():
    yield "doctor", "torch" in qfavar("doctor")


def _copy(*names):
    for name in names:
        shutil.copy(records.FOLDER / name, name)


def _header(text):
    return Ordered(text.splitlines()[0].split(","))


def _flags(text):
    """Each flag in a help page, and `--flag=choice` for each choice that it lists."""
    for line in re.findall(r"^  (-.*?)(?:  |$)", text, re.MULTILINE):
        names = re.findall(r"(?<![\w-])--?[a-z][\w-]*", line)
        yield from names
        for choices in re.findall(r"\[(.*\|.*)\]", line):
            yield from (f"{names[0]}={choice}" for choice in choices.split("|"))


def _keys(table, prefix=""):
    for key, value in table.items():
        yield prefix + key
        for entry in value if isinstance(value, list) else [value]:
            if isinstance(entry, dict):
                yield from _keys(entry, f"{prefix}{key}.")


PARTS = [
    flags,
    demo,
    euro_area_demo,
    run_and_report,
    backtest,
    monthly_job,
    config_keys,
    data,
    doctor,
]
