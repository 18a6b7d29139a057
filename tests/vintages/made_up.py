"""Made-up releases of a monthly index, and plain pandas answers to questions about them."""

import numpy as np
import pandas as pd

import torch_qfavar as qf

# The day of the month on which each country publishes, and how many months late.
CALENDAR = {"DE": (8, 2), "FR": (10, 2), "PL": (25, 1)}
DATES = pd.period_range("2015-01", "2019-12", freq="M")
NEW_BASE = pd.Timestamp("2019-05-01")


def releases(rebase=0.8, revise=0.004):
    """Columns release, date, country and value. Each release revises its last three months."""
    random, parts = np.random.default_rng(0), []
    cycle = random.normal(size=len(DATES))
    for country, (day, delay) in CALENDAR.items():
        truth = 100 * np.exp(np.cumsum(cycle + random.normal(size=len(DATES))) / 100)
        for month in pd.period_range("2019-01", "2020-01", freq="M"):
            release, known = month.to_timestamp().replace(day=day), month - delay >= DATES
            values = truth[known] * (rebase if release > NEW_BASE else 1)
            values[-3:] *= 1 + revise * random.normal(size=3)
            columns = {"date": DATES[known], "country": country, "value": values}
            parts.append(pd.DataFrame({"release": release, **columns}))
    return pd.concat(parts, ignore_index=True)


def on_day(table, day):
    """Dates by countries, from each one's last release by that day."""
    known = table[table["release"] <= day]
    last = known[known["release"] == known.groupby("country")["release"].transform("max")]
    return last.pivot(index="date", columns="country", values="value")


def nth(table, country, date, number):
    """The whole series in that release of a date. -1 is the latest."""
    own = table[table["country"] == country]
    days = sorted(own.loc[own["date"] == date, "release"])
    day = days[number - 1 if number > 0 else -1]
    return own[own["release"] == day].set_index("date")["value"]


def read(table, folder, kind="log_diff"):
    table.to_csv(folder / "ip.csv", index=False)
    return qf.read_vintages(folder / "ip.csv", indicator="IP").transform({"IP": kind})


def yields():
    """Never revised, and spelled otherwise."""
    values = 2 + np.random.default_rng(1).normal(size=(len(DATES), 4))
    return pd.DataFrame(values, DATES, ["Yield.DEU", "Yield.FRA", "Yield.POL", "Oil"])
