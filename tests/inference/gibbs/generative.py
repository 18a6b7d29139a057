"""The model's prior and likelihood in NumPy, from its equations, sharing no sampler code.

A draw is a dict of arrays with a leading chain axis, named and laid out as the sampler's `State`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from qfavar_kernels import driven
from torch_qfavar.model.specification import Specification


@dataclass(frozen=True)
class Model:
    specification: Specification
    observed: np.ndarray  # indicator, country, time
    own_lags: np.ndarray  # indicator, country, lag, time: fixed regressors
    noise_size: np.ndarray  # indicator: the fixed unit of the prior on σ
    weights: np.ndarray  # indicator, country, time: fixed divisors of σ
    n_globals: int
    sign_reference: np.ndarray | None = None  # indicator, level, time
    tie_precision: np.ndarray | None = None  # likewise: of a pseudo-observation of each factor
    drivers: np.ndarray | None = None  # time from p on, driver: fixed regressors of log h

    @property
    def priors(self):
        return self.specification.priors

    @property
    def levels(self):
        return np.array(self.specification.levels)[:, None, None]

    @property
    def periods(self):
        return self.observed.shape[-1]

    @property
    def groups(self):
        return len(self.observed), self.specification.basis or len(self.levels)

    @property
    def basis(self):
        """(level, component)."""
        if not self.specification.basis:
            return np.eye(len(self.levels))
        z = stats.norm.ppf(self.specification.levels)
        return np.column_stack([z**0, z, (z**2 - 1) / 2, (z**3 - 3 * z) / 6])[:, : self.groups[1]]

    @property
    def n_states(self):
        return self.n_globals + int(np.prod(self.groups)) * self.specification.has_factors

    @property
    def roles(self):
        """What each of a series' coefficients multiplies."""
        spec = self.specification
        loaded, own = self.n_globals * spec.global_loadings, self.own_lags.shape[2]
        return np.array(list("f" * spec.has_factors + "c" + "g" * loaded + "d" * own))

    @property
    def loading_shrunk(self):
        shrunk = (self.roles != "c") | self.specification.adaptive
        return shrunk & (self.roles != "f") if self.specification.basis else shrunk

    @property
    def var_lag_of_column(self):
        """−1 for the intercept, then each lag, then 0 for the current states."""
        return np.r_[-1, np.repeat([*range(1, self.specification.lags + 1), 0], self.n_states)]

    @property
    def var_free(self):
        """Which VAR coefficients exist: a state depends only on the current ones before it."""
        size = self.n_states
        past = np.ones((size, 1 + size * self.specification.lags), bool)
        return np.column_stack([past, np.tri(size, k=-1, dtype=bool)])

    @property
    def var_shrunk(self):
        first = 1 if self.specification.var_prior == "reduced" else 0
        return self.var_free & (self.var_lag_of_column >= first) & ~self.var_foreign

    @property
    def var_foreign(self):
        """With a basis, the shapes in other indicators' equations."""
        labels = [(None, 0)] * self.n_globals + list(np.ndindex(self.groups))
        columns = [(None, 0), *labels * (self.specification.lags + 1)]
        found = [[part > 0 and of != own for of, part in columns] for own, _ in labels]
        return np.array(found) if self.specification.basis else np.array(False)


def draw_prior(model, chains, random):
    """Restrictions to stable VARs and aligned factors cut the joint prior: reject whole draws."""
    dynamics = _by_rejection(lambda: _propose_dynamics(model, chains, random), chains)
    levels = 1 if model.specification.basis else len(model.levels)
    shape = (chains, len(model.observed), levels, model.observed.shape[1], 1)
    unit = model.noise_size[:, None, None, None] ** (2 if model.specification.gaussian else 1)
    scale = unit * _inverse_gamma(model.priors.scale_shape, model.priors.scale_rate, shape, random)
    return _draw_loadings(model, chains, random) | {"scale": scale} | dynamics


def error_scale(model, draw):
    scale = draw["scale"] / model.weights[:, None]
    if not model.specification.basis:
        return scale
    return (
        scale
        * len(model.levels)
        * stats.norm.pdf(stats.norm.ppf(model.levels))
        * np.sqrt(2 * np.pi)
    )


def draw_data(model, draw, random):
    """One copy of y for each level, zero where it is missing."""
    centre, scale = fitted(model, draw), error_scale(model, draw)
    if model.specification.gaussian:
        errors = np.sqrt(scale) * random.standard_normal(centre.shape)
    else:
        up, down = random.standard_exponential((2, *centre.shape))
        errors = scale * (up / model.levels - down / (1 - model.levels))
    return (centre + errors) * model.observed[:, None]


def draw_ties(model, draw, random):
    paths = factors(model, draw)
    return paths + random.standard_normal(paths.shape) / np.sqrt(model.tie_precision.clip(1e-9))


