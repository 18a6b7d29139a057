"""Predictions of a panel's series, with their labels, from a model or a rival."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from numpy import ndarray

from torch_qfavar.data.frequencies import QUARTER, to_quarter_end
from torch_qfavar.data.panel import Panel
from torch_qfavar.model.specification import ForecastMethod
from torch_qfavar.results.labelled import Block, LabelledDraws

_BLOCK_CELLS = 64


@dataclass(frozen=True, eq=False)
class PathTable:
    """Predictions for some (date, indicator, country) cells, in the data's units.

    Attributes:
        horizons: Of each date: periods after the panel's last.
        present: The cells predicted.
        samples: Simulated paths, chain after chain, with a row for each cell that is present.
            For the plug-in, each posterior draw's quantiles.
        exploded: How many paths were held at `BOUND`.
    """

    panel: Panel
    method: ForecastMethod
    quantiles: tuple[float, ...]
    chains: int
    exploded: int
    horizons: ndarray
    present: Bool[ndarray, "date indicator country"]
    samples: Float[ndarray, "cell *quantile path"]

    @property
    def axes(self) -> dict[str, pd.Index]:
        return {
            "date": dates_ahead(self.panel, self.horizons),
            "indicator": pd.Index(self.panel.indicators),
            "country": pd.Index(self.panel.countries),
        }

    @property
    def draws(self) -> LabelledDraws:
        levels = {"quantile": pd.Index(self.quantiles)} if self.method == "plugin" else {}
        count = self.samples.shape[-1] // self.chains
        return LabelledDraws(self.axes | levels, self.chains, count, self.blocks)

    @cached_property
    def rows(self) -> ndarray:
        """Each present cell's row of `samples`."""
        return (self.present.cumsum() - 1).reshape(self.present.shape)

    def blocks(self) -> Iterator[Block]:
        cells = np.nonzero(self.present)
        for start in range(0, len(self.samples), _BLOCK_CELLS):
            rows = slice(start, start + _BLOCK_CELLS)
            yield tuple(axis[rows] for axis in cells), self.samples[rows]

    def values(self) -> Float[ndarray, "date indicator country quantile"]:
        """Predictive quantiles. Medians of sorted values are sorted, so no plug-ins cross."""
        if self.method == "plugin":
            return self.draws.quantiles([0.5])[..., 0]
        return self.draws.quantiles(self.quantiles)

    def paths(self, date: int, indicator: int) -> Float[ndarray, "country path"]:
        """The paths of the countries that are present."""
        return self.samples[self.rows[date, indicator, self.present[date, indicator]]]

    def cells_of(self, indicator: int, country: int) -> ndarray:
        """One series' rows of `samples`, in order of date."""
        return self.rows[self.present[:, indicator, country], indicator, country]

    def only(self, kept: Bool[ndarray, "#date #indicator #country"]) -> "PathTable":
        present = self.present & kept
        if present.sum() == len(self.samples):
            return self
        return replace(self, present=present, samples=self.samples[self.rows[present]])

    def after(self, nowcast: "PathTable") -> "PathTable":
        """One table of a nowcast and this forecast."""
        if not len(nowcast.horizons):
            return self
        parts = ("horizons", "present", "samples")
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(nowcast, name), getattr(self, name)]) for name in parts
        }
        return replace(self, **joined)

    def split(self, first: int | None = None) -> tuple["PathTable", "PathTable"]:
        """The forecast, and the nowcast from its `first` horizon on."""

        def part(start: int, stop: int) -> "PathTable":
            rows = slice(self.present[:start].sum(), self.present[:stop].sum())
            horizons, present = self.horizons[start:stop], self.present[start:stop]
            return replace(self, horizons=horizons, present=present, samples=self.samples[rows])

        now = int((self.horizons <= 0).sum())
        skipped = 0 if first is None else int((self.horizons[:now] < first).sum())
        return part(now, len(self.horizons)), part(skipped, now)


def dates_ahead(panel: Panel, horizons: ndarray) -> pd.PeriodIndex:
    return panel.dates[-1:].repeat(len(horizons)) + horizons


def is_annual(panel: Panel, row: int, column: int) -> bool:
    """Whether a series of a faster panel has a value once a year, as an annual average does."""
    seen = np.flatnonzero(~np.isnan(panel.values[:, row, column]))
    return bool(len(seen) > 1 and np.diff(seen).min() == panel.periods_per_year > 1)


def plotted_dates(dates: pd.PeriodIndex, panel: Panel, row: int, column: int) -> pd.PeriodIndex:
    """A year's average is dated by the year, and not by its last month."""
    return dates.asfreq("Y") if is_annual(panel, row, column) else dates


def merged(panel: Panel, parts: Sequence[PathTable]) -> PathTable:
    """Tables of different series, on the axes of a panel that has them all. The first table's
    dates run on to the last."""
    first = min(int(it.horizons[it.present.any((1, 2))].min(initial=1)) for it in parts)
    horizons = np.arange(min(first, parts[0].horizons[0]), parts[0].horizons[-1] + 1)
    present, places = np.zeros((len(horizons), *panel.present.shape), bool), []
    for part in parts:
        dates, rows, columns = np.nonzero(part.present)
        rows = pd.Index(panel.indicators).get_indexer(part.panel.indicators)[rows]
        columns = pd.Index(panel.countries).get_indexer(part.panel.countries)[columns]
        cells = (part.horizons[dates] - horizons[0], rows, columns)
        present[cells] = True
        places.append(np.ravel_multi_index(cells, present.shape))
    samples = np.concatenate([part.samples for part in parts])[np.concatenate(places).argsort()]
    return replace(parts[0], panel=panel, horizons=horizons, present=present, samples=samples)


def by_month(table: PathTable, horizon: int) -> PathTable:
    """Up to the horizon, with a quarterly series' paths in each month of their quarter."""
    panel, horizons = table.panel, np.arange(table.horizons[0] + 1 - QUARTER, horizon + 1)
    slow = panel._is_quarterly
    later = np.outer(to_quarter_end(panel.dates[-1].ordinal + horizons), slow)
    dates = (horizons - table.horizons[0])[:, None] + later
    cells = (dates.clip(0), np.arange(len(slow)))
    present = table.present[cells] & (dates >= 0)[..., None]
    samples = table.samples[table.rows[cells][present]]
    return replace(table, horizons=horizons, present=present, samples=samples)
