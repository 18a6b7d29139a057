import math

import mpmath
import numpy as np
import pyro
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from torch_qfavar import InputError
from torch_qfavar.distributions import GeneralizedInverseGaussian, Horseshoe

# Order, χ and ψ. SciPy's Bessel function overflows for the extreme ones.
ORDINARY = [
    (0.5, 1, 1),
    (-0.5, 2, 0.3),
    (0, 1e-6, 1e-6),
    (3.7, 1e-8, 50),
    (-20, 4, 9),
    (1, 1e4, 1e5),
]
EXTREME = [
    (0, 1e-150, 1e-140),
    (1e-3, 1e-200, 1),
    (0.5, 1e-30, 1e6),
    (500, 1e-3, 1e-3),
    (-1e4, 3, 1e-5),
    (2, 1e12, 1e4),
]


def double(*values):
    return [torch.tensor(value, dtype=torch.float64) for value in values]


def gig(*parameters):
    return GeneralizedInverseGaussian(*double(*parameters))


def scipy_gig(order, chi, psi):
    return stats.geninvgauss(order, math.sqrt(chi * psi), scale=math.sqrt(chi / psi))


def log_normaliser(order, chi, psi):
    chi, psi = mpmath.mpf(chi), mpmath.mpf(psi)
    return mpmath.log(
        2 * mpmath.besselk(order, mpmath.sqrt(chi * psi)) * (chi / psi) ** (order / 2)
    )


@pytest.fixture(autouse=True)
def seeded():
    with torch.random.fork_rng(), mpmath.workdps(40):
        torch.manual_seed(0)
        yield


@given(st.floats(-30, 30), st.floats(-6, 4), st.floats(-6, 4))
def test_gig_density_and_moments_match_scipy(order, log_chi, log_psi):
    # SciPy's Bessel function is NaN for subnormal orders.
    order, chi, psi = round(order, 9), 10**log_chi, 10**log_psi
    ours = gig(order, chi, psi)
    points = ours.sample((5,))
    expected = scipy_gig(order, chi, psi).logpdf(points)
    np.testing.assert_allclose(ours.log_prob(points), expected, rtol=1e-9, atol=1e-9)
    bessel = special.kve(order + np.array([0, 1, 2, -1.5]), math.sqrt(chi * psi))
    mean, square, odd = bessel[1:] / bessel[0] * (chi / psi) ** np.array([0.5, 1, -0.75])
    found = [ours.mean, ours.variance, ours.moment(-1.5)]
    np.testing.assert_allclose(found, [mean, square - mean**2, odd], rtol=1e-8)


@pytest.mark.parametrize("parameters", EXTREME)
def test_gig_is_exact_where_bessel_functions_overflow(parameters):
    order, chi, psi = parameters
    ours, normaliser = gig(*parameters), log_normaliser(*parameters)
    for point in ours.sample((3,)):
        z = mpmath.mpf(float(point))
        expected = (order - 1) * mpmath.log(z) - (chi / z + psi * z) / 2 - normaliser
        assert float(ours.log_prob(point)) == pytest.approx(float(expected), abs=1e-8)
    mean, square = (mpmath.exp(log_normaliser(order + k, chi, psi) - normaliser) for k in (1, 2))
    assert float(ours.mean) == pytest.approx(float(mean), rel=1e-9, abs=0)
    assert float(ours.variance) == pytest.approx(float(square - mean**2), rel=1e-5, abs=0)


@pytest.mark.parametrize("parameters", ORDINARY + EXTREME)
def test_gig_draws_follow_the_density(parameters):
    order, chi, psi = parameters
    logs = gig(*parameters).sample((20_000,)).log().numpy()
    margin = np.ptp(logs) / 5
    grid = np.linspace(logs.min() - margin, logs.max() + margin, 20_001)
    height = order * grid - (chi * np.exp(-grid) + psi * np.exp(grid)) / 2
    area = integrate.cumulative_trapezoid(np.exp(height - height.max()), initial=0)
    assert stats.kstest(np.interp(logs, grid, area / area[-1]), "uniform").pvalue > 1e-3


