"""A panel as a model sees it: standardised, with its measurement equation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from torch_qfavar.data.panel import Panel
from torch_qfavar.data.parts import monthly_part, quarterly_indicators
from torch_qfavar.model.measurement.equation import Equation
from torch_qfavar.model.measurement.terms import OUTLIER
from torch_qfavar.model.quarterly.bridge import Bridge
from torch_qfavar.model.specification import Specification
from torch_qfavar.model.standardising import robust_scores, scores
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
    # How far a series typically moves in a period, apart from its indicator's other countries.
    noise_size: Float[ndarray, " indicator"]
    drivers: Drivers
    bridge: Bridge | None  # to the quarterly indicators of a monthly panel

    @property
    def factor_center(self) -> Float[ndarray, " indicator"]:
        """Factors average over countries, so they take their indicator's average units."""
        return np.mean(self.center, axis=1, where=self.panel.present)

    @property
    def factor_spread(self) -> Float[ndarray, " indicator"]:
        return np.mean(self.spread, axis=1, where=self.panel.present)

    @cached_property
    def targets(self) -> Float[ndarray, "time indicator country"]:
        """What the equation's terms explain."""
        return _framed(self.values, self.equation, self.drivers)

    def state_units(self) -> tuple[Float[ndarray, " state"], Float[ndarray, " state"]]:
        """Each state's centre and spread."""
        levels = (self.equation.n_states - len(self.global_names)) // len(self.center)
        centers = np.zeros((len(self.center), levels))
        centers[:, self.equation.located] = self.factor_center[:, None]
        center = np.concatenate([self.global_center, centers.ravel()])
        return center, np.concatenate([self.global_spread, self.factor_spread.repeat(levels)])


def standardise(whole: Panel, specification: Specification) -> Sample:
    """Standardise by the panel's own means and standard deviations, so nothing looks ahead."""
    panel = monthly_part(whole)
    used = len(panel.globals) if specification.uses_globals else 0
    national = (robust_scores if specification.adaptive else scores)(panel.values)
    shared = scores(panel.global_values[:, :used])
    equation = Equation.of(specification, panel, national[0], used)
    drivers = Drivers.of(specification, equation, national[0], shared[0])
    noise_size = _noise_size(_framed(national[0], equation, drivers), panel.present, specification)
    monthly = np.column_stack([national[0].reshape(len(panel.dates), -1), shared[0]])
    bridge = (
        Bridge.of(whole, panel, monthly, specification) if quarterly_indicators(whole) else None
    )
    data = (whole, panel, panel.globals[:used], *national, *shared)
    return Sample(*data, equation, noise_size, drivers, bridge)


def _framed(values: ndarray, equation: Equation, drivers: Drivers) -> ndarray:
    location, scale = (part.movedim(-1, 0).numpy() for part in equation.frames())
    errors = (values - location) / scale
    # An error whose size the drivers foretold is no outlier.
    most = OUTLIER * drivers.foretold(errors).clip(1) if equation.framed else np.inf
    return errors.clip(-most, most)


def _noise_size(values: ndarray, present: ndarray, specification: Specification) -> ndarray:
    """The median over countries of the mean absolute change, net of the countries' mean change."""
    changes = np.ma.masked_invalid(np.diff(values, axis=0))
    # A lone country is its own factor, and has no noise beside that.
    several = (present.sum(1, keepdims=True) > 1) | specification.has_factors
    own = changes - changes.mean(2, keepdims=True) * several
    typical = np.ma.median(np.ma.abs(own).mean(0), axis=1)
    return np.maximum(typical.filled(USUAL_NOISE), LEAST_NOISE)
