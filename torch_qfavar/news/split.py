"""The paths at a target date under each state of knowledge, and the parts of a change."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from numpy import ndarray

from torch_qfavar.data.frequencies import to_quarter_end
from torch_qfavar.data.measures import Gauges, Measures, as_percent, gauges, log_changes
from torch_qfavar.data.panel import Panel
from torch_qfavar.data.sums import with_sums
from torch_qfavar.forecast.run import lateness
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.news.rebased import Rebasing
from torch_qfavar.news.replay import Filtered, Replay, Replayed
from torch_qfavar.news.vintages import Vintages, check_comparable, deriving_as

REVISIONS, ESTIMATION = "revisions", "re-estimation"
PAIRS, PAIRS_EACH = 1000, 16  # of paths: for each vintage, and for each side of each release

Cells = Float[ndarray, "*batch cell path"]
# A figure of each cell's paths. If told that they are few, it smooths over them.
Statistic = Callable[[Cells, bool], Float[ndarray, "*batch cell figure"]]


class Stages(NamedTuple):
    """Paths of each series at its target date, by the old parameters.

    Attributes:
        few: Some of the paths with all the new data.
        without: The same, with one source's releases a deviation above or below expectation.
        rebasing: The scale and the shift that took the old fit's units to the new base year.
    """

    sources: list[str]
    old: Cells
    revised: Cells
    new: Cells
    few: Cells
    without: Float[ndarray, "source side cell path"]
    rebasing: Float[ndarray, "2 cell 1"]

    def parts(self, statistic: Statistic, change: ndarray) -> Float[ndarray, "source cell figure"]:
        """The sources' parts, then the revisions', and the rest of the change."""
        old, revised, new = (statistic(it, False) for it in (self.old, self.revised, self.new))
        unknown = np.concatenate([self.without[:, 0], self.without[:, 1]], -1)
        own = statistic(np.tile(self.few, 2), True) - statistic(unknown, True)
        # What the releases do only together goes to each by how much was at stake in it.
        stakes = np.abs(np.diff(self.without.mean(-1), axis=1))[:, 0, :, None] + 1e-300
        releases = own + (new - revised - own.sum(0)) * stakes / stakes.sum(0) if len(own) else own
        revisions = revised - old
        return np.concatenate([releases, [revisions, change - releases.sum(0) - revisions]])


def target_horizons(panel: Panel, horizon: int) -> ndarray:
    """By indicator. A quarterly one's is the end of the quarter that holds the horizon."""
    slow = panel._is_quarterly
    return horizon + slow * to_quarter_end(panel.dates[-1].ordinal + horizon)


def stages(
    previous: Posterior,
    panel: Panel,
    horizons: list[int],
    measures: Measures,
    seed: int,
    percent: bool = False,
) -> dict[int, Stages]:
    """For each horizon. The cells are the new panel's series, derived ones too, in its order."""
    check_comparable(previous.sample.whole, panel)
    previous = deriving_as(previous, panel)
    whole, shown = previous.sample.whole, panel._with_derived
    data = Vintages.of(previous.sample, Rebasing.between(whole, panel).on_old_base())
    effects = Rebasing.between(whole._with_derived, shown).effects(measures)
    late = lateness(whole._with_derived.values).max() + len(data.old) - len(whole.dates)
    late = max(data.late().max(), late if whole.derived else 0)
    observed_steps = min(max(int(late) + 1, previous.specification.lags), len(data.old))
    last = int(target_horizons(panel, max(*horizons, 1)).max())
    replay, reader = (
        Replay(previous, observed_steps, last, PAIRS, seed),
        _Reader(whole, shown, horizons, observed_steps),
    )
    then, now = (gauges(it._with_derived, measures) for it in (whole, data.withheld))
    paths = replay.paths(replay.filtered(data.old))
    old = reader.read(paths, then)
    if data.has_revisions:
        paths = replay.paths(replay.filtered(data.revised))
    revised = reader.read(paths, now)
    columns, latest = np.flatnonzero(data.released.any(0)), replay.filtered(data.new)
    new = reader.read(replay.paths(latest), now) if len(columns) else revised
    varied = _one_by_one(replay, latest, data.released[-observed_steps:], paths)
    each = reader.read(varied, now).reshape(*old.shape[:2], -1, 2 * PAIRS_EACH)
    without = each[:, :, 1:].reshape(*old.shape[:2], len(columns), 2, 2 * PAIRS_EACH)
    sources, parts = [data.names[it] for it in columns], (old, revised, new, each[:, :, 0])
    rebased = [effects[0] * it + effects[1] for it in (*parts, without.transpose(0, 2, 3, 1, 4))]
    if percent:
        logs = log_changes(shown, measures)[shown.present][:, None]
        rebased = [as_percent(it, logs) for it in rebased]
    return {
        horizon: Stages._make([sources, *(it[at] for it in rebased), effects])
        for at, horizon in enumerate(horizons)
    }


def _one_by_one(
    replay: Replay, latest: Filtered, released: Bool[ndarray, "period column"], before: Replayed
) -> Replayed:
    """With all the data, and then with each source's releases above and below expectation."""
    low, middle, high = np.quantile(before.filled, [0.16, 0.5, 0.84], -1)
    actual, places = latest.table[-len(released) :], np.arange(released.shape[1])
    versions = [
        np.where(released & (places == column), middle + side * (high - low) / 2, actual)
        for column in np.flatnonzero(released.any(0))
        for side in (1, -1)
    ]
    return replay.paths(latest, np.stack([actual, *versions], -1), PAIRS_EACH)


class _Reader:
    """Takes paths on the old panel's axes to the targets of the new one's series."""

    def __init__(self, old: Panel, new: Panel, horizons: list[int], observed_steps: int) -> None:
        self._fitted, old = old, old._with_derived
        rows, columns = np.nonzero(new.present)
        self._rows = pd.Index(old.indicators).get_indexer(new.indicators)[rows]
        self._columns = pd.Index(old.countries).get_indexer(new.countries)[columns]
        self._steps = np.array(
            [observed_steps - 1 + target_horizons(new, it)[rows] for it in horizons]
        )
        self._first = new.dates[-1].ordinal + 1 - observed_steps

    def read(self, paths: Replayed, found: Gauges) -> Float[ndarray, "horizon cell path"]:
        fitted, present = self._fitted, self._fitted._with_derived.present
        series = np.zeros((len(paths.series), *present.shape, paths.series.shape[-1]))
        series[:, present] = with_sums(fitted, paths.series[:, fitted.present])
        for cell, gauge in found.items():
            first = gauge.dates[gauge.last].ordinal + gauge.span - self._first
            own = series[first :: gauge.span, *cell]
            own[:] = gauge.along(own)
        return series[self._steps, self._rows, self._columns]
