"""Weighted averages of countries, path by path."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy import ndarray

from torch_qfavar import checks
from torch_qfavar.data.frames import series_name
from torch_qfavar.data.messages import warn
from torch_qfavar.data.panel import Panel
from torch_qfavar.errors import InputError
from torch_qfavar.forecast.table import PathTable


def read_weights(given: Any, panel: Panel) -> Float[ndarray, "indicator country"]:
    """Each indicator's weights sum to one over its countries, or are zero if it has none."""
    if given is None:
        countries = panel.present & panel._is_country
        return countries / countries.sum(1, keepdims=True).clip(1)
    if not isinstance(given, Mapping | pd.Series):
        raise InputError("weights must map countries to numbers, such as {'DE': 3, 'FR': 2}.")
    by_country = np.zeros(len(panel.countries))
    for country, weight in given.items():
        if country not in panel.countries:
            known = ", ".join(panel.countries)
            raise InputError(f"weights name {country!r}, which is not one of: {known}.")
        by_country[panel.countries.index(country)] = checks.finite_number(
            f"The weight of {country}", weight
        )
    if (by_country < 0).any() or not by_country.any():
        raise InputError("weights must not be negative, and at least one must be above zero.")
    if lacking := np.argwhere(~panel.present & (by_country > 0)).tolist():
        absent = ", ".join(series_name(panel.indicators[i], panel.countries[j]) for i, j in lacking)
        warn(f"The panel lacks {absent}, so the other countries' weights are scaled up there.")
    weights = by_country * panel.present
    total = weights.sum(1, keepdims=True)
    return weights / np.where(total > 0, total, 1)


def aggregate_panel(panel: Panel, weights: ndarray, name: str) -> Panel:
    """The weighted average, in the periods in which all its countries are observed."""
    kept = weights.any(1)
    values = np.where(weights > 0, panel.values * weights, 0).sum(2, keepdims=True)
    if (short := kept & ((~np.isnan(values)).sum((0, 2)) < 2)).any():
        raise InputError(
            f"The countries of {panel.indicators[short.argmax()]!r} are observed together in "
            "fewer than two periods. Leave the shortest out of weights."
        )
    return Panel(
        dates=panel.dates,
        indicators=np.array(panel.indicators, object)[kept],
        countries=[name],
        values=values[:, kept],
        units={key: unit for key, unit in panel.units.items() if key in panel.indicators},
        simulated=panel.simulated,
        frequencies={
            name: panel.frequencies[name] for name in np.array(panel.indicators, object)[kept]
        },
    )


def aggregate(table: PathTable, weights: ndarray, onto: Panel) -> PathTable:
    """Average each path over countries. In a nowcast, those already observed enter as they are."""
    panel, rows = table.panel, np.flatnonzero(weights.any(1))
    observed = np.full(table.present.shape, np.nan)
    past = table.horizons <= 0
    observed[past] = panel.values[table.horizons[past] - 1]
    drawn = table.present & (weights > 0)
    known = np.where(drawn | (weights == 0), 0, observed * weights).sum(2)
    # A gap inside one country's data breaks the run of dates, and only the last run is kept.
    unbroken = np.logical_and.accumulate(~(np.isnan(known) & drawn.any(2))[::-1])[::-1]
    present = (drawn.any(2) & unbroken)[:, rows]
    samples = np.empty((present.sum(), table.samples.shape[-1]))
    for sample, (date, position) in zip(samples, np.argwhere(present), strict=True):
        row = rows[position]
        shares = weights[row, table.present[date, row]]
        sample[:] = known[date, row] + shares @ table.paths(date, row)
    return replace(table, panel=onto, present=present[..., None], samples=samples)
