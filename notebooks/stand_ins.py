"""Simulated numbers in the layouts of three providers' downloads, for those who have none yet."""

from pathlib import Path

import numpy as np
import pandas as pd

import torch_qfavar as qf

COUNTRIES = ("DE", "FR", "IT", "ES")


def write(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    panel = qf.datasets.simulated(countries=len(COUNTRIES), periods=360)
    growth, _, rates = (
        pd.DataFrame(it, panel.dates, COUNTRIES) for it in panel.values.swapaxes(0, 1)
    )

    yields = rates.rename(columns="M,MCBY,{}".format).T.round(2)
    yields.to_csv(folder / "eurostat.tsv", sep="\t", index_label="freq,int_rt,geo\\TIME_PERIOD")

    output = (1e5 * np.exp(growth.cumsum() / 1200)).resample("Q").sum().round(1)
    output.index = output.index.strftime("%Y-Q%q").rename("TIME_PERIOD")
    long = output.melt(var_name="geo", value_name="OBS_VALUE", ignore_index=False).reset_index()
    gdp = pd.concat(long.assign(s_adj=adjustment) for adjustment in ("NSA", "SA"))
    columns = ["s_adj", "geo", "TIME_PERIOD", "OBS_VALUE"]
    gdp[columns].to_csv(folder / "eurostat_sdmx.csv", index=False)

    oil = pd.Series(60 * np.exp(0.2 * panel.global_values[:, 1]), panel.dates, name="DCOILBRENTEU")
    oil.resample("D").ffill().round(2).to_csv(folder / "fred.csv", index_label="DATE")
    return folder


def monthly_levels() -> qf.Panel:
    """In the layout of the policy round's file, which has GDP in each quarter's last month."""
    panel = qf.datasets.simulated(countries=len(COUNTRIES), periods=242)
    dates = pd.period_range(end="2025-02", periods=len(panel.dates), freq="M")
    growth, inflation, rates = (
        pd.DataFrame(it, dates, COUNTRIES) for it in panel.values.swapaxes(0, 1)
    )
    output, prices = (100 * np.exp(it.cumsum() / 1200) for it in (growth, inflation))
    gdp = output.rolling(3).mean()[dates.month % 3 == 0].reindex(dates)
    frame = pd.concat({"GDP": gdp, "HICP": prices, "IP": output, "LTIR": rates}, axis=1)
    return qf.Panel.from_frame(frame, simulated=True)
