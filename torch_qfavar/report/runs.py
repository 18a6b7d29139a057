"""history.csv: the headline figures of each run that wrote to a folder."""

from pathlib import Path

import pandas as pd

from torch_qfavar.data.panel import Panel
from torch_qfavar.data.writers import unguarded
from torch_qfavar.errors import InputError

FIGURES = ["at_risk", "median", "probability"]
_TEXT = ["data_to", "date", "indicator", "country", "tail", "unit", "data"]
_COLUMNS = [
    "data_to",
    "date",
    "horizon",
    "indicator",
    "country",
    "tail",
    "quantile",
    *FIGURES,
    "unit",
    "data",
]


def of_this_run(risk: pd.DataFrame, history: Panel) -> pd.DataFrame:
    units = risk["indicator"].map(lambda name: history.units.get(name, "").partition(" since ")[0])
    labels = {
        "data_to": str(history.dates[-1]),
        "data": "simulated" if history.simulated else "observed",
    }
    return risk.astype({"date": str}).assign(unit=units, **labels)[_COLUMNS]


def extended(file: Path, rows: pd.DataFrame) -> pd.DataFrame:
    """A run replaces the rows that an earlier one gave the same series from the same last date."""
    if not file.exists():
        return rows
    try:
        earlier = pd.read_csv(
            file, converters=dict.fromkeys(_TEXT, unguarded) | dict.fromkeys(FIGURES, float)
        )
        earlier = earlier[_COLUMNS].astype(
            dict.fromkeys(["quantile", *FIGURES], float) | {"horizon": int}
        )
    except (OSError, ValueError, KeyError):
        raise InputError(
            f"{file} is not a history of runs, so it is left as it is. Move it away."
        ) from None
    keys = ["data_to", "indicator", "country", "data"]
    stays = ~earlier.set_index(keys).index.isin(rows.set_index(keys).index)
    return pd.concat([earlier[stays], rows]).sort_values(
        "data_to", kind="stable", ignore_index=True
    )


def comparable(history: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows that measure what this run's do."""
    return history.merge(
        rows[["horizon", "indicator", "country", "tail", "quantile", "unit", "data"]]
    )
