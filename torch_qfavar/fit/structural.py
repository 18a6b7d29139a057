"""The structural-analysis methods of `Fit`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import pandas as pd

from torch_qfavar import checks
from torch_qfavar.data.panel import Names
from torch_qfavar.errors import InputError, warn
from torch_qfavar.fit.base import FitBase
from torch_qfavar.results.base import DEFAULT_BAND
from torch_qfavar.structural import commonality, history, responses, variables
from torch_qfavar.structural.connectedness import Connectedness
from torch_qfavar.structural.decompositions import (
    HistoricalDecomposition,
    VarianceDecomposition,
    variance_shares,
)
from torch_qfavar.structural.identification import Shocks, period_of
from torch_qfavar.structural.options import Identification, chosen_sizes, identify
from torch_qfavar.structural.responses import Responses
from torch_qfavar.structural.signs import Signs
from torch_qfavar.structural.variables import Variable

Level = Literal["factor", "country"] | None

MAX_HORIZON = 400


class Structural(FitBase):
    def irf(
        self,
        horizon: int = 24,
        level: Level = None,
        identification: Identification = None,
        shocks: Names | None = None,
        *,
        size: float | Mapping[str, float] | None = None,
        cumulative: bool = False,
        band: float = DEFAULT_BAND,
        order: Names | None = None,
        signs: Signs | None = None,
        tries: int | None = None,
        seed: int | None = None,
        date: Any = None,
    ) -> Responses:
        """Impulse responses, in the data's units, from the impact (0) to ``horizon``.

        Args:
            horizon: The last period after the shock.
            level: "factor" for the factors and globals, or "country" for each series' quantiles.
                By default "factor", if the model has factors.
            identification: "generalised" (the default), "recursive" or "sign". Giving ``order``
                or ``signs`` implies the last two.
            shocks: Globals, factors like "HICP[0.1]", indicators for all their factors, or "all".
                By default the globals, if there are any; with ``signs``, the shocks named there.
            size: Each shock's impact on its own variable, in the data's units: one number, or one
                for each shock. A sign-restricted shock's own variable is the first restricted.
                By default a shock is one standard deviation.
            cumulative: Add the responses up over horizons.
            band: The probability of the posterior band.
            order: The states that come first in a recursive ordering. The others follow: the
                globals, then the factors by indicator and level.
            signs: Each shock's restrictions, like ``{"supply": {"HICP": "+", "IP[0.5]": ("-",
                range(3))}}``. A sign alone holds on impact. "IP.DE[0.1]" restricts a country.
            tries: The most rotations tried for each posterior draw: 1,000.
            seed: Of the rotations. By default the fit's.
            date: With stochastic volatility, the date of the shocks' covariance. By default it is
                the mean over the sample.
        """
        horizon, shown = _checked_horizon(horizon), self._variables(level)
        cumulative = checks.flag("cumulative", cumulative)
        found = identify(self._posterior, identification, order, signs, tries, seed, date)
        sizes = chosen_sizes(found, shocks, size)
        effects = responses.impulse_responses(
            self._posterior, found, sizes, shown, horizon, cumulative
        )
        title = f"{'Cumulative responses' if cumulative else 'Responses'} to {_named(found)}"
        title += " of one s.d." if size is None else " of a set size"
        result = Responses(title, effects, found, self.panel)
        result._band = result._chosen_band(band)
        self._warn_of_draws(found, shown, horizon)
        return result

    def fevd(
        self,
        horizon: int = 24,
        level: Level = None,
        identification: Identification = None,
        *,
        group: bool = False,
        order: Names | None = None,
        signs: Signs | None = None,
        tries: int | None = None,
        seed: int | None = None,
        date: Any = None,
    ) -> VarianceDecomposition:
        """Each shock's share of the forecast-error variance, from the impact (0) to ``horizon``.

        Generalised shares are scaled to sum to one. A country's shares are of the variance that
        the VAR's shocks cause, without the series' own. ``group=True`` adds up each indicator's
        shocks. The other arguments are those of `irf`.
        """
        horizon, shown = _checked_horizon(horizon), self._variables(level)
        group = checks.flag("group", group)
        found = identify(self._posterior, identification, order, signs, tries, seed, date)
        effects = variance_shares(self._posterior, found, shown, range(horizon + 1), group)
        self._warn_of_draws(found, shown, horizon)
        title = f"Forecast-error variance due to {_named(found)}"
        return VarianceDecomposition(title, effects, found, self.panel)

    def historical_decomposition(
        self,
        level: Level = None,
        identification: Literal["recursive", "sign"] | None = None,
        *,
        group: bool = False,
        start: Any = None,
        through_own_lag: bool = False,
        order: Names | None = None,
        signs: Signs | None = None,
        tries: int | None = None,
        seed: int | None = None,
        date: Any = None,
    ) -> HistoricalDecomposition:
        """Split the factors, or the countries' fitted quantiles, into what each shock contributed.

        With "constant", "initial conditions" and a series' "own lag", the parts add up to the
        fitted path. Shocks must be orthogonal for that, so they are recursive by default. Draws
        that explode over the sample are left out of the mean.

        Args:
            group: Add up each indicator's shocks.
            start: The first date. All that came before it counts as initial conditions.
            through_own_lag: Split the own lag too among the shocks that moved it, as `irf` does.
                What they leave is the series' "own shocks".

        The other arguments are those of `irf`.
        """
        posterior, group = self._posterior, checks.flag("group", group)
        traced = checks.flag("through_own_lag", through_own_lag)
        shown = [item for item in self._variables(level) if item.quantile is not None]
        if not shown:
            raise InputError('A QAR-X has no factors. Use level="country".')
        first = 0 if start is None else period_of("start", start, posterior, "start")
        scheme = "recursive" if identification is None and signs is None else identification
        found = identify(posterior, scheme, order, signs, tries, seed, date)
        if found.scheme == "generalised":
            raise InputError(
                "Generalised shocks are correlated, so their contributions do not add up. Use "
                'identification="recursive" or "sign".'
            )
        effects = history.decompose(posterior, found, shown, first, group, traced)
        self._warn_of_draws(found)
        if left_out := len(effects.defined) - len(effects.used):
            warn(
                f"{left_out:,} of {len(effects.defined):,} draws explode over the sample, and the "
                f"mean leaves them out. {history.remedy(traced)}"
            )
        title = f"Historical decomposition by {_named(found)}"
        return HistoricalDecomposition(title, effects, found, self.panel)

    def connectedness(
        self,
        horizon: int = 24,
        *,
        level: Literal["factor", "country"] = "country",
        identification: Literal["generalised", "recursive"] | None = None,
        order: Names | None = None,
        date: Any = None,
    ) -> Connectedness:
        """The variance decomposition at ``horizon`` as a network, after Diebold and Yilmaz.

        Its nodes are the countries' quantiles, the globals and the factors, or with
        ``level="factor"`` only the last two. The other arguments are those of `irf`.
        """
        horizon, nodes = _checked_horizon(horizon), variables.states(self._posterior)
        if checks.choice("level", level, ("factor", "country")) == "country":
            nodes = variables.countries(self._posterior) + nodes
        if identification == "sign":
            raise InputError('A network needs a shock for each node: "generalised" or "recursive".')
        found = identify(self._posterior, identification, order, None, None, None, date)
        last = range(horizon, horizon + 1)
        effects = variance_shares(self._posterior, found, nodes, last, False)
        self._warn_of_draws(found, nodes, horizon)
        return Connectedness(f"Connectedness at horizon {horizon}", effects, found, self.panel)

    def commonality(
        self, favar: FitBase | None = None, *, all_indicators: bool = False
    ) -> pd.DataFrame:
        """The R² of each series on the posterior means of its indicator's factors, as ``value``.

        Args:
            favar: A FAVAR's fit to the same panel. Then ``favar`` is the R² on its factor,
                ``favar_and_tails`` adds this fit's factors but the median, and ``value`` adds all.
            all_indicators: Regress on every indicator's factors.
        """
        if favar is not None and not isinstance(favar, FitBase):
            raise InputError("favar must be a fit, such as FAVAR().fit(panel) returns.")
        other = None if favar is None else favar._posterior
        return commonality.table(
            self._posterior, other, checks.flag("all_indicators", all_indicators)
        )

    def _variables(self, level: Level) -> list[Variable]:
        states = variables.states(self._posterior)
        if level is None:
            level = "factor" if self._posterior.specification.has_factors else "country"
        checks.choice("level", level, ("factor", "country"))
        return states if level == "factor" else variables.countries(self._posterior)

    def _warn_of_draws(
        self, shocks: Shocks, shown: Sequence[Variable] = (), horizon: int = 0
    ) -> None:
        total = math.prod(self._posterior.shape)
        if missing := total - len(shocks.draws):
            warn(
                f"No rotation met the sign restrictions in {missing:,} of {total:,} draws. They "
                "are left out, and are NaN in .draws. To keep more, raise tries=."
            )
        if shown and (count := responses.count_explosive(self._posterior, shocks, shown, horizon)):
            warn(
                f"{count:,} of {total:,} draws explode by horizon {horizon}, passing "
                f"{responses.EXPLOSION:,.0f} standard deviations. They are kept, and bands that "
                "they reach are meaningless. Shorten the horizon, or fit with stationary=True."
            )


def _checked_horizon(horizon: Any) -> int:
    return checks.whole_number("horizon", horizon, 0, MAX_HORIZON)


def _named(shocks: Shocks) -> str:
    return f"{'sign-restricted' if shocks.scheme == 'sign' else shocks.scheme} shocks"
