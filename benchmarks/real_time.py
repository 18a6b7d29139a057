"""Scores in real time beside those on final data, on the vintages in `$QFAVAR_DATA/vintages`.

python -m benchmarks.real_time --workers 2
"""

import argparse
import os
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import torch_qfavar as qf
from benchmarks.common import hardware, print_table
from torch_qfavar.evaluation.workers import processes
from torch_qfavar.forecast.loss import TAIL_LEVELS

FINAL, LATEST, FIRST = "Final data", "Real time, latest release", "Real time, first release"
CELL = ["origin", "horizon", "country"]
YARDSTICK = "GARCH"


class Contest(NamedTuple):
    file: str
    countries: tuple[str, ...]
    start: str
    delay: int  # the usual one, which gives the final data their ragged end
    horizons: tuple[int, ...]
    measure: str | None
    model_options: dict[str, Any]


EURO = ("AT", "BE", "DE", "EL", "ES", "FI", "FR", "IT", "NL", "PT")
CONTESTS = {
    "Production": Contest("eurostat_production.csv", EURO, "2021-01", 2, (0, 3, 6, 12), "yoy", {}),
    "GDP": Contest(
        "gdp.csv", ("CHE", "EA", "JP", "US"), "2002Q4", 1, (0, 1, 2, 4), None, {"lags": 2}
    ),
}


def forecasts(name: str, contest: Contest, **options: Any) -> pd.DataFrame:
    """A row for each forecast that all the models made in all three settings."""
    path = Path(os.environ["QFAVAR_DATA"], "vintages", contest.file)
    vintages = qf.read_vintages(path, name, countries=contest.countries)
    vintages = vintages.transform({name: "log_diff"})
    models = {
        "QFAVAR": qf.QFAVAR(**contest.model_options),
        YARDSTICK: qf.PanelGARCH(),
        "QAR": qf.QAR(),
        "Direct": qf.DirectQR(),
        "Historical": qf.Historical(),
    }
    options |= {"start": contest.start, "horizons": contest.horizons, "measure": contest.measure}
    settings: dict[str, dict[str, Any]] = {
        FINAL: {"panel": vintages.latest(), "delays": {name: contest.delay}},
        LATEST: {"panel": vintages, "actual": "latest"},
        FIRST: {"panel": vintages, "actual": "first"},
    }
    frames = [
        qf.backtest(models, quantiles=TAIL_LEVELS, **it, **options).to_frame().assign(setting=key)
        for key, it in settings.items()
    ]
    frame = pd.concat(frames, ignore_index=True)
    complete = len(settings) * len(models) * len(TAIL_LEVELS)
    return frame[frame.groupby(CELL)["value"].transform("size") == complete]


def rows(title: str, frame: pd.DataFrame) -> list[list[str]]:
    """Tail loss over the yardstick's on final data, and the coverage of the 10–90% band."""
    errors, by = frame["actual"] - frame["value"], ["model", "setting"]
    frame = frame.assign(loss=errors * (frame["quantile"] - (errors < 0)), below=errors < 0)
    by_country = frame.groupby([*by, "country"])["loss"].mean()
    loss = np.exp(np.log(by_country).groupby(by).mean())
    below = frame.groupby([*by, "quantile"])["below"].mean().unstack()
    loss, coverage = loss / loss[YARDSTICK, FINAL], below[0.9] - below[0.1]
    return [
        [title if model == "QFAVAR" else "", model]
        + [f"{loss[model, it]:.2f} ({coverage[model, it]:.0%})" for it in (FINAL, LATEST, FIRST)]
        for model in frame["model"].unique()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--every", type=int, default=1, help="periods between origins")
    arguments, table, began = parser.parse_args(), list[list[str]](), time.perf_counter()
    warnings.simplefilter("once")
    # The two real-time settings differ only in their outcomes, so they share their fits.
    with processes(arguments.workers) as executor, tempfile.TemporaryDirectory() as store:
        for name, contest in CONTESTS.items():
            frame = forecasts(name, contest, step=arguments.every, executor=executor, store=store)
            table += rows(name, frame)
            if (pandemic := frame["date"].dt.year.isin((2020, 2021))).any() and name == "GDP":
                table += rows(f"{name} without 2020–21", frame[~pandemic])
    print_table(["Target", "Model", FINAL, LATEST, FIRST], table)
    print(f"\n{time.perf_counter() - began:.0f} s on {hardware()}")


if __name__ == "__main__":
    main()
