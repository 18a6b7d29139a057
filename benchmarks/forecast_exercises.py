"""The paper's forecast exercises, and checks of calibration, as Markdown tables.

    python -m benchmarks.forecast_exercises [--step 12] [--cache DIR] [--workers N]

Every model is fitted by variational Bayes, at origins from half the sample on. QFAVAR_DATA must
hold panels/euro11_monthly.csv. Figures are saved in --figures. The cache knows the data and the
models' settings, but not the code: empty it after changing an estimator.
"""

import argparse
import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import torch_qfavar as qf
from benchmarks.common import SEVEN_LEVELS, hardware, print_table
from torch_qfavar.evaluation.result import Backtest
from torch_qfavar.evaluation.workers import processes
from torch_qfavar.forecast.plots import draw_densities
from torch_qfavar.results.canvas import INK, Canvas, label_panel

TAILS = (0.1, 0.9)
HORIZONS = (1, 6, 12, 24)
PAPER = "QFAVAR.paper()"
# The paper's benchmark is its own specification with normal errors, and so is also a plug-in.
PAPER_FAVAR = "FAVAR.paper()"

Run = Callable[..., Backtest]


class Data(NamedTuple):
    name: str
    panel: qf.Panel
    targets: tuple[str, str]  # inflation and output
    density_date: str


def load(name: str) -> Data:
    if name == "euro_area":
        return Data(name, qf.datasets.euro_area(), ("HICP", "IP"), "2022-01")
    if not os.environ.get("QFAVAR_DATA"):
        raise SystemExit("Set QFAVAR_DATA to a folder with panels/euro11_monthly.csv.")
    panel = qf.read_panel(Path(os.environ["QFAVAR_DATA"], "panels", "euro11_monthly.csv"))
    return Data(name, panel, ("p", "ip"), str(panel.dates[-1]))  # it ends before January 2022


def show(title: str, table: pd.DataFrame, style: str = "{:.3f}") -> None:
    def text(cell: Any) -> str:
        if isinstance(cell, tuple):
            return ", ".join(map(str, cell))
        return style.format(cell) if isinstance(cell, float) else str(cell)

    print(f"\n### {title}")
    corner = ", ".join(table.index.names)
    rows = (
        [str(key) if isinstance(key, float) else text(key), *map(text, row)]
        for key, *row in table.itertuples()
    )
    print_table([corner, *map(text, table.columns)], rows)


def by_horizon(frame: pd.DataFrame, *rows: str, value: str = "value") -> pd.DataFrame:
    table = frame.pivot_table(value, list(rows), "horizon", sort=False)
    return table.rename(columns="h = {}".format)


def calibration(result: Backtest) -> None:
    show("Coverage of the 10–90% band", by_horizon(result.coverage(), "model"), "{:.1%}")
    by = ("model", "indicator", "horizon")
    own = result.select(models="QFAVAR").coverage(by=by)
    show("The QFAVAR's coverage, by indicator", by_horizon(own, "indicator"), "{:.1%}")
    losses = by_horizon(result.pinball(TAILS), "model")
    losses["All"] = result.pinball(TAILS, by="model").set_index("model")["value"]
    show("Mean pinball loss at 0.1 and 0.9, in standard deviations", losses)
    show("The QFAVAR's loss over each rival's", losses.loc["QFAVAR"] / losses.drop("QFAVAR"))
    show("The loss by indicator", by_horizon(result.pinball(TAILS, by), "indicator", "model"))
    show("CRPS, in standard deviations", by_horizon(result.crps(), "model"))


def t_statistics(result: Backtest, model: str, benchmark: str) -> None:
    by = ("indicator", "country", "quantile", "horizon")
    tests = result.compare(model, benchmark, TAILS, by)
    table = tests.pivot_table("statistic", list(by[:2]), list(by[2:]), sort=False)
    table.columns = [f"q = {level}, h = {horizon}" for level, horizon in table.columns]
    show(f"t-statistics of {model} against {benchmark}; negative favours {model}", table, "{:.2f}")
    significant, better = tests["p_value"] < 0.05, tests["statistic"] < 0
    print(
        f"\nOf {len(tests)} statistics, {better.sum()} are negative. At the 5% level, "
        f"{(significant & better).sum()} favour {model} and {(significant & ~better).sum()} "
        f"favour {benchmark}."
    )


def joint_tails(result: Backtest) -> None:
    own, by = result.select(models="QFAVAR"), ("indicator", "horizon")
    half = (own.to_frame()["country"].nunique() + 1) // 2
    frame = pd.concat(
        own.joint_tails(level, count, by).assign(tail=level, at_least=count)
        for level in TAILS
        for count in (1, half)
    )
    percent = "{:.1%}".format
    frame["value"] = frame["predicted"].map(percent) + " / " + frame["observed"].map(percent)
    table = frame.pivot(index=["indicator", "tail", "at_least"], columns="horizon", values="value")
    title = "So many countries in their own tail at once: predicted / observed"
    show(title, table.rename(columns="h = {}".format))


