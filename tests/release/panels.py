"""The simulated panels on which numbers were recorded."""

import numpy as np

import torch_qfavar as qf
from tests.release import records


def whole():
    return _panel(records.frame())


def earlier():
    return _panel(records.frame().iloc[:-3])


def ragged():
    """A late start, a hole, early ends, an absent series and missing globals."""
    frame = records.frame().drop(columns="Inflation.C4")
    dates = frame.index
    frame.loc[dates[:5], "Growth.C2"] = np.nan
    frame.loc[dates[14:17], "Inflation.C1"] = np.nan
    frame.loc[dates[-2:], "Growth.C1"] = np.nan
    frame.loc[dates[[0, 9, -1]], "FCI"] = np.nan
    return _panel(frame)


def _panel(frame):
    return qf.Panel.from_frame(frame, name="Release", units={"Growth": "% y/y"}, simulated=True)
