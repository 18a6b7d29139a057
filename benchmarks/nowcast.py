"""Nowcasts of GDP in each month of its quarter, beside a quarterly model and DynamicFactorMQ.

python -m benchmarks.nowcast [--workers 2] [--no-statsmodels]

Ratios are geometric means over countries. The data are one late vintage, cut by the delays.
"""

import os
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

import torch_qfavar as qf
from benchmarks import common
from torch_qfavar.data.window import read_delays, visible
from torch_qfavar.evaluation.workers import processes
from torch_qfavar.forecast.loss import pinball

DELAYS = {"HICP": 1, "IP": 2, "GDP": 2}
CHANGES = dict.fromkeys(("HICP", "IP", "GDP"), "log_diff")
START = pd.Period("2012-01", "M")
YEAR_AHEAD = (12, 13, 14)  # the same quarter of the next year, from each month of this one
KEY = ["quarter", "country"]


def levels(freq: str | None = None) -> qf.Panel:
    return qf.read_panel(Path(os.environ["QFAVAR_DATA"], "panels/ea_md_monthly.csv"), freq=freq)


def of_gdp(result: Any) -> pd.DataFrame:
    frame = result.select(indicators="GDP").to_frame()
    frame["quarter"] = frame["date"].dt.asfreq("Q")
    index = ["horizon", *KEY, "actual"]
    return frame.pivot(index=index, columns="quantile", values="value").reset_index()


def dynamic_factor_model(panel: qf.Panel) -> Iterator[pd.DataFrame]:
    """It needs stationary series, so it gets the yields' changes. There is a factor of all series,
    and one of production and GDP. EM runs afresh every second January."""
    delays, fitted = read_delays(DELAYS, panel), None
    for row in range(panel.dates.get_loc(START), len(panel.dates)):
        data, date = visible(panel, row, None, False, delays).to_frame(), panel.dates[row]
        data = data.reindex(pd.period_range(data.index[0], date.asfreq("Q").asfreq("M")))
        gdp, yields = data.filter(like="GDP."), data.filter(like="LTIR.")
        monthly = data.drop(columns=gdp.columns).assign(**yields.diff())
        quarterly = gdp.resample("Q").last()
        if (date - START).n % 24 == 0:
            factors = {it: ["all", *["real"] * it.startswith(("IP", "GDP"))] for it in data}
            model = DynamicFactorMQ(monthly, endog_quarterly=quarterly, factors=factors)
            fitted = model.fit(maxiter=50, disp=False)
        assert fitted
        applied = fitted.apply(monthly, endog_quarterly=quarterly, retain_standardization=True)
        found = applied.predict(start=data.index[-1], information_set="smoothed")[gdp.columns]
        yield pd.DataFrame(
            {
                "horizon": -date.month % 3,
                "quarter": date.asfreq("Q"),
                "country": gdp.columns.str.removeprefix("GDP."),
                "rival": found.iloc[-1].to_numpy(),
            }
        )


def scored(frame: pd.DataFrame) -> pd.DataFrame:
    tails = np.array([0.1, 0.9])
    loss = pinball(frame[tails].to_numpy(), frame[["actual"]].to_numpy(), tails).mean(1)
    inside = frame["actual"].between(frame[0.1], frame[0.9])
    return frame.assign(loss=loss, inside=inside, error=frame["actual"] - frame[0.5])


def ratio(frame: pd.DataFrame, top: pd.Series, bottom: pd.Series, power: float = 1) -> str:
    """With the worst country's."""
    each = top.groupby(frame["country"]).mean() / bottom.groupby(frame["country"]).mean()
    return f"{np.exp(np.log(each).mean()) ** power:.3f} ({each.max() ** power:.2f})"


def rows(frame: pd.DataFrame) -> Iterator[list[str]]:
    for sample, kept in {
        "All": frame,
        "Without 2020": frame[frame["quarter"].dt.year != 2020],
    }.items():
        for month in (1, 2, 3):
            own = kept[kept["horizon"] == 3 - month]
            cells = [ratio(own, own["loss"], own["quarterly"]), f"{own['inside'].mean():.0%}"]
            if "rival" in own:
                ours, theirs = own["error"].abs(), (own["actual"] - own["rival"]).abs()
                cells += [ratio(own, ours**2, theirs**2, 0.5), ratio(own, ours, theirs)]
            yield [sample, str(month), *cells]


def breaches(results: dict[str, Any]) -> Iterator[list[str]]:
    """A year ahead, from every origin."""
    for measure, result in results.items():
        frame = of_gdp(result).query("horizon >= 12")
        calm = ~frame["quarter"].dt.year.isin([2020, 2021])
        for sample, kept in {"All": frame, "Without 2020–21": frame[calm]}.items():
            tails = kept["actual"] < kept[0.1], kept["actual"] > kept[0.9]
            yield [measure, sample, *(f"{it.mean():.1%}" for it in tails)]


@click.command()
@click.option("--workers", type=click.IntRange(1), default=1, show_default=True)
@click.option("--statsmodels/--no-statsmodels", default=True)
def main(workers: int, statsmodels: bool) -> None:
    warnings.simplefilter("ignore")
    panel, began = levels().transform(CHANGES), time.perf_counter()
    with processes(workers) as pool:
        how: dict[str, Any] = {"executor": pool, "progress": False}
        monthly = partial(qf.backtest, qf.QFAVAR(), panel, START, delays=DELAYS, **how)
        mixed = monthly(horizons=(0, 1, 2, *YEAR_AHEAD))
        print(f"{common.hardware()}. QFAVAR by VB: {time.perf_counter() - began:.0f} s")
        yearly = monthly(horizons=YEAR_AHEAD, measure="yoy")
        slow = qf.backtest(qf.QFAVAR(lags=2), levels("Q").transform(CHANGES), "2011Q4", 1, 1, **how)
    quarterly = scored(of_gdp(slow)).rename(columns={"loss": "quarterly"})[[*KEY, "quarterly"]]
    frame, began = scored(of_gdp(mixed).query("horizon < 3")).merge(quarterly), time.perf_counter()
    header = ["Quarters", "Month", "Tail loss over the quarterly model's (worst)", "Coverage"]
    if statsmodels:
        frame = frame.merge(pd.concat(dynamic_factor_model(panel)))
        print(f"DynamicFactorMQ: {time.perf_counter() - began:.0f} s")
        header += ["RMSE over DynamicFactorMQ's", "Absolute error, the same"]
    common.print_table(header, rows(frame))
    header = ["A year ahead", "Quarters", "Below the 10% quantile", "Above the 90% one"]
    common.print_table(header, breaches({"q/q": mixed, "y/y": yearly}))


if __name__ == "__main__":
    main()
