"""The priors that users can set."""

from dataclasses import dataclass, fields

from torch_qfavar import checks
from torch_qfavar.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Priors, for series standardised to mean 0 and variance 1.

    IG(a, b) is the inverse gamma with density proportional to x^(-a-1) exp(-b/x). A horseshoe
    coefficient is N(0, τ²ψ²), with a half-Cauchy τ for its equation and a half-Cauchy ψ of its own.

    Attributes:
        intercept_variance: Of the normal priors on the intercepts c and v.
        initial_variance: Of the normal prior on each of the first ``lags`` states.
        loading_shrinkage: Scale of τ for each series' λ, γ and β.
        var_shrinkage: Scale of τ for each VAR equation.
        lag_decay: The prior standard deviation at lag j is divided by j to this power.
        horseshoe_bound: τ (over its scale) and ψ lie between 1/bound and bound. This keeps the
            prior proper under the mean normalisation, and keeps float32 in range.
        structure_variance: Of the normal prior on B, with ``var_prior="reduced"``.
        scale_shape, scale_rate: The IG prior on each series' scale σ. The rate is in units of
            its indicator's noise: the typical absolute change of a country in a period, net of
            the countries' mean change (squared in a FAVAR, where σ is a variance).
        shock_shape, shock_rate: The IG prior on each constant shock variance h. With stochastic
            volatility, the prior of a path carries the same factor, exp(−rate × mean of 1/h).
            Without it, the variance between two levels' factors drifts to zero and chains stall.
        volatility_shape, volatility_rate: The IG prior on the variance of a step in log h.
        log_volatility_variance: Of the zero-mean normal prior on the first log h.
    """

    intercept_variance: float = 10.0
    initial_variance: float = 10.0
    loading_shrinkage: float = 1.0
    var_shrinkage: float = 1.0
    lag_decay: float = 2.0
    horseshoe_bound: float = 1000.0
    structure_variance: float = 1.0
    scale_shape: float = 2.0
    scale_rate: float = 15.0
    shock_shape: float = 2.0
    shock_rate: float = 0.02
    volatility_shape: float = 10.0
    volatility_rate: float = 0.5
    log_volatility_variance: float = 10.0

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name != "lag_decay" or value != 0:
                checks.number_above(f"Priors.{field.name}", value)
            object.__setattr__(self, field.name, float(value))
        if self.horseshoe_bound < 2:
            raise InputError(
                f"Priors.horseshoe_bound must be at least 2, not {self.horseshoe_bound:g}."
            )

    @property
    def usual_volatility(self) -> bool:
        usual = (Priors.volatility_shape, Priors.volatility_rate)
        return (self.volatility_shape, self.volatility_rate) == usual
