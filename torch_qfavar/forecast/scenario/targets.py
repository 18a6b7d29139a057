"""What a condition names, and its value there as a weighted sum of the model's own variable."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from torch_qfavar.data.frames import series_name
from torch_qfavar.data.gauge import AVERAGES, MEASURES, Gauge
from torch_qfavar.data.measures import Measures
from torch_qfavar.data.messages import unknown
from torch_qfavar.data.panel import Panel
from torch_qfavar.data.transforms import spelling
from torch_qfavar.errors import InputError
from torch_qfavar.model.sample import Sample

_MAX_DEVIATIONS = 1000


class Sum(NamedTuple):
    weights: Float[ndarray, " period"]  # of the standardised variable, up to the condition's step
    bounds: tuple[float, float]


class Target(NamedTuple):
    name: str
    place: int  # among the globals and factors, or after them among the series
    center: float
    spread: float
    gauge: Gauge | None

    def sum(self, step: int, bounds: tuple[float, float]) -> Sum:
        base, weights, ends = self.center, np.array([self.spread]), np.array(bounds)
        if gauge := self.gauge:
            periods = len(gauge.dates) - gauge.last + step
            base, *moved = gauge.additive(
                self.center + self.spread * np.eye(periods, periods + 1, 1)
            )
            weights = np.array(moved) - base
            weights[np.abs(weights) < 1e-9 * np.abs(weights).max()] = 0
            ends = self.logs(ends) if gauge.measure == "level" and gauge.step.log else ends
            if not np.isfinite(weights).all():
                raise InputError(f"{self.name!r} has too few observations to be {gauge.measure!r}.")
        low, high = (ends - base) / weights[-1]
        if max(low, -high) > _MAX_DEVIATIONS:
            raise InputError(
                f"The condition {bounds[int(low <= 0)]:g} for {self.name!r} is more than "
                f"{_MAX_DEVIATIONS:,} standard deviations from its mean. Give it in the panel's "
                "units."
            )
        return Sum(weights / weights[-1], (low, high))

    def logs(self, levels: ndarray) -> ndarray:
        if levels[1] <= 0:
            raise InputError(f"The level of {self.name!r} must be above zero, since it is in logs.")
        with np.errstate(divide="ignore"):
            return np.log(levels.clip(0))


def target_of(given: Any, sample: Sample, states: list[str], measures: Measures) -> Target:
    """An indicator's own name stands for its median factor. "NAME:yoy" is in that measure."""
    panel, is_pair = sample.panel, isinstance(given, tuple) and len(given) == 2
    cells = {
        series_name(panel.indicators[row], panel.countries[column]): (row, column)
        for row, column in np.argwhere(panel.present).tolist()
    }
    name = f"{given[0]}[{given[1]}]" if is_pair else str(given)
    name = series_name(*given) if is_pair and given[1] in panel.countries else name
    known, measure = [*states, *cells], None
    if name not in known and f"{name}[0.5]" not in known and ":" in name:
        name, _, measure = (part.strip() for part in name.rpartition(":"))
    name = name if name in known or f"{name}[0.5]" not in known else f"{name}[0.5]"
    if name not in known:
        raise InputError(
            f"conditions name {given!r}, which is not a global, a factor or a series of this "
            f"model. It has: {', '.join(known[:40])}{', …' * (len(known) > 40)}."
        )
    if name in cells:
        cell, place = cells[name], int(np.ravel_multi_index(cells[name], panel.present.shape))
        measure = measures.get(panel.indicators[cell[0]]) if measure is None else measure
        gauge = gauge_of(name, measure, panel.values[:, *cell], panel)
        return Target(name, len(states) + place, sample.center[cell], sample.spread[cell], gauge)
    place = states.index(name)
    if place < len(sample.global_names):
        gauge = gauge_of(name, measure, panel.global_values[:, place], panel)
        return Target(name, place, sample.global_center[place], sample.global_spread[place], gauge)
    if measure or name.rpartition("[")[0] in measures:
        raise InputError(
            f"A condition on the factor {name!r} is in the units that were fitted. Condition its "
            "countries' series instead, or measure the forecast afterwards."
        )
    row = panel.indicators.index(name.rpartition("[")[0])
    return Target(name, place, sample.factor_center[row], sample.factor_spread[row], None)


def gauge_of(
    name: str, measure: str | None, values: ndarray, panel: Panel, span: int = 1
) -> Gauge | None:
    lineage = panel.lineage.get(name)
    if measure is None or spelling(measure) in ("fitted", lineage.kind if lineage else "level"):
        return None
    if spelling(measure) not in MEASURES:
        raise unknown(f"measure of {name!r}", measure, [*MEASURES, "fitted"])
    if spelling(measure) in AVERAGES:
        raise InputError(
            f"A condition cannot be an average over a year. Give one on '{name}:yoy', "
            f"'{name}:level' or '{name}:fitted'."
        )
    return Gauge.of(name, spelling(measure), values, panel.dates, lineage, "", span)
