"""A list of terms and a weight, laid out as the weighted regression that all else works with."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import torch
from jaxtyping import Float, Int
from numpy import ndarray
from torch import Tensor
from torch.nn.functional import pad

from qfavar_kernels.regression import Design
from qfavar_kernels.var import States
from torch_qfavar.data.panel import Panel
from torch_qfavar.model.constants import Constants
from torch_qfavar.model.estimates import Estimates
from torch_qfavar.model.measurement import catalogue
from torch_qfavar.model.measurement.terms import (
    Frame,
    Memory,
    PastTerm,
    Period,
    Recursion,
    Shares,
    StateTerm,
    Term,
    Values,
    Weight,
    shares_of,
)
from torch_qfavar.model.specification import Specification

Coefficients = Float[Tensor, "*batch indicator level country regressor"]
Globals = Float[Tensor, "*batch global case"]


@dataclass(frozen=True, eq=False)
class Equation:
    """Its columns are the factor, if there is one, then other states, then the series' own.

    It always has every indicator, since a term may read any of them.
    """

    terms: Sequence[Term]
    columns: Mapping[str, slice]  # of each term
    past: Sequence[PastTerm]  # the frame among them
    frame: Frame
    weighting: Weight
    slots: Mapping[str, slice]  # of the memory, for each of those
    constants: Constants
    ridge: int | None  # the column that can mimic the factor
    n_globals: int
    n_states: int
    is_complete: bool  # whether every indicator has every country
    basis: bool  # if so, "level" axes run over its components
    sources: Int[Tensor, "indicator level common"]  # the state in each column; n_states for 1
    shares: Shares
    memory: Float[Tensor, "indicator country slot time"]
    # The frame's mean error over the sample, in scales. It is left out of forecasts: it is mostly
    # noise or a past trend, and carrying it on costs accuracy.
    bias: Float[Tensor, "indicator country 1"]

    @classmethod
    def of(
        cls,
        specification: Specification,
        panel: Panel,
        values: Float[ndarray, "time indicator country"],
        globals: Float[ndarray, "time global"],
        estimates: Estimates,
    ) -> "Equation":
        equation = cls._laid_out(specification, panel, globals.shape[1])

        def in_sample(recursion: Recursion, sample: Period) -> Tensor:
            def estimate() -> list[Tensor]:
                memory = _stacked(recursion.in_sample(sample), sample.values)
                return [memory, *(recursion.parameters[name] for name in names)]

            names = recursion.parameter_names
            memory, *found = estimates.tensors(recursion.name, ["memory", *names], estimate)
            recursion.parameters = dict(zip(names, found, strict=True))
            return memory

        equation = equation._filtered(values, globals, in_sample)
        location, scale = equation.location_and_scale(equation.memory.unbind(2))
        errors = (torch.tensor(values).movedim(0, -1) - location) / scale
        [bias] = estimates.tensors("frame", ["bias"], lambda: [equation.frame.bias(errors)])
        return replace(equation, bias=bias)

    @classmethod
    def _laid_out(cls, specification: Specification, panel: Panel, n_globals: int) -> "Equation":
        """Without a memory yet."""
        terms, weight = catalogue.terms_of(specification, panel), catalogue.weight_of(specification)
        common = sorted((t for t in terms if isinstance(t, StateTerm)), key=lambda t: not t.hidden)
        past = [term for term in terms if isinstance(term, PastTerm)]
        frame = next((term for term in past if isinstance(term, Frame)), Frame())
        columns = _spans({term.name: len(term.labels) * term.used for term in (*common, *past)})
        mimics = [columns[term.name].start for term in past if term.mimics_factor and term.labels]
        has_ridge = mimics and specification.has_factors and not specification.basis
        factors = range(
            n_globals, n_globals + len(panel.indicators) * len(specification.components)
        )
        n_states = factors.stop if specification.has_factors else n_globals
        places = [[at for t in common if t.used for at in t.states(own)] for own in factors]
        past += [frame] * (frame not in past)
        return cls(
            terms=terms,
            columns=columns,
            past=past,
            frame=frame,
            weighting=weight,
            slots=_spans({it.name: it.slots for it in (*past, weight)}),
            constants=specification.constants,
            ridge=mimics[0] if has_ridge else None,
            n_globals=n_globals,
            n_states=n_states,
            is_complete=bool(panel.present.all()),
            basis=bool(specification.basis),
            sources=torch.tensor(places).unflatten(0, (len(panel.indicators), -1)) % (n_states + 1),
            shares=shares_of(panel),
            memory=torch.empty(0),
            bias=torch.empty(0),
        )

    def refiltered(self, values: ndarray, globals: ndarray) -> "Equation":
        """The same equation on other values, from the same first date."""
        first = self.memory[..., :1].unbind(2)

        def again(recursion: Recursion, sample: Period) -> Tensor:
            memory = recursion.refiltered(first[self.slots[recursion.name]], sample)
            return _stacked(memory, sample.values)

        return self._filtered(values, globals, again)

    def _filtered(
        self, values: ndarray, globals: ndarray, over_sample: Callable[[Recursion, Period], Tensor]
    ) -> "Equation":
        """The frame goes first, since the other recursions may read its location and scale."""
        series, known = torch.tensor(values).movedim(0, -1), torch.tensor(globals).T
        zeros = torch.zeros_like(series)
        own = over_sample(self.frame, Period(series, known, zeros, zeros + 1, self.shares))
        sample = self._period(own.unbind(2), series, known)
        parts = [own if it is self.frame else over_sample(it, sample) for it in self._recursions]
        return replace(self, memory=torch.cat(parts, 2))

    def map(self, apply: Callable[[Tensor], Tensor]) -> "Equation":
        moved: dict[int, Any] = {id(it): copy(it) for it in (*self.terms, *self._recursions)}
        for recursion in self._recursions:
            moved[id(recursion)].parameters = {
                key: apply(it) for key, it in recursion.parameters.items()
            }
        changes = {
            **{it: apply(getattr(self, it)) for it in ("sources", "shares", "memory", "bias")},
            **{it: [moved[id(term)] for term in getattr(self, it)] for it in ("terms", "past")},
            **{it: moved[id(getattr(self, it))] for it in ("frame", "weighting")},
        }
        return replace(self, **changes)  # type: ignore[arg-type]

    @property
    def located(self) -> slice:
        """The equations that move when the whole distribution shifts."""
        return slice(1 if self.basis else None)

    def where_located(self, values: Tensor, axis: int) -> Tensor:
        """Values with one entry on that axis, as each equation takes them: it, or zero."""
        sizes = [*values.shape]
        sizes[axis] = self.sources.shape[1] - self.basis
        if self.basis:
            return torch.cat([values, values.new_zeros(sizes)], axis)
        return values.expand(sizes)

    @property
    def factors_are_states(self) -> bool:
        """If not, a state holds only the part of its factor that the frame did not predict."""
        return self.frame not in self.terms

    @property
    def _recursions(self) -> list[Recursion]:
        return [*self.past, self.weighting]

    def of_frame(self, memory: Memory) -> Memory:
        return memory[self.slots[self.frame.name]]

    def regressors(self, memory: Memory) -> Memory:
        """The columns that are each series' own."""
        return [it for term in self.past for it in term.regressors(memory[self.slots[term.name]])]

    def weight(self, memory: Memory) -> Values | float:
        return self.weighting.weight(memory[self.slots[self.weighting.name]])

    def location_and_scale(self, memory: Memory) -> tuple[Values, Values]:
        own = self.of_frame(memory)
        return self.frame.location(own), self.frame.scale(own)

    def anticipating(self, memory: Memory, expected: Values) -> tuple[Memory, Values | float]:
        """See `Frame.anticipating`."""
        span = self.slots[self.frame.name]
        own, taken = self.frame.anticipating(memory[span], expected)
        return [*memory[: span.start], *own, *memory[span.stop :]], taken

    def advance(
        self,
        memory: Memory,
        values: Values,
        globals: Globals,
        anticipated: Memory | None = None,
        links: Tensor | None = None,
    ) -> Memory:
        """The next period's memory. If the location was shifted, `anticipated` has that shift.
        Only the frame sees it, so other terms read the same m along a path as in the sample."""
        period, own = (
            self._period(self.of_frame(memory), values, globals, links),
            anticipated or memory,
        )
        return [
            at for it in self._recursions for at in it.advance(own[self.slots[it.name]], period)
        ]

    def carry(
        self,
        memory: Memory,
        values: Values,
        globals: Globals,
        anticipated: Memory | None = None,
        links: Tensor | None = None,
    ) -> Memory:
        """`advance`, for an impulse. The weight has no part in that."""
        period, own = (
            self._period(self.of_frame(memory), values, globals, links),
            anticipated or memory,
        )
        moved = [at for it in self.past for at in it.carry(own[self.slots[it.name]], period)]
        return [*moved, *memory[len(moved) :]]

    def _period(
        self, of_frame: Memory, values: Values, globals: Globals, links: Tensor | None = None
    ) -> Period:
        location, scale = self.frame.location(of_frame), self.frame.scale(of_frame)
        if self.is_complete:
            return Period(values, globals, location, scale, self.shares, links)
        present = self.shares > 0
        blanked = values * present, globals, location * present, scale.where(present, 1)
        return Period(*blanked, self.shares, links)

    @property
    def held(self) -> list[bool]:
        """For each slot, whether an impulse leaves it as it is."""
        flags = [at >= term.slots - term.held for term in self.past for at in range(term.slots)]
        return flags + [True] * self.weighting.slots

    @cached_property
    def typical(self) -> Float[Tensor, "indicator country slot 1"]:
        return self.memory.median(-1, keepdim=True).values

    def latest(self) -> tuple[Frame, Memory]:
        """The frame, with its memory in the sample's last period."""
        return self.frame, self.of_frame(self.memory[..., -1:].unbind(2))

    def frames(self) -> tuple[Values, Values]:
        """The location, with its bias, and the scale, over the sample."""
        location, scale = self.location_and_scale(self.memory.unbind(2))
        return location + self.bias * scale, scale

    def own(self) -> Float[Tensor, "indicator country own time"]:
        """`regressors`, over the sample."""
        return _stacked(self.regressors(self.memory.unbind(2)), self.memory[:, :, 0])

    def weights(self) -> Float[Tensor, "indicator country time"]:
        """`weight`, over the sample, for missing values too."""
        return torch.ones_like(self.memory[:, :, 0]) * self.weight(self.memory.unbind(2))

    def design(self, states: States, own: Tensor) -> Design:
        common = pad(states.mT, (0, 0, 0, 1), value=1.0).index_select(-2, self.sources.flatten())
        return Design(common.unflatten(-2, self.sources.shape), own)

    def on_states(self, coefficients: Coefficients, count: int) -> Coefficients:
        """Each equation's coefficient on each of the first states. The constant follows them."""
        reads = self.sources[..., None] == torch.arange(count, device=self.sources.device)
        return coefficients[..., : self.sources.shape[-1]] @ reads.to(coefficients.dtype)

    def factors(self, states: Tensor) -> Float[Tensor, "*batch indicator level"]:
        """Those within states, or zeros for a model that has none."""
        if self.n_states == self.n_globals:
            return states.new_zeros(*states.shape[:-1], *self.sources.shape[:2])
        return states[..., self.n_globals :].unflatten(-1, self.sources.shape[:2])

    def split(self, coefficients: Coefficients) -> dict[str, Tensor]:
        """Each term's coefficients, by its name."""
        named = {}
        for term in self.terms:
            own = coefficients[..., self.columns[term.name]]
            own = own if term.used else pad(own, (0, len(term.labels)))
            named[term.name] = own if term.axis else own[..., 0]
        return named

    def join(self, named: Mapping[str, Tensor]) -> Coefficients:
        """The inverse of `split`."""
        used = {term.name: term.axis for term in self.terms if term.used}
        parts = (named[n] if used[n] else named[n][..., None] for n in self.columns if n in used)
        return torch.cat([*parts], -1)


def _spans(sizes: Mapping[str, int]) -> dict[str, slice]:
    ends = pairwise(accumulate(sizes.values(), initial=0))
    return {name: slice(*span) for name, span in zip(sizes, ends, strict=True)}


def _stacked(slots: Memory, like: Values) -> Tensor:
    return (
        torch.stack([it.expand_as(like) for it in slots], 2)
        if slots
        else like[:, :, None][:, :, :0]
    )
