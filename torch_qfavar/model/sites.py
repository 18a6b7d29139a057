"""Where the Pyro model's sites, which hold free values only, lie among a `Problem`'s tensors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor
from torch.nn.functional import pad

from qfavar_kernels import var
from qfavar_kernels.nested import Weights
from torch_qfavar.model.measurement.equation import Coefficients
from torch_qfavar.model.problem import Problem, Series, Unknowns, VarCoefficients

Sites = Mapping[str, Tensor]
FreeCoefficients = Float[Tensor, "*batch indicator level free"]


class Entries(NamedTuple):
    """Some of a tensor's entries, as one vector."""

    mask: Bool[Tensor, "*shape"]
    positions: Int[Tensor, " entry"]

    @classmethod
    def of(cls, mask: Tensor) -> "Entries":
        return cls(mask > 0, mask.flatten().nonzero()[:, 0])

    def take(self, tensor: Tensor) -> Float[Tensor, "*batch entry"]:
        return tensor.flatten(-self.mask.ndim).index_select(-1, self.positions)

    def put(self, entries: Float[Tensor, "*batch entry"]) -> Tensor:
        """The tensor, with zeros elsewhere."""
        zeros = entries.new_zeros(*entries.shape[:-1], self.mask.numel())
        return zeros.index_copy(-1, self.positions, entries).unflatten(-1, self.mask.shape)


@dataclass(frozen=True, eq=False)
class Layout:
    """The normalisation fixes some coefficients of one country, the pivot, given the others'."""

    problem: Problem
    pivots: Entries  # of the measurement equations' coefficients
    free: Entries  # the rest of them
    shrunk: Entries  # the regressors that have a horseshoe
    var_free: Entries
    var_shrunk: Entries
    hidden: Entries  # of the states: the factors, and the gaps in the globals

    @classmethod
    def of(cls, problem: Problem) -> "Layout":
        size, pivots = problem.n_states, _pivots(problem)
        var_free = torch.ones_like(problem.var_prior.active)
        gaps = problem.global_gaps
        gaps = torch.zeros_like(problem.globals) if gaps is None else gaps
        return cls(
            problem,
            pivots=Entries.of(pivots),
            free=Entries.of(1 - pivots),
            shrunk=Entries.of(problem.loading_prior.active),
            var_free=Entries.of(var_free.tril(size * problem.specification.lags)),
            var_shrunk=Entries.of(problem.var_prior.active),
            hidden=Entries.of(pad(gaps, (0, size - problem.n_globals), value=1.0)),
        )

    def free_coefficients(self, coefficients: Coefficients) -> FreeCoefficients:
        return self.free.take(coefficients).unflatten(-1, (*self.problem.shape[:2], -1))

    def coefficients(self, free: FreeCoefficients) -> Coefficients:
        coefficients = self.free.put(free.flatten(-3))
        if self.problem.normalization is None:
            return coefficients
        weights, totals = self.problem.normalization
        weights = weights[..., None]
        totals = pad(totals, (0, coefficients.shape[-1] - len(totals)))
        shortfall = totals - (weights * coefficients).sum(-2, keepdim=True)
        return coefficients + self.pivots.mask * shortfall / weights.amax(-2, keepdim=True)

    def prior_variance(self, block: str, log_shared: Tensor, log_local: Tensor) -> Tensor:
        """Of each coefficient of the "loading" or "var" block, given its horseshoe's log scales."""
        prior, shrunk = {
            "loading": (self.problem.loading_prior, self.shrunk),
            "var": (self.problem.var_prior, self.var_shrunk),
        }[block]
        return prior.variance((2 * (log_shared[..., None] + shrunk.put(log_local))).exp())

    def states(self, hidden: Float[Tensor, "*batch entry"]) -> var.States:
        known = pad(self.problem.globals, (0, self.problem.n_states - self.problem.n_globals))
        return self.hidden.put(hidden).where(self.hidden.mask, known)

    def structural(self, coefficients: VarCoefficients) -> VarCoefficients:
        """From the form that carries the prior."""
        if self.problem.specification.var_prior == "structural":
            return coefficients
        lagged = coefficients[..., : -self.problem.n_states]
        return var.structural_form(lagged, var.structure(coefficients))

    def unknowns(self, sites: Sites) -> Unknowns:
        coefficients, scale = self.coefficients(sites["coefficients"]), sites["scale"][..., None]
        batch = scale.shape[:-4]
        states = self.states(sites.get("hidden_states", scale.new_zeros(*batch, 0)))
        if not self.problem.n_states:
            return Unknowns.without_states(coefficients, scale, states)
        if "log_variance" in sites:
            variance, step = sites["log_variance"].exp(), sites["volatility_step"][..., None]
        else:
            variance = sites["shock_variance"][..., None]
            step = torch.zeros_like(variance)
        effects = sites.get("volatility_effects", step[..., :0])
        if design := self.problem.volatility.design:
            variance = variance * design.push(effects).exp()
        structural = self.structural(self.var_free.put(sites["var_coefficients"]))
        return Unknowns(coefficients, scale, states, structural, variance, step, effects)


def _pivots(problem: Problem) -> Coefficients:
    """1 for the restricted coefficients of the first country that has weight in the restriction."""
    regressors = len(problem.loading_prior.active)
    pivots = problem.values.new_zeros(*problem.shape, regressors)
    if problem.normalization is not None:
        weighted = problem.normalization.weights > 0
        first = weighted & (weighted.cumsum(-1) == 1)
        pivots[..., : len(problem.normalization.totals)] = first[..., None]
    return pivots


class Expansion(NamedTuple):
    """All that the parts' precisions depend on. Expectations are means over a few draws."""

    coefficients: Float[Tensor, "draw indicator level country regressor"]
    states: Float[Tensor, "draw time state"]
    var_coefficients: Float[Tensor, "draw state column"]
    weights: Series  # each observation's precision
    shock_weights: Weights
    stiffness: Float[Tensor, "state 1"]  # the precision of a step in log h
    loading_precision: Coefficients  # of the prior
    var_precision: VarCoefficients