def volatility_priors(options, n_states, n_globals):
    """The shape for a walk's steps, each state's rate for them, and its rate for h."""
    priors, rates = options.priors, np.full(n_states, options.priors.shock_rate)
    steps = np.full(n_states, priors.volatility_rate)
    if options.adaptive:
        rates[n_globals:] = priors.basis_shock_rate
        rates[n_globals :: options.basis or 1] = priors.adaptive_shock_rate
    if not options.moving_scale:
        return priors.volatility_shape, steps, rates
    steps[:n_globals] = priors.moving_scale_global_rate
    return priors.moving_scale_shape, steps, rates


def factors(model, draw):
    paths = draw["states"][..., model.n_globals :].swapaxes(1, 2)
    return paths.reshape(len(paths), *model.groups, model.periods)


def fitted(model, draw):
    roles, theta = model.roles, draw["coefficients"]
    known = draw["states"][..., : (roles == "g").sum()].swapaxes(1, 2)
    total = theta[..., roles == "c"] + theta[..., roles == "g"] @ known[:, None, None]
    total += np.einsum("cirjk,ijkt->cirjt", theta[..., roles == "d"], model.own_lags)
    if model.specification.has_factors:
        total += theta[..., :1] * factors(model, draw)[..., None, :]
    return np.einsum("qr,cirjt->ciqjt", model.basis, total)


def loading_variance(model, local, shared, group=None):
    """Of one level or component or, by default, of all along the third axis from the end."""
    group = np.arange(model.groups[1])[:, None, None] if group is None else group
    size = np.where((group > 0) & bool(model.specification.basis), 0.1, 1)
    shrunk = (size * model.priors.loading_shrinkage) ** 2 * local * shared
    loading = np.where(group > 0, 0.1, model.priors.loading_shrinkage) ** 2
    fixed = np.where(model.roles == "f", loading, model.priors.intercept_variance)
    return np.where(model.loading_shrunk, shrunk, fixed)


def var_variance(model, local, shared):
    priors, lag = model.priors, model.var_lag_of_column
    shrunk = (priors.var_shrinkage / np.maximum(lag, 1) ** priors.lag_decay) ** 2 * local * shared
    fixed = np.where(lag < 0, priors.intercept_variance, priors.structure_variance)
    return np.where(model.var_shrunk, shrunk, np.where(model.var_foreign, 0.02**2, fixed))


def reduced_form(coefficients):
    """(v, Φ_1, …, Φ_p, I − B) from (c, C_1, …, C_p, I − B)."""
    size = coefficients.shape[1]
    past, current = coefficients[..., :-size], coefficients[..., -size:]
    return np.concatenate([np.linalg.solve(np.eye(size) - current, past), current], -1)


def largest_root(lag_matrices):
    """From Φ_1, …, Φ_p side by side."""
    size, width = lag_matrices.shape[-2:]
    companion = np.tile(np.eye(width, k=-size), (len(lag_matrices), 1, 1))
    companion[:, :size] = lag_matrices
    return np.abs(np.linalg.eigvals(companion)).max(-1)


def structural_shocks(model, draw):
    states, lags = draw["states"], model.specification.lags
    columns = [states[:, lags - lag : model.periods - lag] for lag in (*range(1, lags + 1), 0)]
    table = np.concatenate([np.ones_like(columns[0][..., :1]), *columns], -1).swapaxes(1, 2)
    return states[:, lags:].swapaxes(1, 2) - draw["var_coefficients"] @ table


def _by_rejection(propose, count):
    kept = []
    while sum(len(next(iter(part.values()))) for part in kept) < count:
        proposal, accepted = propose()
        kept.append({name: values[accepted] for name, values in proposal.items()})
    return {name: np.concatenate([part[name] for part in kept])[:count] for name in kept[0]}


def _inverse_gamma(shape, rate, size, random):
    return rate / random.standard_gamma(shape, size)


def _horseshoe_scales(model, shape, random):
    """Squared half-Cauchy variates within their bounds, by inversion."""
    bound = model.priors.horseshoe_bound
    low, high = np.arctan(1 / bound), np.arctan(bound)
    return (np.tan(random.uniform(low, high, size)) ** 2 for size in (shape, (*shape[:-1], 1)))


def _restriction(model, indicator, level):
    """Weights over countries, which coefficients they restrict, and the totals."""
    present, roles = model.observed[indicator].any(-1), model.roles
    if model.specification.normalization == "mean" or not model.specification.has_factors:
        restricted = (roles != "d") & model.specification.has_factors
        return present / present.sum(), restricted, (roles == "f") * 1.0
    anchor = np.flatnonzero(present)[level % present.sum()]
    return np.eye(len(present))[anchor], roles == "f", (roles == "f") * 1.0


