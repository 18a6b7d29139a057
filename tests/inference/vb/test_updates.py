"""Each update is a stationary point of an ELBO that shares no code with the library's."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import torch_qfavar as qf
from tests.inference.vb import product
from tests.inference.vb.cases import (
    CASES,
    ITERATIONS,
    PRIORS,
    ascent_of,
    each_case,
    each_route,
    early_fit,
    small_panel,
)
from tests.inference.vb.horseshoe import LOCAL, SHARED
from tests.inference.vb.measurement_bound import MeasurementBound
from tests.inference.vb.slopes import slopes
from tests.inference.vb.var_bound import VarBound

EXACT = 1e-7
# The path's line search compares bounds, so it stalls near the square root of their rounding.
SETTLED = 1e-5

# An iteration's updates in order. The factors in a group are maximised jointly.
MEASUREMENT_UPDATES = [("coefficients",), LOCAL, SHARED, ("factors",), ("mixing", "scale")]
VARIANCES = ("variance", "path", "step", "effects", "spread")
VAR_UPDATES = [("rows",), ("structure",), LOCAL, SHARED, VARIANCES, ("tails",)]

each_var = pytest.mark.parametrize("name", [name for name in CASES if name != "QAR"])


def assert_stationary(bound, q, names, tolerance, excused=()):
    found = slopes(bound, q)
    for name in {"local", "shared"} & set(names):
        key, limit = f"{name}.harmonic", bound.priors.horseshoe_bound**2
        found[key] = inward(found[key], q[name].harmonic, limit)
    checked = [key for key in found if key.split(".")[0] in names and key not in excused]
    steepest = {key: float(found[key].abs().max()) for key in checked}
    assert not {key: slope for key, slope in steepest.items() if not slope < tolerance}


def inward(slope, value, limit):
    """On a bound, the ELBO may still rise outward."""
    reach = value.log() / np.log(limit)
    assert reach.abs().max() < 1 + 1e-12
    return slope.where((reach.abs() < 1 - 1e-12) | (slope * reach < 0), 0)


def assert_updates_are_optimal(bound, iterates, updates, excused=()):
    q, after = (bound.q_from(numbers) for numbers in iterates[-2:])
    assert set(q) <= {name for names in updates for name in names}
    for names in updates:
        if updated := {name: after[name] for name in names if name in q}:
            q |= updated
            assert_stationary(bound, q, updated, EXACT, excused)


def assert_measurement_is_optimal(ascent):
    bound = MeasurementBound(ascent.setup)
    assert_updates_are_optimal(bound, ascent.measurement, MEASUREMENT_UPDATES)
    # The bound sees only q's projection on the normalisation's surface, which must be all of q.
    last = ascent.measurement[-1]
    on_surface = tuple(bound.coefficients(bound.q_from(last)))
    torch.testing.assert_close(on_surface, (last.mean.flatten(-2), last.covariance))


def assert_var_is_optimal(ascent):
    """But for the updates that go only part of the way."""
    partial = ["path.mean", "path.covariance", "effects.mean", "effects.covariance"]
    partial += ["rows.mean"] * ascent.setup.reduced
    assert_updates_are_optimal(VarBound(ascent.setup), ascent.var, VAR_UPDATES, partial)


def assert_elbos_differ_by_a_constant(ascent, fit):
    steps = {"measurement equations": (MeasurementBound, ascent.measurement)}
    if ascent.var:
        steps["VAR"] = VarBound, ascent.var
    assert set(fit.elbo) == set(steps)
    for step, (kind, iterates) in steps.items():
        bound = kind(ascent.setup)
        expected = [float(bound(bound.q_from(numbers))) for numbers in iterates]
        assert np.ptp(np.subtract(fit.elbo[step][1:], expected)) < EXACT, step


@each_route
@each_case
def test_each_measurement_update_is_optimal(name, route):
    assert_measurement_is_optimal(ascent_of(name, route))


@each_route
@each_var
def test_each_exact_var_update_is_optimal(name, route):
    assert_var_is_optimal(ascent_of(name, route))


@each_route
@each_var
def test_the_var_comes_to_rest_at_a_stationary_point(name, route):
    ascent = ascent_of(name, route)
    bound = VarBound(ascent.setup)
    with product.ROUTES[route]():
        q = bound.q_from(ascent.settled_var())
    assert_stationary(bound, q, set(q) - {*LOCAL, *SHARED}, SETTLED)


@each_route
@each_case
def test_the_reported_elbo_is_the_true_one_up_to_a_constant(name, route):
    model, gaps = CASES[name]
    fit = early_fit(model, small_panel(gaps), route, draws=1)
    assert_elbos_differ_by_a_constant(ascent_of(name, route), fit)


def test_the_bounded_case_has_scales_on_both_bounds():
    ascent = ascent_of("bounded", "cpu")
    for name in ("local", "shared"):
        both = [getattr(it[-1], name).flatten() for it in (ascent.measurement, ascent.var)]
        assert {0.25, 4} <= set(torch.cat(both).tolist())


@settings(max_examples=20)
@given(
    model=st.builds(
        qf.QFAVAR,
        st.sets(st.sampled_from([0.01, 0.1, 0.5, 0.75, 0.99]), min_size=1, max_size=3).map(sorted),
        st.integers(1, 5),
        own_lag=st.sampled_from(["adaptive", "relative", "level", None]),
        global_loadings=st.booleans(),
        normalization=st.sampled_from(["mean", "anchor"]),
        var_prior=st.sampled_from(["structural", "reduced"]),
        stochastic_volatility=st.booleans(),
        shock_dof=st.sampled_from([None, 2.5, 30]),
        priors=st.sampled_from([PRIORS, qf.Priors()]),
    ),
    panel=st.builds(small_panel, st.booleans(), st.just(1), st.integers(2, 5), st.integers(0, 99)),
    route=st.sampled_from(list(product.ROUTES)),
)
def test_updates_are_optimal_whatever_the_options(model, panel, route):
    with product.ROUTES[route]():
        ascent = product.Ascent(model, panel, ITERATIONS)
    assert_measurement_is_optimal(ascent)
    assert_var_is_optimal(ascent)
    assert_elbos_differ_by_a_constant(ascent, early_fit(model, panel, route, draws=1))