def test_gig_members_of_a_batch_keep_their_own_parameters():
    batch = gig(*zip(*ORDINARY + EXTREME, strict=True))
    alone = [gig(*parameters) for parameters in ORDINARY + EXTREME]
    np.testing.assert_allclose(batch.mean, [it.mean for it in alone], rtol=1e-10)
    draws = batch.sample((4000,))
    for column, single in zip(draws.T, alone, strict=True):
        assert stats.ks_2samp(column, single.sample((4000,))).pvalue > 1e-4


@pytest.mark.parametrize("parameters", [(0.0, 1.0, 2.0), (-3.0, 0.2, 5.0), (40.0, 1e-2, 3.0)])
def test_gig_gradients_and_mode(parameters):
    inputs = [it.requires_grad_() for it in double(0.7, *parameters)]
    assert torch.autograd.gradcheck(
        lambda z, *rest: GeneralizedInverseGaussian(*rest).log_prob(z), inputs
    )
    assert torch.autograd.gradcheck(
        lambda *rest: GeneralizedInverseGaussian(*rest).mean, inputs[1:]
    )
    order, chi, psi = parameters
    mode = (order - 1 + math.sqrt((order - 1) ** 2 + chi * psi)) / psi
    assert float(gig(*parameters).mode) == pytest.approx(mode)


@given(st.floats(-8, 8), st.floats(-3, 3))
def test_horseshoe_density_is_the_mixture_of_normals(log_ratio, log_scale):
    scale, point = 10**log_scale, -(10 ** (log_ratio + log_scale))
    logs = np.linspace(-60, 60, 2001)
    local = np.exp(logs)
    mixed = stats.norm.pdf(point, scale=scale * local) * stats.halfcauchy.pdf(local) * local
    found = Horseshoe(*double(scale)).log_prob(*double(point))
    assert float(found) == pytest.approx(math.log(integrate.trapezoid(mixed, logs)), abs=1e-10)


def test_horseshoe_at_its_pole_its_switch_of_formula_and_far_out():
    points = [1e-300, 2.449, 2.45, 1e300]
    expected = [
        float(mpmath.log(mpmath.hyperu(1, 1, mpmath.mpf(x) ** 2 / 2) / mpmath.sqrt(2 * math.pi**3)))
        for x in points
    ]
    law = Horseshoe(*double(1.0))
    np.testing.assert_allclose(law.log_prob(*double(points)), expected, rtol=1e-12)
    assert law.log_prob(*double(0.0)) == math.inf
    inputs = [it.requires_grad_() for it in double([0.01, -1.0, 4.0, 300.0], 1.3)]
    assert torch.autograd.gradcheck(lambda x, scale: Horseshoe(scale).log_prob(x), inputs)


def test_horseshoe_draws_follow_the_density():
    law = Horseshoe(*double(0.3))
    grid = torch.linspace(-25, 25, 5001, dtype=torch.float64)
    area = integrate.cumulative_trapezoid(
        2 * (law.log_prob(grid.exp()) + grid).exp(), grid, initial=0
    )
    draws = law.sample((20_000,))
    shares = (1 + np.sign(draws.numpy()) * np.interp(draws.abs().log(), grid, area)) / 2
    assert stats.kstest(shares, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("law", [GeneralizedInverseGaussian(-2, 1, torch.ones(3)), Horseshoe(2)])
def test_they_work_in_a_plate(law):
    def model():
        with pyro.plate("outer", 4, dim=-2), pyro.plate("inner", 3):
            return pyro.sample("x", law)

    trace = pyro.poutine.trace(model).get_trace()
    value = trace.nodes["x"]["value"]
    assert (value.shape, value.dtype) == ((4, 3), torch.float32)
    assert len(value.unique()) == 12
    assert trace.log_prob_sum() == pytest.approx(float(law.log_prob(value).sum()))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gig(1, 0, 1), "chi must be finite and positive, not 0"),
        (lambda: gig(1, 1, math.inf), "psi must be finite"),
        (lambda: gig(math.nan, 1, 1), "order must be finite"),
        (lambda: gig(1, 1e-200, 1e-200), "at least 1e-300"),
        (lambda: Horseshoe(-1.0), "scale must be finite and positive, not -1"),
    ],
)
def test_bad_parameters_are_named(build, message):
    with pytest.raises(InputError, match=message):
        build()
