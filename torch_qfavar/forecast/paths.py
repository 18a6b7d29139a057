"""Simulated paths of a panel's series, with their labels."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from numpy import ndarray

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


def dates_ahead(panel: Panel, horizons: ndarray) -> pd.PeriodIndex:
    return panel.dates[-1:].repeat(len(horizons)) + horizons