def cumulative_scores(run: Run, data: Data, figures: Path) -> None:
    rivals = {"QAR": qf.QAR(), "QAR-X": qf.QAR(exogenous=True)}
    for kind, make in (("default", lambda model: model), ("paper", lambda model: model.paper)):
        models = {"QFAVAR": make(qf.QFAVAR)(lags=1), "QDFM": make(qf.QDFM)(lags=1), **rivals}
        result = run(models).select(indicators=data.targets)
        by = ["horizon", "indicator", "quantile", "model"]
        totals = result.cumulative_loss(TAILS, by).groupby(by, sort=False)["value"].last()
        title = f"Cumulative pinball loss at p = 1, mean over countries ({kind} specification)"
        show(title, totals.unstack("model")[list(models)], "{:.2f}")
        figure = result.select(horizons=1).plot(TAILS, ("indicator", "quantile"), figure=Figure())
        figure.savefig(figures / f"{data.name}_cumulative_{kind}.png", dpi=120)


def densities(data: Data, figures: Path) -> None:
    date = pd.Period(data.density_date, data.panel.dates.freq)
    models = {
        "QFAVAR": qf.QFAVAR(SEVEN_LEVELS),
        "FAVAR": qf.FAVAR(SEVEN_LEVELS),
        PAPER: qf.QFAVAR.paper(SEVEN_LEVELS),
        PAPER_FAVAR: qf.FAVAR.paper(SEVEN_LEVELS),
    }
    seen, actual = data.panel.select(end=date - 1), data.panel.to_frame().loc[date]
    forecasts = {
        name: model.fit(seen, "vb", seed=0, progress=False).forecast(1)
        for name, model in models.items()
    }
    rows = {}
    for indicator in data.targets:
        canvas = Canvas.open(len(seen.countries), figure=Figure())
        unit = seen.units.get(indicator, "units of the data")
        for axes, country in zip(canvas.axes, seen.countries, strict=True):
            outcome, curves = actual[f"{indicator}.{country}"], {}
            frame = forecasts["QFAVAR"].to_frame().set_index(["indicator", "country", "quantile"])
            row = {
                f"Q{level:g}": frame["value"][indicator, country, level] for level in SEVEN_LEVELS
            }
            row["Outcome"] = outcome
            for name, forecast in forecasts.items():
                density = forecast.density(indicator, country, method="kernel")
                curves[name] = tuple(np.transpose(density.to_frame()[["x", "value"]].to_numpy()))
                row[name] = density.to_frame(outcome)["value"].item()
            rows[indicator, country] = row
            draw_densities(axes, curves, unit)
            axes.axvline(outcome, color=INK, linestyle="--", linewidth=1, label="Outcome")
            label_panel(axes, f"{indicator}, {country}", "density")
        figure = canvas.finish(f"One-month-ahead densities for {date}", simulated=False)
        figure.savefig(figures / f"{data.name}_densities_{indicator}.png", dpi=120)
    title = f"{date}: the QFAVAR's seven quantiles, and each model's kernel density at the outcome"
    show(title, pd.DataFrame(rows).T.rename_axis(["indicator", "country"]), "{:.2f}")


def exercises(run: Run, data: Data, parts: list[str], figures: Path) -> None:
    if "calibration" in parts:
        models = {"QFAVAR": qf.QFAVAR(), "FAVAR": qf.FAVAR(), "QAR": qf.QAR()}
        paper = {PAPER: qf.QFAVAR.paper(), PAPER_FAVAR: qf.FAVAR.paper()}
        result = run(models | paper).select(indicators=data.targets)
        print(f"\n```\n{result!r}\n```")
        calibration(result)
        t_statistics(result, "QFAVAR", "FAVAR")
        t_statistics(result, PAPER, PAPER_FAVAR)
        joint_tails(result)
    if "cumulative" in parts:
        cumulative_scores(run, data, figures)
    if "densities" in parts:
        densities(data, figures)


def main() -> None:
    panels, parts = ["euro_area", "euro11"], ["calibration", "cumulative", "densities"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--step", type=int, default=1, help="months between origins")
    parser.add_argument("--cache", type=Path, help="keep finished origins here, and resume")
    parser.add_argument("--workers", type=int, default=1, help="processes")
    parser.add_argument("--figures", type=Path, default=Path("out/forecast_exercises"))
    parser.add_argument("--panels", nargs="+", choices=panels, default=panels)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    arguments.figures.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", qf.DataWarning)
    print(f"Months between origins: {arguments.step}. {hardware()}")
    with processes(arguments.workers) as pool:
        for data in map(load, arguments.panels):
            print(f"\n## {data.name}")
            options = {"step": arguments.step, "executor": pool, "store": arguments.cache}
            run = partial(qf.backtest, panel=data.panel, horizons=HORIZONS, seed=0, **options)
            exercises(run, data, arguments.parts, arguments.figures)


if __name__ == "__main__":
    main()
