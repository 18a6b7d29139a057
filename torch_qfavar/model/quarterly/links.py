"""From months to quarters: the regressors that the monthly series give a quarterly one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from numpy import ndarray
from torch import Tensor

from torch_qfavar.data.frequencies import QUARTER

# Standardised. NaN is a missing value.
Series = Float[Tensor, "indicator country case"]
Globals = Float[Tensor, "global case"]
Regressors = Float[Tensor, "regressor country case"]

_LONGEST = 15  # the months that a change on the year before reaches over


def growth_weights(lag: int) -> Float[ndarray, " month"]:
    """On monthly changes, the latest first, for the change in a quarter's average over so many
    months. Over three, these are Mariano and Murasawa's (1, 2, 3, 2, 1) / 3."""
    return np.convolve(np.ones(QUARTER), np.ones(lag)) / QUARTER


class Links(NamedTuple):
    """Each monthly indicator gives its countries' mean, which is its factor, and each country's
    distance from that. A global gives itself.

    Attributes:
        present: The monthly series that exist.
        columns: Each quarterly country's place among the monthly ones, or −1.
        sources: Of each regressor, among the means, the globals and then the distances.
        weights: Of a regressor on its source's months, the latest first.
    """

    present: Bool[Tensor, "indicator country"]
    columns: Int[Tensor, " country"]
    sources: Int[Tensor, " regressor"]
    weights: Float[Tensor, "regressor month"]

    @classmethod
    def of(
        cls, present: ndarray, columns: ndarray, lag: int, used: ndarray, is_level: ndarray
    ) -> "Links":
        """Changes are added up over `lag` months. A level gives its change, and its average.
        `used` tells which indicators and globals enter."""
        growth, rows = np.pad(growth_weights(lag), (0, _LONGEST - lag - 2)), []
        average = np.pad(np.ones(QUARTER) / QUARTER, (0, _LONGEST - QUARTER))
        for place in np.flatnonzero(used):
            kinds = [np.diff(growth, prepend=0), average] if is_level[place] else [growth]
            own = [len(used) + place] if place < len(present) else []
            rows += [(source, kind) for source in (place, *own) for kind in kinds]
        weights = np.reshape([kind for _, kind in rows], (-1, _LONGEST))[:, : lag + QUARTER]
        sources = np.array([source for source, _ in rows], int)
        return cls(*map(torch.tensor, (present, columns, sources, weights)))

    def month(self, series: Series, globals: Globals) -> Regressors:
        """Each regressor's source in one month."""
        common = means_and_globals(series, globals, self.present)
        has_own = (self.columns >= 0) & self.present[:, self.columns]
        distances = (series[:, self.columns] - common[: len(series), None]).nan_to_num()
        every = [common[:, None].expand(-1, len(self.columns), -1), distances * has_own[..., None]]
        return torch.cat(every)[self.sources]

    def regressors(self, months: Sequence[Regressors]) -> Regressors:
        """Of the quarter that ends with the first of these months. The others precede it."""
        total = self.weights[:, 0, None, None] * months[0]
        for weights, month in zip(self.weights.T[1:], months[1:], strict=True):
            total = total.addcmul(weights[:, None, None], month)
        return total

    def months_up_to(self, rows: ndarray, series: Series, globals: Globals) -> list[Regressors]:
        """From a sample whose cases are its months. Months before the first are like the first."""
        every = self.month(series, globals)
        return [every[..., np.maximum(rows - lag, 0)] for lag in range(self.weights.shape[1])]


def means_and_globals(
    series: Series, globals: Globals, present: Tensor
) -> Float[Tensor, "indicator_or_global case"]:
    seen = ~series.isnan() & present[..., None]
    means = series.where(seen, 0).sum(1) / seen.sum(1).clamp_min(1)
    return torch.cat([means, globals.nan_to_num()])


def autocorrelations(values: Float[ndarray, "series time"]) -> Float[ndarray, " series"]:
    """Of ranks, which a crisis hardly moves."""
    ranks = values.argsort().argsort() - (values.shape[1] - 1) / 2
    return (ranks[:, 1:] * ranks[:, :-1]).sum(1) / (ranks**2).sum(1)
