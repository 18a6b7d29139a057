"""A simulated monthly panel with quarterly GDP, whose link to the months is known."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import torch_qfavar as qf

COUNTRIES = ("DE", "FR", "IT", "ES")
SLOPE, NOISE = 0.5, 0.15  # of GDP's monthly growth on production's, and its own quarterly error
CHANGES = {"IP": "log_diff", "GDP": "log_diff", "WORLD": "log_diff"}


def levels(periods=180, seed=0):
    """A wide frame. GDP comes first, and WORLD is a quarterly global."""
    random, shape = np.random.default_rng(seed), (periods, len(COUNTRIES))
    cycle = lfilter([1], [1, -0.4], random.normal(size=(periods, 1)), 0)
    growth = 0.6 * cycle + 0.5 * random.normal(size=shape)
    dates = pd.period_range("2000-01", periods=periods, freq="M")
    ends = dates.month % 3 == 0
    logs = pd.DataFrame(SLOPE * growth.cumsum(0)).rolling(3).mean().to_numpy().copy()
    logs[ends] += NOISE * random.normal(size=shape)[ends].cumsum(0)
    logs[~ends] = np.nan
    rate = 3 + lfilter([0.2], [1, -0.9], random.normal(size=shape) + cycle, 0)
    parts = {
        "GDP": 100 * np.exp(logs / 100),
        "IP": 100 * np.exp(growth.cumsum(0) / 100),
        "Rate": rate,
    }
    columns = {f"{i}.{j}": it[:, n] for i, it in parts.items() for n, j in enumerate(COUNTRIES)}
    world = 50 * np.exp(np.where(ends, random.normal(0, 0.3, periods).cumsum(), np.nan) / 100)
    return pd.DataFrame(columns | {"OIL": random.normal(size=periods), "WORLD": world}, dates)


def published(frame, end, delays=(("IP", 1), ("GDP", 2), ("WORLD", 2))):
    frame = frame.loc[:end].copy()
    for name, delay in delays:
        frame.iloc[-delay:, frame.columns.str.startswith(name)] = np.nan
    return frame


def panel_of(frame):
    return qf.Panel.from_frame(frame, simulated=True).transform(CHANGES)


def fit_of(frame, model=None, method="vb", **options):
    model = model or qf.QFAVAR(lags=2)
    return model.fit(
        panel_of(frame), method, **{"seed": 0, "progress": False, "draws": 50} | options
    )
