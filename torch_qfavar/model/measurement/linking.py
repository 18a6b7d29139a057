"""The domestic links' part in the adaptive frame: their step, and their estimation."""

import math
from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from torch_qfavar.data.panel import Panel
from torch_qfavar.model.measurement.domestic import (
    Layout,
    Shared,
    Sources,
    from_slots,
    side_by_side,
    to_slots,
)
from torch_qfavar.model.measurement.link_regression import location_links, scale_links
from torch_qfavar.model.measurement.location import FilterState, autoregression
from torch_qfavar.model.measurement.scale import Gains, Scale, unabsorbed
from torch_qfavar.model.measurement.terms import Period, Values
from torch_qfavar.model.specification import Specification

Known = Mapping[str, Tensor]

_LEAST_SIZE = 0.05  # of a source, in standard deviations


class Linking:
    """Its parameters are the links' posterior means and covariance, each series' median scale,
    and two fixed tensors."""

    PARAMETERS = ("links", "link_covariance", "usual_scale", "present", "toward_neighbours")

    def __init__(self, model: Specification, panel: Panel) -> None:
        self.layout, self.constants = Layout(model, panel), model.constants
        self.slots, self._present = 1 + len(self.layout.globals), panel.present
        self._year, self._moves_scale = panel.periods_per_year, model.moving_scale
        self.gain = 1 - 0.5 ** (1 / (self.constants.link_half_life * self._year))

    def fixed(self) -> dict[str, Tensor]:
        present = torch.tensor(self._present).double()[..., None]
        return {"present": present, "toward_neighbours": self.layout.toward_neighbours()}

    def moved(
        self, state: FilterState, period: Period, known: Known, linear: bool = False
    ) -> FilterState:
        """With the links' effects. A `linear` step leaves the scale alone, and has no limit."""
        last = self._last(state, period.globals, known, linear)
        slow = from_slots(state.slow).lerp(last, self.gain)
        state = state._replace(slow=to_slots(slow, len(self._present)))
        if "links" not in known:  # before they are estimated
            return state
        coefficients = known["links"][..., None] if period.links is None else period.links
        shift, widening = self._sources(last, slow, known).effects(coefficients)
        spread, most = state.spread, self.constants.link_scale_limit
        unit = self.unit(spread, known["usual_scale"])
        if self._moves_scale and not linear:
            spread = spread._replace(scale=spread.scale * widening.clamp(-most, most).exp())
        return state._replace(location=state.location.addcmul(unit, shift), spread=spread)

    def estimated(
        self, state: FilterState, series: Tensor, filled: Period, known: Known
    ) -> tuple[dict[str, Tensor], Values]:
        """From a pass over the sample. Also return what they add to the location."""
        sources, spread = self.in_sample(state, filled.globals, known), state.spread
        usual = spread.unlinked.where(~series.isnan(), torch.nan).nanmedian(-1, True).values
        unit = self.unit(spread, usual := usual.nan_to_num(1.0))
        errors, units = (series - state.location) / spread.scale, unit / spread.scale
        target, others = autoregression(state, series, filled.shares)
        others = torch.cat([others, torch.ones_like(others[:, :1])], 1)
        allowed, dof = self.layout.allowed(), self.constants.error_dof
        priors = (
            self.constants.link_location_prior / math.sqrt(self._year),
            self.constants.link_scale_prior,
        )
        means, covariance = np.zeros(allowed.shape), np.zeros((*allowed.shape, allowed.shape[2]))
        for effect, row in np.argwhere(allowed.any(2)):
            used = allowed[effect, row]
            columns = sources.of_indicator(row).numpy()[used]
            seen = columns[:, ~np.isnan(series[row].numpy())]
            sizes = np.sqrt(np.square(seen).mean(1)).clip(_LEAST_SIZE)
            columns = columns / sizes[:, None, None]
            if effect:
                start = (
                    known["links"][effect, row].numpy()[used] * sizes
                    if "links" in known
                    else 0 * sizes
                )
                gains = Gains(*known["gains"][:, row]) if "gains" in known else Gains()
                columns = unabsorbed(columns, 12 / self._year, gains, self.constants)
                found = scale_links(errors[row].numpy(), columns, start, priors[1], dof)
            else:
                given = target[row].numpy(), errors[row].numpy(), columns * units[row].numpy()
                found = location_links(*given, others[row].numpy(), priors[0], dof)
            means[effect, row, used] = found.mean / sizes
            covariance[effect, row][np.ix_(used, used)] = found.covariance / np.outer(sizes, sizes)
        links = {"links": torch.tensor(means), "link_covariance": torch.tensor(covariance)}
        return links | {"usual_scale": usual}, unit * sources.effects(links["links"][..., None])[0]

    def unit(self, spread: Scale, usual: Values) -> Values:
        """Of an effect on the location: the usual scale, so that it does not vanish in calm times.
        It is less in turbulent ones, where the relations of calm times are trusted less."""
        scale = spread.unlinked
        trusted = usual * (spread.long_run / scale).clamp_max(1)
        return torch.minimum(trusted, self.constants.link_unit_limit * scale)

    def in_sample(self, state: FilterState, globals: Tensor, known: Known) -> Sources:
        """As each period of the sample found them."""
        before = torch.cat([torch.zeros_like(globals[:, :1]), globals[:, :-1]], -1)
        return self._sources(self._last(state, before, known), from_slots(state.slow), known)

    def _last(
        self, state: FilterState, globals: Tensor, known: Known, linear: bool = False
    ) -> Shared:
        last = side_by_side(state.gap * known["present"], globals[..., : self.slots - 1, :])
        return last if linear else last.clamp(-self.constants.link_limit, self.constants.link_limit)

    def _sources(self, last: Shared, slow: Shared, known: Known) -> Sources:
        toward, count = known["toward_neighbours"], len(self._present)
        gaps, surges = last[..., :count, :, :], (last - slow)[..., count:, :, :]
        return Sources(torch.cat([gaps, surges, slow], -3), toward @ gaps if len(toward) else None)
