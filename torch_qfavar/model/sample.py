"""A panel as a model sees it: standardised, with its measurement equation."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from torch_qfavar.data.panel import Panel
from torch_qfavar.model.measurement.equation import Equation
from torch_qfavar.model.measurement.terms import OUTLIER
from torch_qfavar.model.specification import Specification
from torch_qfavar.model.volatility.drivers import Drivers

# In standard deviations. Countries that copy one another would otherwise have no noise at all.
LEAST_NOISE = 0.01
USUAL_NOISE = 0.3  # for an indicator that is never observed in two periods running


@dataclass(frozen=True, eq=False)
class Sample:
    """Standardised data: a series is ``center + spread * value``. NaN marks a missing value."""

    panel: Panel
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

    @property
    def factor_center(self) -> Float[ndarray, " indicator"]:
        """Factors average over countries, so they take their indicator's average units."""
        return np.mean(self.center, axis=1, where=self.panel.present)

    @property
    def factor_spread(self) -> Float[ndarray, " indicator"]:
        return np.mean(self.spread, axis=1, where=self.panel.present)

    @property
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


def standardise(panel: Panel, specification: Specification) -> Sample:
    """Standardise by the panel's own means and standard deviations, so nothing looks ahead."""
    used = len(panel.globals) if specification.uses_globals else 0
    national = (_robust_scores if specification.adaptive else _scores)(panel.values)
    shared = _scores(panel.global_values[:, :used])
    equation = Equation.of(specification, panel, national[0], used)
    drivers = Drivers.of(specification, equation, national[0], shared[0])
    noise_size = _noise_size(_framed(national[0], equation, drivers), panel.present, specification)
    return Sample(panel, panel.globals[:used], *national, *shared, equation, noise_size, drivers)


def _scores(values: ndarray) -> tuple[ndarray, ndarray, ndarray]:
    seen = ~np.isnan(values)
    count = np.maximum(seen.sum(0), 1)
    center = np.sum(values, axis=0, where=seen) / count
    spread = np.sqrt(np.sum((values - center) ** 2, axis=0, where=seen) / count)
    spread = np.where(spread > 0, spread, 1.0)
    return (values - center) / spread, center, spread


def _robust_scores(values: ndarray) -> tuple[ndarray, ndarray, ndarray]:
    """By the median and the median distance from it, which a past hyperinflation hardly moves."""
    masked = np.ma.masked_invalid(values)
    center = np.ma.median(masked, 0).filled(0.0)
    spread = 1.4826 * np.ma.median(np.abs(masked - center), 0).filled(0.0)
    spread = np.where(spread > 0, spread, _scores(values)[2])
    return (values - center) / spread, center, spread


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
