"""The horseshoe's part of the ELBO.

A half-Cauchy scale is ψ² | a ~ IG(½, 1/a) with a ~ IG(½, 1) (Makalic and Schmidt 2016).
"""

from tests.inference.vb.laws import InverseGamma, log_normal

LOCAL, SHARED = ("local", "local auxiliary"), ("shared", "shared auxiliary")


def factors(numbers, shrunk):
    """The library keeps only 1/E[1/scale²]. The tests show that what is added here is optimal."""
    return {
        "local": InverseGamma.of(1, numbers.local),
        "local auxiliary": InverseGamma.of(1, 1 + 1 / numbers.local),
        "shared": InverseGamma.of((shrunk.sum(-1, keepdim=True) + 1) / 2, numbers.shared),
        "shared auxiliary": InverseGamma.of(1, 1 + 1 / numbers.shared),
    }


def elbo(q, squares, shrunk, deviation):
    """For coefficients N(0, deviation² τ² ψ²) where `shrunk` is 1, given their E[θ²]."""
    local, shared = q["local"], q["shared"]
    inverse = local.inverse * shared.inverse / deviation**2
    each = log_normal(squares, inverse, local.log + shared.log) + _half_cauchy(q, *LOCAL)
    return (each * shrunk).sum() + _half_cauchy(q, *SHARED).sum()


def _half_cauchy(q, *names):
    square, auxiliary = (q[name] for name in names)
    conditional = square.log_prior(0.5, auxiliary.inverse) - auxiliary.log / 2
    return conditional + auxiliary.log_prior(0.5, 1) + square.entropy + auxiliary.entropy
