"""A Gaussian guide whose blocks keep their correlations, the factors' over time above all.

Each site is `centre + root(shift + exp(log_scale) ε)`, mapped to its support. The root comes from
the model's curvature, and the optimiser learns the shift and log scale. Both are in standard
deviations, so one learning rate suits all sites. Nothing goes through Pyro's parameter store.
"""

import math
from collections.abc import Iterable

import pyro
import pyro.distributions as dist
import torch
from torch import Tensor
from torch.distributions import Transform, biject_to, constraints

from qfavar_kernels.noise import Noise
from torch_qfavar.inference.svi.roots import Banded, Dense, Diagonal, Root, Transposed
from torch_qfavar.model.factors import pyro as factors
from torch_qfavar.model.measurement import pyro as measurement
from torch_qfavar.model.problem import Series
from torch_qfavar.model.sites import Entries, Expansion, Layout, Sites
from torch_qfavar.model.var import pyro as var
from torch_qfavar.model.volatility import pyro as volatility

# Draws behind each expansion. Those of the horseshoes' scales are cheap, and vary much more.
EXPANSION_DRAWS = 16
SCALE_DRAWS = 256


class Block:
    """One site. With `entries`, the site holds only those entries of the block's tensor."""

    def __init__(self, name: str, centre: Tensor, root: Root | None, layout: Layout) -> None:
        self.centre, self.entries = centre, _entries(name, layout)
        self.transform = _transform(name, layout)
        self.root = root or Diagonal(torch.full_like(centre, _rough_deviation(name, layout)))
        self.shift = torch.zeros_like(centre, requires_grad=True)
        self.log_scale = torch.zeros_like(centre, requires_grad=True)

    def draw(self, count: int, noise: Noise) -> tuple[Tensor, Tensor]:
        """Values along a new first axis, and their log density."""
        white = self.shift + self.log_scale.exp() * noise.normal((count, *self.centre.shape))
        # The density's own gradient in its parameters has mean zero, and would only add noise.
        shift, log_scale = self.shift.detach(), self.log_scale.detach()
        terms = ((white - shift) / log_scale.exp()).square() / 2 + log_scale
        free = self.centre + self.root(white)
        if self.entries:
            free, terms = self.entries.take(free), self.entries.take(terms)
        value = self.transform(free)
        terms = terms + self.transform.log_abs_det_jacobian(free, value) + math.log(2 * math.pi) / 2
        return value, -terms.flatten(1).sum(1) - self.root.log_determinant

    @torch.no_grad()
    def change_root(self, root: Root) -> None:
        """Keep the mean where it is."""
        self.centre = self.centre + self.root(self.shift[None])[0]
        self.shift.zero_()
        self.root = root


