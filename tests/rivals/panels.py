"""A small panel of price levels P, rates R and a global G."""

import numpy as np
import pandas as pd

import torch_qfavar as qf


def levels(periods=63, freq="M", seed=0):
    random = np.random.default_rng(seed)
    shocks = random.normal(size=(periods, 7)) + random.normal(size=(periods, 1))
    shocks[:, :3] = 100 * np.exp(0.002 * (1 + shocks[:, :3]).cumsum(0))
    names = [f"{indicator}.{country}" for indicator in "PR" for country in "ABC"]
    return pd.DataFrame(
        shocks, pd.period_range("2010-01", periods=periods, freq=freq), [*names, "G"]
    )


def changes(**options):
    return qf.Panel.from_frame(levels(**options)).transform({"P": "log_diff"})


def one_indicator(values, freq="Q", **shared):
    dates = pd.period_range("1700-01", periods=len(values), freq=freq)
    frame = pd.DataFrame(values, dates).add_prefix("Y.C").assign(**shared)
    return qf.Panel.from_frame(frame)
