"""Step one's ELBO, from the model's definition and by dense algebra.

    y = θ'x + u,    x = (f, 1, g, d),    f ~ N(0, V) afresh in each period
    u ~ N(κ₁z, κ₂²σz) with z exponential of mean σ or, in a FAVAR, u ~ N(0, σ)

Axes are (indicator, level, country, time, regressor).
"""

import torch
from torch.nn.functional import pad

from tests.inference.vb import horseshoe
from tests.inference.vb.laws import InverseGamma, Mixing, Normal, log_normal, times


class MeasurementBound:
    def __init__(self, setup):
        self.setup, self.priors = setup, setup.priors
        values = setup.values.movedim(0, -1)[:, None]
        self.values, self.observed = values.nan_to_num(), values.isfinite()
        self.present = self.observed.any(-1)[:, 0]
        self.n_loaded = setup.globals.shape[1] * setup.global_loadings
        self.size = setup.has_factors + 1 + self.n_loaded + setup.own_lags.shape[-1]
        self.shrunk = (
            (torch.arange(self.size) != int(setup.has_factors)) | setup.adaptive
        ).double()
        level = setup.levels[:, None, None]
        self.kappa1 = (1 - 2 * level) / (level * (1 - level))
        self.kappa2_squared = 2 / (level * (1 - level))
        self.basis, self.origin = self._surface()

    def __call__(self, q):
        squares = self.coefficients(q).squares.unflatten(-1, (-1, self.size))
        total = self._errors(q) + q["coefficients"].entropy.sum()
        total += horseshoe.elbo(q, squares, self.shrunk, self.priors.loading_shrinkage)
        total += log_normal(
            squares[..., self.shrunk == 0], 1 / self.priors.intercept_variance
        ).sum()
        if self.setup.has_factors:
            total += log_normal(q["factors"].squares, 1 / self.priors.initial_variance).sum()
            total += q["factors"].entropy.sum()
        if ties := self.setup.ties:
            mean, variance = q["factors"].mean[..., 0], q["factors"].variance[..., 0]
            total -= (ties.precision * ((mean - ties.target) ** 2 + variance)).sum() / 2
        noise = self.setup.noise_size[:, None, None, None] ** (2 if self.setup.gaussian else 1)
        prior = q["scale"].log_prior(self.priors.scale_shape, self.priors.scale_rate * noise)
        return total + (prior + q["scale"].entropy).sum()

    def q_from(self, numbers):
        """Every factor of q. The tests show that the parameters added here are optimal."""
        whole = Normal(numbers.mean.flatten(-2) - self.origin, numbers.covariance)
        # An observation's normal brings σ^−½, and its exponential another σ^−1.
        power = self.observed.double().sum(-1, keepdim=True) * (0.5 if self.setup.gaussian else 1.5)
        q = horseshoe.factors(numbers, self.shrunk) | {
            "coefficients": whole.mapped(self.basis.mT),
            "scale": InverseGamma.of(self.priors.scale_shape + power, numbers.scale),
        }
        if self.setup.has_factors:
            variance = numbers.factor_variance[..., None, None]
            q["factors"] = Normal(numbers.factors[..., None], variance)
        if not self.setup.gaussian:
            harmonic = 1 / (self.kappa2_squared * numbers.scale * numbers.weights)
            psi = (2 + self.kappa1**2 / self.kappa2_squared) / numbers.scale
            q["mixing"] = Mixing(harmonic.where(self.observed, 1), psi.expand_as(harmonic))
        return q

    def coefficients(self, q):
        """Of each (indicator, level), country after country, from coordinates on the surface."""
        return q["coefficients"].mapped(self.basis, self.origin)

    def regressors(self, q, global_values):
        """E[x]."""
        indicators, _, countries, periods = self.values.shape
        common = pad(global_values[:, : self.n_loaded], (1, 0), value=1)
        parts = [common, self.setup.own_lags.movedim(0, -2)[:, None]]
        if self.setup.has_factors:
            parts.insert(0, q["factors"].mean[:, :, None])
        shape = (indicators, len(self.setup.levels), countries, periods, -1)
        return torch.cat([part.expand(shape) for part in parts], -1)

    def log_likelihood(self, q, residual, square):
        """E log p(y, z | …) and z's entropy, given the residuals' first two moments."""
        scale = q["scale"]
        if self.setup.gaussian:
            return (log_normal(square, scale.inverse, scale.log) * self.observed).sum()
        z = q["mixing"]
        # E[(r − κ₁z)²/z]
        misfit = square / z.harmonic - 2 * self.kappa1 * residual + self.kappa1**2 * z.mean
        normal = log_normal(misfit / self.kappa2_squared, scale.inverse, scale.log)
        exponential = -scale.log - z.mean * scale.inverse
        return ((normal + exponential + z.entropy_less_half_log) * self.observed).sum()

    def _errors(self, q):
        countries = self.present.shape[1]
        selectors = torch.eye(countries * self.size).double().unflatten(0, (countries, -1))
        theta = Normal(*(it[:, :, None] for it in self.coefficients(q))).mapped(selectors)
        x = self.regressors(q, self.setup.globals)
        fitted, fitted_square = times(x, theta.mean), ((x @ theta.products) * x).sum(-1)
        if self.setup.has_factors:
            fitted_square = fitted_square + theta.squares[..., :1] * q["factors"].variance.mT
        square = self.values**2 - 2 * self.values * fitted + fitted_square
        return self.log_likelihood(q, self.values - fitted, square)

    def _surface(self):
        """An orthonormal basis of the directions that the normalisation allows, and a point."""
        indicators, levels = len(self.present), len(self.setup.levels)
        if not self.setup.has_factors:
            return torch.eye(self.present.shape[1] * self.size).double(), 0
        rows = [self._restrictions(it, level) for it in self.present for level in range(levels)]
        rows = torch.stack(rows).unflatten(0, (indicators, levels))
        # The first restriction, on λ, has a total of 1, and the others of 0.
        return torch.linalg.svd(rows).Vh[..., rows.shape[-2] :, :].mT, rows.pinverse()[..., 0]

    def _restrictions(self, present, level):
        slots = torch.eye(self.size).double()
        if not self.setup.anchored:
            return torch.kron(present.double() / present.sum(), slots[: 2 + self.n_loaded])
        anchor = present.nonzero()[level % int(present.sum())]
        return torch.kron((torch.arange(len(present)) == anchor).double(), slots[:1])