class Guide:
    def __init__(self, centres: Sites, expansion: Expansion, layout: Layout, noise: Noise) -> None:
        self.expansion, self.layout, self.noise = expansion, layout, noise
        roots = _roots(expansion, layout)
        self.blocks = {
            name: Block(name, centre, roots.get(name), layout) for name, centre in centres.items()
        }

    @classmethod
    def around(cls, start: Sites, weights: Series, layout: Layout, noise: Noise) -> "Guide":
        """Centred on these values of the sites, given each observation's precision there."""
        centres = {}
        for name, value in start.items():
            free, entries = _transform(name, layout).inv(value), _entries(name, layout)
            centres[name] = entries.put(free) if entries else free
        point = {name: value[None] for name, value in start.items()}
        return cls(centres, _expansion(point, point, layout, weights), layout, noise)

    @classmethod
    @torch.no_grad()
    def restored(cls, saved: Sites, layout: Layout, noise: Noise) -> "Guide":
        def part(kind: str) -> dict[str, Tensor]:
            named = {key.removeprefix(f"guide.{kind}."): it for key, it in saved.items()}
            return {
                name: it.to(layout.problem.values) for name, it in named.items() if "." not in name
            }

        guide = cls(part("centre"), Expansion(**part("expansion")), layout, noise)
        for kind in ("shift", "log_scale"):
            for name, value in part(kind).items():
                getattr(guide.blocks[name], kind).copy_(value)
        return guide

    def saved(self) -> dict[str, Tensor]:
        saved = {f"expansion.{name}": it for name, it in self.expansion._asdict().items()}
        for kind in ("centre", "shift", "log_scale"):
            saved |= {f"{kind}.{name}": getattr(it, kind) for name, it in self.blocks.items()}
        return {f"guide.{name}": tensor.detach().cpu() for name, tensor in saved.items()}

    def __call__(self) -> None:
        for name, block in self.blocks.items():
            (value,), (log_density,) = block.draw(1, self.noise)
            pyro.sample(name, dist.Delta(value, log_density, value.ndim, validate_args=False))

    def parameters(self) -> list[Tensor]:
        return [part for block in self.blocks.values() for part in (block.shift, block.log_scale)]

    @torch.no_grad()
    def draw(self, count: int, names: Iterable[str] | None = None) -> dict[str, Tensor]:
        return {name: self.blocks[name].draw(count, self.noise)[0] for name in names or self.blocks}

    @torch.no_grad()
    def expand_again(self) -> None:
        """Take the correlations from the curvature where the guide now is."""
        scales = self.draw(SCALE_DRAWS, [name for name in self.blocks if "_log_" in name])
        self.expansion = _expansion(self.draw(EXPANSION_DRAWS), scales, self.layout)
        for name, root in _roots(self.expansion, self.layout).items():
            self.blocks[name].change_root(root)


def _expansion(
    draws: Sites, scales: Sites, layout: Layout, weights: Series | None = None
) -> Expansion:
    """From draws of all the sites, and further draws of the horseshoes' scales."""
    problem, values = layout.problem, layout.unknowns(draws)

    def prior_precision(name: str) -> Tensor:
        logs = scales[f"{name}_log_shared"], scales[f"{name}_log_local"]
        return layout.prior_variance(name, *logs).reciprocal().mean(0)

    empty = values.volatility_step[0]
    return Expansion(
        values.coefficients,
        values.states,
        values.var_coefficients,
        measurement.observation_weights(values, problem) if weights is None else weights,
        volatility.shock_weights(values, problem) if problem.n_states else empty,
        values.volatility_step.reciprocal().mean(0),
        prior_precision("loading"),
        prior_precision("var") if problem.n_states else empty,
    )


def _roots(at: Expansion, layout: Layout) -> dict[str, Root]:
    """From each block's expected precision given the others. Entries not free stand alone."""
    problem = layout.problem
    roots: dict[str, Root] = {"coefficients": Dense.of(measurement.curvature(at, layout))}
    if problem.n_states:
        roots["var_coefficients"] = Dense.of(var.curvature(at, layout))
    if len(layout.hidden.positions):
        roots["hidden_states"] = Banded.of(factors.curvature(at, layout))
    if problem.n_states and problem.specification.stochastic_volatility:
        roots["log_variance"] = Transposed(Banded.of(volatility.curvature(at, problem)))
    return roots


def _entries(name: str, layout: Layout) -> Entries | None:
    return {"var_coefficients": layout.var_free, "hidden_states": layout.hidden}.get(name)


def _transform(name: str, layout: Layout) -> Transform:
    """From the real line to the site's support."""
    if "_log_" in name:
        limit = math.log(layout.problem.priors.horseshoe_bound)
        return biject_to(constraints.interval(-limit, limit))
    is_positive = name in ("scale", "shock_variance", "volatility_step")
    return biject_to(constraints.positive if is_positive else constraints.real)


def _rough_deviation(name: str, layout: Layout) -> float:
    """A first guess for a scale parameter, on the real line."""
    if "_log_" not in name:
        return layout.problem.periods**-0.5
    coefficients = layout.problem.var_prior.active.shape[-1] if name == "var_log_shared" else 1
    return coefficients**-0.5 / math.log(layout.problem.priors.horseshoe_bound)
