"""A panel as a model sees it: standardised, with its measurement equation."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from numpy import ndarray

from torch_qfavar.data.panel import Panel
from torch_qfavar.data.parts import monthly_part, quarterly_indicators
from torch_qfavar.model.estimates import Estimates
from torch_qfavar.model.measurement.equation import Equation
from torch_qfavar.model.quarterly.bridge import Bridge
from torch_qfavar.model.specification import Specification
from torch_qfavar.model.standardising import robust_units, standardised, units
from torch_qfavar.model.volatility.drivers import Drivers

# In standard deviations. Countries that copy one another would otherwise have no noise at all.
LEAST_NOISE = 0.01
USUAL_NOISE = 0.3  # for an indicator that is never observed in two periods running


@dataclass(frozen=True, eq=False)
class Sample:
    """Standardised data: a series is ``center + spread * value``. NaN marks a missing value."""

    whole: Panel
    panel: Panel  # the part that has the calendar's frequency
    global_names: tuple[str, ...]  # the globals that the model uses
    values: Float[ndarray, "time indicator country"]
    center: Float[ndarray, "indicator country"]  # 0 where an indicator lacks the country
    spread: Float[ndarray, "indicator country"]  # 1 there
    global_values: Float[ndarray, "time global"]
    global_center: Float[ndarray, " global"]
    global_spread: Float[ndarray, " global"]
    equation: Equation
    # What the equation's terms explain: (y − m) / k, winsorised.
    targets: Float[ndarray, "time indicator country"]
    # How far a series typically moves in a period, apart from its indicator's other countries.
    noise_size: Float[ndarray, " indicator"]
    drivers: Drivers
    bridge: Bridge | None  # to the quarterly indicators of a monthly panel
    estimates: Mapping[str, ndarray]  # all of the above that was estimated, as a fit saves it

    @property
    def factor_center(self) -> Float[ndarray, " indicator"]:
        """Factors average over countries, so they take their indicator's average units."""
        return np.mean(self.center, axis=1, where=self.panel.present)

    @property
    def factor_spread(self) -> Float[ndarray, " indicator"]:
        return np.mean(self.spread, axis=1, where=self.panel.present)

    @property
    def monthly(self) -> "Sample":
        """Without the quarterly indicators."""
        return replace(self, whole=self.panel, bridge=None)

    def cells(self) -> Int[ndarray, "whole_indicator whole_country"]:
        """Each series' place among the cells that paths step: `panel`'s, and then the bridge's."""
        whole, panel = self.whole, self.panel
        rows = pd.Index(panel.indicators).get_indexer(whole.indicators)
        columns = pd.Index(panel.countries).get_indexer(whole.countries)
        places = rows[:, None] * len(panel.countries) + columns
        if bridge := self.bridge:
            own = np.arange(bridge.center.size).reshape(bridge.center.shape)
            places[bridge.rows] = self.center.size + own
        return places

    @property
    def series_cells(self) -> Int[ndarray, " series"]:
        """The cells of the series that the whole panel has, in its order."""
        return self.cells()[self.whole.present]

    def cell_units(self) -> tuple[Float[ndarray, " cell"], Float[ndarray, " cell"]]:
        """Each cell's centre and spread."""
        if bridge := self.bridge:
            return np.append(self.center, bridge.center), np.append(self.spread, bridge.spread)
        return self.center.ravel(), self.spread.ravel()

    def state_units(self) -> tuple[Float[ndarray, " state"], Float[ndarray, " state"]]:
        """Each state's centre and spread."""
        levels = (self.equation.n_states - len(self.global_names)) // len(self.center)
        centers = np.zeros((len(self.center), levels))
        centers[:, self.equation.located] = self.factor_center[:, None]
        center = np.concatenate([self.global_center, centers.ravel()])
        return center, np.concatenate([self.global_spread, self.factor_spread.repeat(levels)])


def standardise(
    whole: Panel, specification: Specification, saved: Mapping[str, ndarray] | None = None
) -> Sample:
    """Standardise by the panel's own means and standard deviations, so nothing looks ahead.

    `saved` has the `Sample.estimates` of a fit to this panel, to use in place of new ones.
    """
    panel, estimates = monthly_part(whole), Estimates(saved)
    names = panel.globals if specification.uses_globals else ()
    robust = partial(robust_units, floor=specification.constants.spread_floor)
    national = standardised(
        "series", panel.values, robust if specification.adaptive else units, estimates
    )
    shared = standardised("global", panel.global_values[:, : len(names)], units, estimates)
    values, globals = national[0], shared[0]
    equation = Equation.of(specification, panel, values, globals, estimates)
    estimate = partial(Drivers.of, specification, equation, values, globals)
    drivers = Drivers(*estimates.tensors("driver", Drivers._fields, estimate))

    def errors() -> tuple[ndarray, ndarray]:
        targets = _targets(values, equation, drivers)
        return targets, _noise_size(targets, panel.present, specification)

    targets, noise_size = estimates.get("error", ("targets", "noise_size"), errors)
    bridge = None
    if quarterly_indicators(whole):
        bridge = Bridge.of(whole, panel, values, globals, specification, estimates)
    data = (whole, panel, names, *national, *shared)
    return Sample(*data, equation, targets, noise_size, drivers, bridge, estimates.arrays)


def _targets(values: ndarray, equation: Equation, drivers: Drivers) -> ndarray:
    location, scale = (part.movedim(-1, 0).numpy() for part in equation.frames())
    errors = (values - location) / scale
    # An error whose size the drivers predicted is no outlier.
    predicted = drivers.predicted_sizes(errors, equation.constants)
    most = equation.frame.outlier_limit * predicted.clip(1)
    return errors.clip(-most, most)


def _noise_size(values: ndarray, present: ndarray, specification: Specification) -> ndarray:
    """The median over countries of the mean absolute change, net of the countries' mean change."""
    changes = np.ma.masked_invalid(np.diff(values, axis=0))
    # A lone country is its own factor, and has no noise beside that.
    several = (present.sum(1, keepdims=True) > 1) | specification.has_factors
    own = changes - changes.mean(2, keepdims=True) * several
    typical = np.ma.median(np.ma.abs(own).mean(0), axis=1)
    return np.maximum(typical.filled(USUAL_NOISE), LEAST_NOISE)
