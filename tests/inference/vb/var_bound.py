"""Step two's ELBO, from the model's definition and by dense algebra. The states are data.

    structural:  ε_t = s_t − C (1, s_t−1, …, s_t−p, s_t)        C's last columns are I − B
    reduced:     ε_t = B (s_t − Φ (1, s_t−1, …, s_t−p))
    ε ~ N(0, h m),    m ~ IG(ν/2, ν/2 − 1) for Student's t of unit variance, and else 1

An equation skips the periods in which its own state is a gap. To keep rows of one length, a
coefficient that an equation lacks is a standard normal that nothing else depends on.
"""

import torch

from tests.inference.gibbs.generative import volatility_priors
from tests.inference.vb import horseshoe
from tests.inference.vb.laws import InverseGamma, Normal, log_normal


def lag_table(states, lags):
    """Rows (1, s_t−1, …, s_t−p, s_t)."""
    shifted = [states[lags - lag : len(states) - lag] for lag in (*range(1, lags + 1), 0)]
    return torch.cat([torch.ones_like(shifted[0][:, :1]), *shifted], 1)


class VarBound:
    def __init__(self, setup):
        self.setup, self.priors = setup, setup.priors
        self.size = size = setup.states.shape[1]
        self.table = lag_table(setup.states, setup.lags)
        self.counted = (~setup.gaps[setup.lags :]).double().T
        self.volatility_shape, *rates = volatility_priors(setup, size, setup.globals.shape[1])
        self.volatility_rate, self.shock_rate = (torch.tensor(it)[:, None] for it in rates)
        self.identity = torch.eye(size).double()
        self.differences = torch.eye(len(self.table)).double().diff(dim=0)

        below, lagged = torch.ones(size, size).tril(-1), torch.ones(size, size * setup.lags)
        self.used = torch.cat([torch.ones(size, 1), lagged, below], 1).double()
        self.shrunk = self.used.clone()
        self.shrunk[:, 0] = 0
        self.shrunk[:, -size:] *= not setup.reduced
        lag = torch.tensor([1, *(1 + k // size for k in range(size * setup.lags)), *[1] * size])
        self.deviation = self.priors.var_shrinkage / lag.double() ** self.priors.lag_decay
        self.fixed_variance = torch.ones_like(self.used)
        self.fixed_variance[self.used > 0] = self.priors.structure_variance
        self.fixed_variance[:, 0] = self.priors.intercept_variance

    def __call__(self, q):
        return self._coefficients(q) + self._variances(q) + self._shocks(q)

    def q_from(self, numbers):
        """Every factor of q. The tests show that the parameters added here are optimal."""
        q = horseshoe.factors(numbers, self.shrunk) | self._normals(numbers)
        if self.setup.volatile:
            q |= self._walk(numbers)
        else:
            shape = self.priors.shock_shape + self.counted.sum(1, keepdim=True) / 2
            q["variance"] = InverseGamma.of(shape, 1 / numbers.precision)
        if self.setup.dof:
            harmonic = (numbers.precision / numbers.weights).where(self.counted > 0, 1)
            q["tails"] = InverseGamma.of((self.setup.dof + 1) / 2, harmonic)
        return q

    def variance_moments(self, q):
        """E[1/h] and E[log h]."""
        if not self.setup.volatile:
            return q["variance"].inverse, q["variance"].log
        mean, variance = q["path"].mean, q["path"].variance
        if "effects" in q:
            pushed = q["effects"].mapped(self.setup.drivers)
            mean, variance = mean + pushed.mean, variance + pushed.variance
        return (variance / 2 - mean).exp(), mean

    def mean_shocks(self, q, table):
        """With the coefficients at their means."""
        if not self.setup.reduced:
            return table[:, -self.size :].T - (q["rows"].mean * self.used) @ table.T
        return self._structure(q).mean @ self._mean_errors(q, table)

    def _coefficients(self, q):
        laws = [q["rows"], q["structure"]] if self.setup.reduced else [q["rows"]]
        squares = torch.cat([law.squares for law in laws], 1)
        total = (log_normal(squares, 1 / self.fixed_variance) * (1 - self.shrunk)).sum()
        total += horseshoe.elbo(q, squares, self.shrunk, self.deviation)
        return total + sum(law.entropy.sum() for law in laws)

    def _variances(self, q):
        priors = self.priors
        if not self.setup.volatile:
            h = q["variance"]
            return (h.log_prior(priors.shock_shape, self.shock_rate) + h.entropy).sum()
        path, step = q["path"], q["step"]
        total = log_normal(path.squares[:, 0], 1 / priors.log_volatility_variance).sum()
        total += log_normal(path.mapped(self.differences).squares, step.inverse, step.log).sum()
        total += step.log_prior(self.volatility_shape, self.volatility_rate).sum()
        # A period that is skipped also drops its share of the prior's exp(−rate × mean of 1/h).
        total -= (self.shock_rate * self.variance_moments(q)[0] * self.counted).mean(1).sum()
        if "effects" in q:  # Student's t, with 3 degrees of freedom and a scale of 0.05
            spread = q["spread"]
            total += log_normal(q["effects"].squares, spread.inverse, spread.log).sum()
            total += (spread.log_prior(1.5, 1.5 * 0.05**2) + spread.entropy).sum()
            total += q["effects"].entropy.sum()
        return total + path.entropy.sum() + step.entropy.sum()

    def _shocks(self, q):
        (inverse, log), dof, tails = self.variance_moments(q), self.setup.dof, 0
        if dof:
            inverse, log = inverse * q["tails"].inverse, log + q["tails"].log
            tails = q["tails"].log_prior(dof / 2, dof / 2 - 1) + q["tails"].entropy
        return ((log_normal(self._shock_squares(q), inverse, log) + tails) * self.counted).sum()

    def _shock_squares(self, q):
        if not self.setup.reduced:
            spread = q["rows"].mapped(self.table * self.used[:, None]).variance
            return self.mean_shocks(q, self.table) ** 2 + spread
        spread = q["rows"].mapped(self.table[:, : -self.size]).variance
        errors = Normal(self._mean_errors(q, self.table).T, torch.diag_embed(spread.T))
        return torch.einsum("ijk,tjk->it", self._structure(q).products, errors.products)

    def _mean_errors(self, q, table):
        return table[:, -self.size :].T - q["rows"].mean @ table[:, : -self.size].T

    def _structure(self, q):
        """The rows of B."""
        return q["structure"].mapped(-torch.diag_embed(self.used[:, -self.size :]), self.identity)

    def _normals(self, numbers):
        spare = torch.diag_embed(1 - self.used)
        if not self.setup.reduced:
            return {"rows": Normal(numbers.mean, numbers.covariance + spare)}
        last = slice(-self.size, None)
        covariance = numbers.structure_covariance + spare[:, last, last]
        return {
            "rows": Normal(numbers.mean[:, : -self.size], numbers.covariance),
            "structure": Normal(numbers.mean[:, last], covariance),
        }

    def _walk(self, numbers):
        walk = numbers.path_stiffness[..., None] * (self.differences.T @ self.differences)
        path = Normal(numbers.path_mean, (torch.diag_embed(numbers.path_diagonal) + walk).inverse())
        squares = path.mapped(self.differences).squares.sum(1, keepdim=True)
        shape = self.volatility_shape + len(self.differences) / 2
        step = InverseGamma.of(shape, (self.volatility_rate + squares / 2) / shape)
        if not numbers.effects:
            return {"path": path, "step": step}
        effects = Normal(*numbers.effects)
        spread = InverseGamma.of(2.0, (3 * 0.05**2 + effects.squares) / 4)
        return {"path": path, "step": step, "effects": effects, "spread": spread}