def _draw_loadings(model, chains, random):
    groups = [
        _draw_group(model, chains, group[1], *_restriction(model, *group), random)
        for group in np.ndindex(model.groups)
    ]
    stacked = {name: np.stack([group[name] for group in groups], 1) for name in groups[0]}
    return {name: it.reshape(chains, *model.groups, *it.shape[2:]) for name, it in stacked.items()}


def _draw_group(model, chains, group, weights, restricted, totals, random):
    """On the surface, the scales' density carries that of the totals given the scales."""
    smallest = model.priors.horseshoe_bound**-2
    floor = (weights**2).sum() * loading_variance(model, smallest, smallest, group)

    def log_density(variance):
        terms = np.log(variance) + totals**2 / variance
        return -(terms * (restricted & model.loading_shrunk)).sum(-1) / 2

    def propose():
        local, shared = _horseshoe_scales(model, (4 * chains, len(weights), len(totals)), random)
        variance = weights**2 @ loading_variance(model, local, shared, group)
        log_ratio = log_density(variance) - log_density(np.maximum(floor, totals**2))
        accepted = random.uniform(size=len(local)) < np.exp(log_ratio)
        return {"loading_local": local, "loading_shared": shared}, accepted

    scales = _by_rejection(propose, chains)
    variance = loading_variance(model, *scales.values(), group)
    free = np.sqrt(variance) * random.standard_normal(variance.shape)
    shortfall = restricted * (totals - weights @ free) / (weights**2 @ variance)
    return scales | {"coefficients": free + variance * weights[:, None] * shortfall[:, None]}


def _propose_dynamics(model, chains, random):
    spec, size = model.specification, model.n_states
    local, shared = _horseshoe_scales(model, (chains, *model.var_free.shape), random)
    drawn = np.sqrt(var_variance(model, local, shared)) * random.standard_normal(local.shape)
    drawn *= model.var_free
    if spec.var_prior == "reduced" and size:
        drawn[..., :-size] = (np.eye(size) - drawn[..., -size:]) @ drawn[..., :-size]
    draw = {"var_coefficients": drawn, "var_local": local, "var_shared": shared}
    draw |= _draw_shock_variance(model, chains, random)
    draw["states"] = _draw_states(model, draw, random)
    accepted = np.ones(chains, bool)
    if spec.stationary:
        accepted &= largest_root(reduced_form(drawn)[..., 1:-size]) < 1
    if model.sign_reference is not None:
        accepted &= ((factors(model, draw) * model.sign_reference).sum(-1) >= 0).all((1, 2))
    return draw, accepted


def _draw_shock_variance(model, chains, random):
    shape, steps, rates = volatility_priors(model.specification, model.n_states, model.n_globals)
    if not model.specification.stochastic_volatility:
        size = (chains, model.n_states, 1)
        variance = _inverse_gamma(model.priors.shock_shape, rates[:, None], size, random)
        none = {"volatility_step": np.zeros(size), "volatility_effects": np.zeros(size)[..., :0]}
        return {"shock_variance": variance} | none
    walks = [
        _draw_walks(model, shape, *own, chains, random) for own in zip(steps, rates, strict=True)
    ]
    return {name: np.stack([walk[name] for walk in walks], 1) for name in walks[0]}


def _draw_walks(model, shape, step_rate, rate, count, random):
    priors, periods = model.priors, np.arange(model.periods - model.specification.lags)

    def propose():
        step = _inverse_gamma(shape, step_rate, (count, 1), random)
        variance = np.where(periods == 0, priors.log_volatility_variance, step)
        walk = (np.sqrt(variance) * random.standard_normal(variance.shape)).cumsum(-1)
        effects = driven.SCALE * random.standard_t(3, (count, model.drivers.shape[1]))
        path = np.exp(walk + effects @ model.drivers.T)
        accepted = random.exponential(size=count) > rate * (1 / path).mean(-1)
        return {
            "shock_variance": path,
            "volatility_step": step,
            "volatility_effects": effects,
        }, accepted

    return _by_rejection(propose, count)


def _draw_states(model, draw, random):
    lags, dof, size = model.specification.lags, model.specification.shock_dof, model.n_states
    coefficients = draw["var_coefficients"]
    states = random.standard_normal((len(coefficients), model.periods, size))
    states *= np.sqrt(model.priors.initial_variance)
    if not size:
        return states
    shape = (len(states), size, model.periods - lags)
    shocks = random.standard_t(dof, shape) if dof else random.standard_normal(shape)
    shocks *= np.sqrt(draw["shock_variance"] * ((dof - 2) / dof if dof else 1))
    impact = np.linalg.inv(np.eye(size) - coefficients[..., -size:])
    for period in range(lags, model.periods):
        past = states[:, period - lags : period][:, ::-1].reshape(len(states), -1, 1)
        push = coefficients[..., :1] + coefficients[..., 1:-size] @ past
        states[:, period] = (impact @ (push + shocks[..., period - lags, None]))[..., 0]
    return states
