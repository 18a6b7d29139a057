"""A list of terms and a weight, laid out as the weighted regression that all else works with."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import torch
from jaxtyping import Float, Int
from numpy import ndarray
from torch import Tensor
from torch.nn.functional import pad

from qfavar_kernels.regression import Design
from qfavar_kernels.var import States
from torch_qfavar.data.panel import Panel
from torch_qfavar.model.measurement import catalogue
from torch_qfavar.model.measurement.terms import (
    OUTLIER,
    Frame,
    Memory,
    PastTerm,
    Shares,
    StateTerm,
    Term,
    Values,
    Weight,
    shares_of,
)
from torch_qfavar.model.specification import Specification

Coefficients = Float[Tensor, "*batch indicator level country regressor"]


@dataclass(frozen=True, eq=False)
class Equation:
    """Its columns are the factor, if there is one, then other states, then the series' own."""

    terms: Sequence[Term]
    columns: Mapping[str, slice]  # of each term
    past: Sequence[tuple[PastTerm, slice]]  # each with its slots of the memory
    weighting: tuple[Weight, slice]
    ridge: int | None  # the column that can mimic the factor
    n_globals: int
    n_states: int
    basis: bool  # if so, "level" axes run over its components
    sources: Int[Tensor, "indicator level common"]  # the state in each column; n_states for 1
    shares: Shares
    memory: Float[Tensor, "indicator country slot time"]
    # A frame's mean error over the sample, in scales. It is left out of forecasts: it is mostly
    # noise or a past trend, and carrying it on costs accuracy.
    bias: Float[Tensor, "indicator country 1"]

    @classmethod
    def of(
        cls, specification: Specification, panel: Panel, values: ndarray, n_globals: int
    ) -> "Equation":
        terms = catalogue.terms_of(specification, panel)
        common = sorted((t for t in terms if isinstance(t, StateTerm)), key=lambda t: not t.hidden)
        past = [term for term in terms if isinstance(term, PastTerm)]
        spans = _spans([len(term.labels) * term.used for term in (*common, *past)])
        columns = {term.name: span for term, span in zip((*common, *past), spans, strict=True)}
        mimics = [columns[term.name].start for term in past if term.mimics_factor and term.labels]
        factors = range(
            n_globals, n_globals + len(panel.indicators) * len(specification.components)
        )
        n_states = factors.stop if specification.has_factors else n_globals
        places = [[at for t in common if t.used for at in t.states(own)] for own in factors]
        weight = catalogue.weight_of(specification)
        *slots, last = _spans([it.slots for it in (*past, weight)])
        memory = [slot for it in (*past, weight) for slot in it.in_sample(values, panel)]
        series = torch.tensor(values).movedim(0, -1)
        equation = cls(
            terms=terms,
            columns=columns,
            past=list(zip(past, slots, strict=True)),
            weighting=(weight, last),
            ridge=mimics[0]
            if mimics and specification.has_factors and not specification.basis
            else None,
            n_globals=n_globals,
            n_states=n_states,
            basis=bool(specification.basis),
            sources=torch.tensor(places).unflatten(0, (len(panel.indicators), -1)) % (n_states + 1),
            shares=shares_of(panel),
            memory=_stacked(memory, series),
            bias=torch.zeros_like(series[..., :1]),
        )
        if not equation.framed:
            return equation
        location, scale = equation.frames()
        errors = ((series - location) / scale).clamp(-OUTLIER, OUTLIER)
        return replace(equation, bias=errors.nanmean(-1, keepdim=True).nan_to_num())

    def refiltered(self, values: ndarray, panel: Panel) -> "Equation":
        """The same equation on other values, from the same first date."""
        first, parts = self.memory[..., :1].unbind(2), (*self.past, self.weighting)
        memory = [slot for it, own in parts for slot in it.refiltered(first[own], values, panel)]
        return replace(self, memory=_stacked(memory, torch.tensor(values).movedim(0, -1)))

    def map(self, apply: Callable[[Tensor], Tensor]) -> "Equation":
        """Every tensor starts with the indicator's axis."""
        names = ("sources", "shares", "memory", "bias")
        return replace(self, **{name: apply(getattr(self, name)) for name in names})  # type: ignore[arg-type]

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

    def regressors(self, memory: Memory) -> Memory:
        """The columns that are each series' own."""
        return [column for term, slots in self.past for column in term.regressors(memory[slots])]

    def weight(self, memory: Memory) -> Values | float:
        return self.weighting[0].weight(memory[self.weighting[1]])

    def advance(self, memory: Memory, values: Values) -> Memory:
        parts = (*self.past, self.weighting)
        return [slot for it, own in parts for slot in it.advance(memory[own], values, self.shares)]

    def carry(self, memory: Memory, values: Values) -> Memory:
        """`advance`, for an impulse. The weight has no part in that."""
        moved = [
            it for term, own in self.past for it in term.carry(memory[own], values, self.shares)
        ]
        return [*moved, *memory[self.weighting[1]]]

    @property
    def held(self) -> list[bool]:
        """For each slot, whether an impulse leaves it as it is."""
        flags = [at >= term.slots - term.held for term, _ in self.past for at in range(term.slots)]
        return flags + [True] * self.weighting[0].slots

    @cached_property
    def typical(self) -> Float[Tensor, "indicator country slot 1"]:
        return self.memory.median(-1, keepdim=True).values

    @property
    def framed(self) -> bool:
        return any(isinstance(term, Frame) for term, _ in self.past)

    def frame(self, memory: Memory) -> tuple[Values, Values]:
        """The location and the scale. The equation must be `framed`."""
        term, own = self.framing
        return term.location(memory[own]), term.scale(memory[own])

    def foreseeing(self, memory: Memory, foreseen: Values) -> Memory:
        term, own = self.framing
        return [*memory[: own.start], *term.foreseeing(memory[own], foreseen), *memory[own.stop :]]

    @property
    def framing(self) -> tuple[Frame, slice]:
        return next((term, own) for term, own in self.past if isinstance(term, Frame))

    def latest(self) -> tuple[Frame, Memory]:
        """The frame, with its memory in the sample's last period."""
        term, own = self.framing
        return term, self.memory[..., -1:].unbind(2)[own]

    def frames(self) -> tuple[Values, Values]:
        """`frame`, over the sample: 0 and 1 if there is none."""
        if self.framed:
            location, scale = self.frame(self.memory.unbind(2))
            return location + self.bias * scale, scale
        zeros = torch.zeros_like(self.memory.sum(2))
        return zeros, zeros + 1

    def own(self) -> Float[Tensor, "indicator country own time"]:
        """`regressors`, over the sample."""
        return _stacked(self.regressors(self.memory.unbind(2)), self.memory.sum(2))

    def weights(self) -> Float[Tensor, "indicator country time"]:
        """`weight`, over the sample, for missing values too."""
        return torch.ones_like(self.memory.sum(2)) * self.weight(self.memory.unbind(2))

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

    def averages(
        self, coefficients: Coefficients, states: States
    ) -> Float[Tensor, "*batch time indicator level"]:
        """The countries' mean fitted quantiles, or components."""
        location, scale = (part.to(states) * self.shares.to(states) for part in self.frames())
        common, padded = self.sources.shape[-1], pad(states, (0, 1), value=1.0)
        own = scale[:, :, None] * self.own().to(states)
        total = torch.einsum("...iljk,ijkt->...til", coefficients[..., common:], own)
        for column, sources in enumerate(self.sources.unbind(-1)):
            slopes = torch.einsum("...ilj,ijt->...til", coefficients[..., column], scale)
            total.addcmul_(slopes, padded[..., sources])
        return total + self.where_located(location.sum(1).T[..., None], -1)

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


def _spans(sizes: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def _stacked(slots: Memory, like: Values) -> Tensor:
    return torch.stack([*slots], 2) if slots else like[:, :, None][:, :, :0]
