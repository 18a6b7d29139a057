"""Random variates and priors against SciPy and quadrature."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

from qfavar_kernels import horseshoe, laplace, stability, tridiagonal
from qfavar_kernels.noise import Noise
from qfavar_kernels.routes import portable_route
from qfavar_kernels.variates import draw_inverse_gamma, gig_half

COUNT = 20_000
ALPHA = 1e-4


def filled(value, dtype=torch.float64):
    return torch.full((COUNT,), value, dtype=dtype)


def draw_gig_half(ratio, psi, noise):
    return gig_half(ratio, psi, noise.normal(ratio.shape), noise.uniform(ratio.shape))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("ratio", [0.0, 1e-30, 1e-9, 1e-2, 1.0, 1e3, 1e6])
def test_gig_half_for_tiny_and_huge_residuals(route, dtype, ratio):
    psi = 2.5
    draws = draw_gig_half(filled(ratio, dtype), filled(psi, dtype), Noise.seeded(0, dtype=dtype))
    draws = draws.double().numpy()
    if ratio < 1e-8:
        test = stats.kstest(draws, stats.gamma(0.5, scale=2 / psi).cdf)
    else:
        test = stats.kstest(1 / draws, stats.invgauss(1 / (ratio * psi), scale=psi).cdf)
    assert test.pvalue > ALPHA
    assert_allclose(draws.var(), ratio / psi + 2 / psi**2, rtol=0.1)


def test_gig_half_is_scipys_gig():
    draws = draw_gig_half(filled(0.7), filled(2.0), Noise.seeded(1))[:2000]
    assert stats.kstest(draws, stats.geninvgauss(0.5, 0.7 * 2.0, scale=0.7).cdf).pvalue > ALPHA


@pytest.mark.parametrize("shape", [0.5, 3.0, 400.0])
def test_inverse_gamma(route, shape):
    for concentration in (shape, torch.tensor([shape], dtype=torch.float64)):
        draws = draw_inverse_gamma(concentration, filled(2.0), Noise.seeded(2))
        assert stats.kstest(draws, stats.invgamma(shape, scale=2.0).cdf).pvalue > ALPHA


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_stream_resumes_from_its_state(route, dtype):
    noise, other = Noise.seeded(3, dtype=dtype), Noise.seeded((3, 1), dtype=dtype)
    assert not torch.equal(noise.uniform((3,)), other.uniform((3,)))
    other.set_state(noise.get_state())
    assert torch.equal(noise.normal((5,)), other.normal((5,)))


def test_horseshoe_steps_keep_the_bounded_half_cauchy(route):
    noise, bound = Noise.seeded(4), 20.0
    ones = torch.ones(4000, 3, dtype=torch.float64)
    scales = horseshoe.Scales(ones, ones[:, :1])
    for _ in range(150):
        squares = scales.variance() * noise.normal(ones.shape).square()
        scales = horseshoe.draw_scales(scales, squares, 3, bound, noise)
    angles = stats.uniform(np.arctan(1 / bound), np.arctan(bound) - np.arctan(1 / bound))
    for variance in scales:
        assert stats.kstest(variance[:, 0].sqrt().atan(), angles.cdf).pvalue > ALPHA


def test_mean_field_horseshoe_reaches_the_maximum_of_its_bound():
    squares = torch.tensor([4.0, 0.3, 0.01], dtype=torch.float64)
    active = torch.ones_like(squares)
    scales = horseshoe.Scales(active, active[:1])
    for _ in range(300):
        scales = horseshoe.fit_scales(scales, squares, 3, 1e3)

    def loss(logs):
        trial = horseshoe.Scales(*torch.tensor(logs).exp().split(3))
        return -horseshoe.scales_elbo(trial, squares, active).item()

    assert_allclose(torch.cat(scales).log(), optimize.minimize(loss, np.zeros(4)).x, atol=1e-3)


def test_mean_field_horseshoe_bound_by_quadrature():
    def by_quadrature(local, shared, square):
        # With one coefficient, both scales and both auxiliaries are inverse gamma with shape 1.
        def moments(rate):
            law = stats.invgamma(1, scale=rate)
            log_mean = integrate.quad(lambda x: x * law.pdf(np.exp(x)) * np.exp(x), -30, 40)[0]
            return log_mean, 1 / rate, law.entropy()

        total = -square / (2 * local * shared)
        for rate in (local, shared):
            (log, inverse, entropy), (log_aux, inverse_aux, entropy_aux) = map(
                moments, (rate, 1 + 1 / rate)
            )
            total += -2 * log - 2 * log_aux - inverse_aux * (1 + inverse) + entropy + entropy_aux
        return total

    gaps = []
    for point in [(0.5, 2.0, 0.3), (3.0, 0.1, 1.5)]:
        local, shared, square = torch.tensor(point, dtype=torch.float64)[:, None]
        ours = horseshoe.scales_elbo(horseshoe.Scales(local, shared), square, torch.ones(1))
        gaps.append(ours.item() - by_quadrature(*point))
    assert_allclose(gaps[0], gaps[1], atol=1e-6)


@pytest.mark.parametrize("periods", [1, 2, 7, 16, 33])
def test_random_walk_against_dense_algebra(route, periods):
    rng = np.random.default_rng(5)
    weights, information = rng.random(periods), rng.normal(size=periods)
    weights[1:3] = 0
    steps = np.diff(np.eye(periods), axis=0)
    covariance = np.linalg.inv(np.diag(weights) + 4.0 * steps.T @ steps)
    walk = tridiagonal.Walk(*map(torch.tensor, (weights, information, np.array([4.0]))))
    moments = tridiagonal.walk_moments(walk)
    assert_allclose(moments.mean, covariance @ information)
    assert_allclose(moments.variance, np.diag(covariance))
    assert_allclose(moments.log_determinant, np.linalg.slogdet(covariance)[1])
    many = tridiagonal.Walk(*(part.expand(COUNT, -1) for part in walk))
    draws = tridiagonal.draw_walk(many, Noise.seeded(6)).numpy() - covariance @ information
    white = np.linalg.solve(np.linalg.cholesky(covariance), draws.T)
    assert_allclose(white @ white.T / COUNT, np.eye(periods), atol=0.05)


@pytest.mark.parametrize("lags", [1, 4])
def test_spectral_radius_against_eigenvalues(lags):
    matrices = np.random.default_rng(7).normal(size=(30, lags, 3, 3)) * 0.4
    matrices[0] = 0
    wanted = [
        np.abs(np.linalg.eigvals(np.vstack([np.hstack(one), np.eye(3 * lags - 3, 3 * lags)]))).max()
        for one in matrices
    ]
    assert_allclose(stability.spectral_radius(torch.tensor(matrices)), wanted, atol=1e-4)


def laplace_inputs(level):
    rng = np.random.default_rng(8)
    residual = torch.tensor(rng.normal(size=(2, 3, 50)) * 10.0 ** rng.integers(-9, 4, 50))
    residual[..., 0] = 0
    values, observed = torch.tensor(rng.normal(size=(3, 50))), torch.tensor(rng.random(50) > 0.2)
    return residual, values, observed.double(), torch.tensor([level], dtype=torch.float64)


@pytest.mark.parametrize("level", [0.02, 0.5, 0.9])
def test_the_mixture_turns_asymmetric_laplace_errors_into_standard_normals(route, level):
    law = stats.laplace_asymmetric(
        np.sqrt(level / (1 - level)), scale=0.3 / np.sqrt(level * (1 - level))
    )
    errors = torch.tensor(law.rvs(COUNT, random_state=0))
    scale, q = filled(0.3)[:1], filled(level)[:1]
    target, weights = laplace.draw_working(errors, filled(1.0), errors, scale, q, Noise.seeded(9))
    assert stats.kstest(target * weights.sqrt(), stats.norm.cdf).pvalue > ALPHA
    mixing = level * (1 - level) / (2 * 0.3 * weights)
    assert stats.kstest(mixing, stats.expon(scale=0.3).cdf).pvalue > ALPHA
    log_density = COUNT * np.log(level * (1 - level) / 0.3) - law.logpdf(errors).sum()
    assert_allclose(laplace.check_loss(errors, filled(1.0), q) / 0.3, log_density)


def test_both_routes_give_the_same_laplace_updates():
    residual, values, observed, level = laplace_inputs(0.1)
    numbers = Noise.seeded(0).normal(residual.shape), Noise.seeded(1).uniform(residual.shape)

    def results():
        yield laplace.check_loss(residual, observed, level)
        yield from laplace.mix(residual, values, observed, level / 7, level, *numbers, 1e-9)
        yield from laplace.expected_working(residual, residual.abs(), values, observed, level)

    with portable_route():
        portable = list(results())
    for found, wanted in zip(results(), portable, strict=True):
        assert_allclose(found, wanted, rtol=1e-10)
