"""Writes the report folder and the downloads that tests open. Run it in a checkout of a release:

    PYTHONPATH=.:kernels python write_folders.py FOLDER_1.tar.xz

All the data are simulated.
"""

import sys
import tarfile
import tempfile
from datetime import datetime
from pathlib import Path
from unittest import mock

import torch_qfavar as qf
from tests.builders import build_panel, build_posterior
from torch_qfavar.evaluation.export import backtest_files

PANEL = build_panel(periods=42, indicators=("IP",), countries=("NA", "DE"), globals=())
URLS = (
    "http://127.0.0.1:9/plain.csv?format=csv",
    "http://127.0.0.1:9/observations?series_id=IP&api_key=OLD-KEY-0123456789&x=1",
    "http://127.0.0.1:9/export/OLD-KEY-0123456789",
)


def write_reports(out):
    """Two rounds, to 2003-04 and 2003-05, and a backtest."""
    for end in PANEL.dates[-3:-1]:
        fit = qf.Fit(build_posterior(PANEL.select(end=str(end)), family="QAR", lags=1))
        qf.write_report(fit, out, horizon=2, previous=out / "fit.nc" if out.exists() else None)
    result = qf.backtest(qf.QAR(), PANEL, 0.95, horizons=1, draws=10, paths=50, progress=False)
    with mock.patch("torch_qfavar.evaluation.export._png", return_value=""):
        for name, text in backtest_files(result, "QAR").items():
            if text is not None:
                (out / name).write_text(text, "utf-8")


def write_downloads(folder):
    """Each link on two days."""
    from torch_qfavar.data.downloads import archive

    for day, rows in (("2003-05-20", -2), ("2003-06-20", -1)):
        fetched = archive.Fetched(PANEL.to_frame()[:rows].to_csv().encode(), True)
        clock = mock.Mock(now=lambda day=day: datetime.fromisoformat(day))
        with mock.patch.multiple(archive, fetch=lambda _, it=fetched: it, datetime=clock):
            for url in URLS:
                archive.Archive(folder).file(url, lambda _: 1)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as place, tarfile.open(sys.argv[1], "w:xz") as tar:
        write_reports(Path(place, "out"))
        if Path(qf.__file__).with_name("data").joinpath("downloads").exists():
            write_downloads(Path(place, "downloads"))
        for path in Path(place).iterdir():
            tar.add(path, path.name)
