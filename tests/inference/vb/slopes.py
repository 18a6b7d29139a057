"""The ELBO's gradient in each parameter of q, by autograd."""

import torch

from tests.inference.vb.laws import Normal, times


def gradients(elbo, q):
    q = {name: law._make(it.clone().requires_grad_() for it in law) for name, law in q.items()}
    elbo(q).backward()
    return {name: law._make(it.grad for it in law) for name, law in q.items()}


def slopes(elbo, q):
    """By "factor.parameter", and free of units, so that one tolerance suits all.

    A normal's are per standard deviation or relative change of covariance, and the rest per log.
    """
    found = {}
    for name, gradient in gradients(elbo, q).items():
        law = q[name]
        if isinstance(law, Normal):
            root = torch.linalg.cholesky(law.covariance)
            scaled = times(root.mT, gradient.mean), root.mT @ _symmetric(gradient.covariance) @ root
        else:
            scaled = (value * slope for value, slope in zip(law, gradient, strict=True))
        found |= {f"{name}.{field}": it for field, it in zip(law._fields, scaled, strict=True)}
    return found


def best_normal(elbo, q, name):
    """The best factor `name` given the others, where the log density is quadratic in it.

    With P as its precision, the gradient in the covariance Σ is (Σ⁻¹ − P)/2.
    """
    law, gradient = q[name], gradients(elbo, q)[name]
    covariance = (law.covariance.inverse() - 2 * _symmetric(gradient.covariance)).inverse()
    return Normal(law.mean + times(covariance, gradient.mean), covariance)


def _symmetric(matrix):
    return (matrix + matrix.mT) / 2
