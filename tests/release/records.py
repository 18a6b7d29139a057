"""Where release 1's records and fixtures are, and how to read them."""

import gzip
import json
from functools import cache
from pathlib import Path

import pandas as pd

FOLDER = Path(__file__).parent / "v1"


@cache
def read(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def frame():
    """A simulated panel. It is kept as a file, so that the simulator is free to change."""
    table = pd.read_csv(FOLDER / "panel.csv", index_col=0)
    return table.set_axis(pd.PeriodIndex(table.index, freq="Q"))


def unpack(name, folder):
    """A copy of a saved fit. They are kept gzipped, since most of a small one is padding."""
    path = folder / f"{name}.nc"
    path.write_bytes(gzip.decompress((FOLDER / f"{name}.nc.gz").read_bytes()))
    return path
