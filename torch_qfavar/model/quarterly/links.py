"""From months to quarters: the regressors that the monthly series give a quarterly one."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from torch_qfavar.data.frequencies import QUARTER

# The monthly indicators by country, and then the globals, standardised. NaN is a missing value.
Monthly = Float[ndarray, "month series case"]
Regressors = Float[ndarray, "quarter regressor country case"]

LEAD = 15  # the months that a quarter's regressors reach over
PERSISTENT = 0.75  # the autocorrelation above which a series is taken as a level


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
        weights: Of a regressor on its source's months, the latest first.
    """

    present: Bool[ndarray, "indicator country"]
    columns: Int[ndarray, " country"]
    sources: Int[ndarray, " regressor"]
    weights: Float[ndarray, "regressor month"]

    @classmethod
    def of(
        cls, monthly: Monthly, present: ndarray, columns: ndarray, lag: int, used: ndarray
    ) -> "Links":
        """Changes are added up over `lag` months. A level gives its change, and its average.
        `used` tells which indicators and globals enter."""
        links, count = cls(present, columns, columns, columns), len(present)
        common, rows = links._common(monthly)[..., 0], []
        growth = np.pad(growth_weights(lag), (0, LEAD - lag - 2))
        average = np.pad(np.ones(QUARTER) / QUARTER, (0, LEAD - QUARTER))
        for place in np.flatnonzero(used):
            is_level = _autocorrelation(common[:, place]) > PERSISTENT
            kinds = [np.diff(growth, prepend=0), average] if is_level else [growth]
            own = [common.shape[1] + place] if place < count else []
            rows += [(source, kind) for source in (place, *own) for kind in kinds]
        weights = np.reshape([kind for _, kind in rows], (-1, LEAD))
        return cls(present, columns, np.array([source for source, _ in rows], int), weights)

    def regressors(self, monthly: Monthly, ends: ndarray) -> Regressors:
        """For the quarters that end in these rows. Months before the first are like the first."""
        common, size = self._common(monthly), len(self.sources)
        found = np.empty((len(ends), size, len(self.columns), monthly.shape[-1]))
        national = self._national(monthly)
        for column, (source, weights) in enumerate(zip(self.sources, self.weights, strict=True)):
            if (own := source - common.shape[1]) < 0:
                values = common[:, source, None]
            else:
                values = np.nan_to_num(national[:, own, self.columns] - common[:, own, None])
                values *= ((self.columns >= 0) & self.present[own, self.columns])[:, None]
            lags = np.flatnonzero(weights)
            found[:, column] = sum(weights[it] * values[np.maximum(ends - it, 0)] for it in lags)
        return found

    def _national(self, monthly: Monthly) -> Float[ndarray, "month indicator country case"]:
        return monthly[:, : self.present.size].reshape(len(monthly), *self.present.shape, -1)

    def _common(self, monthly: Monthly) -> Float[ndarray, "month indicator_or_global case"]:
        national = self._national(monthly)
        seen = ~np.isnan(national) & self.present[..., None]
        means = np.sum(national, 2, where=seen) / np.maximum(seen.sum(2), 1)
        return np.concatenate([means, np.nan_to_num(monthly[:, self.present.size :])], 1)


def _autocorrelation(values: ndarray) -> float:
    """Of ranks, which a crisis hardly moves."""
    ranks = values.argsort().argsort() - (len(values) - 1) / 2
    return float(ranks[1:] @ ranks[:-1] / (ranks @ ranks))
