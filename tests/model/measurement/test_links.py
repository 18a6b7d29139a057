"""Domestic links, on simulated data unless a test reads a real panel."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import torch_qfavar as qf
from benchmarks import domestic
from tests.builders import build_panel, build_posterior
from torch_qfavar.inference.posterior import select
from torch_qfavar.model.constants import Constants
from torch_qfavar.model.measurement import link_regression, linking
from torch_qfavar.model.measurement.link_regression import location_links, scale_links
from torch_qfavar.model.measurement.location import located
from torch_qfavar.model.measurement.scale import Gains, Scale, rescaled, unabsorbed
from torch_qfavar.model.sample import standardise
from torch_qfavar.model.specification import Specification

FLAT = 1e3
PANEL = qf.Panel.from_frame(domestic.process(0), simulated=True)


@pytest.fixture(scope="module")
def fit():
    return qf.QFAVAR(lags=1).fit(PANEL, "vb", seed=0, progress=False)


def regression_data(seed, shared=0.0, countries=6, periods=150):
    """Student-t errors, and two sources. So much of each one's variance is shared by countries."""
    random = np.random.default_rng(seed)

    def draw():
        own = random.normal(size=(countries, periods))
        return np.sqrt(1 - shared) * own + np.sqrt(shared) * random.normal(size=periods)

    return draw() * np.sqrt(5 / random.chisquare(5, (countries, periods))), np.array(
        [draw(), draw()]
    )


def both_estimates(errors, sources):
    zeros, ones = np.zeros(len(sources)), np.ones_like(sources[:1])
    return (
        location_links(errors, errors, sources, ones, FLAT, 5.0),
        scale_links(errors, sources, zeros, FLAT, 5.0),
    )


def test_without_a_prior_they_are_the_students_maximum_likelihood():
    noise, x = regression_data(0, countries=1, periods=3000)
    shifted, widened = noise + 0.4 * x[0], noise * np.exp(0.3 * x[1])
    shifted[:, ::7] = np.nan

    def maximum(y, law):
        def misfit(p):
            return -np.nansum(stats.t(5, *law(np.tensordot(p[:2], x, 1), *p[2:])).logpdf(y))

        return optimize.minimize(misfit, np.zeros(4)).x[:2]

    location = maximum(shifted, lambda index, c, s: (c + index, np.exp(s)))
    assert_allclose(both_estimates(shifted, x)[0].mean, location, atol=3e-3)
    scale = maximum(widened, lambda index, _, s: (0, np.exp(s + index)))
    assert_allclose(both_estimates(widened, x)[1].mean, scale, atol=3e-3)


def spread_over_stated():
    found = [both_estimates(*regression_data(seed, shared=0.5)) for seed in range(150)]
    scores = [[it.mean / np.sqrt(it.covariance.diagonal()) for it in pair] for pair in found]
    return np.std(scores, (0, 2))


def test_their_stated_errors_hold_when_countries_move_together():
    assert_allclose(spread_over_stated(), 1, atol=0.2)


def test_taking_countries_for_independent_is_caught(monkeypatch):
    monkeypatch.setattr(link_regression, "_MOST_CORRELATION", 0.0)
    assert spread_over_stated()[0] > 1.3


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from([1.0, 3.0]))
def test_what_the_scale_takes_back_is_the_recursions_own_derivative(seed, months):
    """Errors of the usual size hold the level and the burst still, if there is no push."""
    constants, periods = Constants(long_run_gain=0.0), 30
    gains = Gains(0.6, 1.3, 0.03)
    pushes = 1e-4 * np.random.default_rng(seed).normal(size=(1, 2, periods))
    # Half are 1 + √0.6 and half 1 − √0.6, so that their mean is 1 and their mean square 1.6.
    sizes = torch.tensor([1 + 0.6**0.5, 1 - 0.6**0.5]).double()
    shares, state = torch.full((1, 2, 1), 0.5), Scale.of(torch.ones(1, 2, 1).double())
    found = []
    for push in torch.tensor(pushes).split(1, -1):
        found.append((push + state.scale.log()).numpy())
        moved = rescaled(state, sizes / push.exp(), shares, 1.0, months, None, gains, constants)
        level = moved.level.log().mean(-1, keepdim=True).exp()
        burst = moved.burst.mean(-1, keepdim=True)
        state = state._replace(scale=level * burst.sqrt(), level=level, burst=burst)
    assert_allclose(
        np.concatenate(found, -1), unabsorbed(pushes, months, gains, constants), atol=1e-6
    )


def test_the_frame_follows_the_documented_equations():
    panel = build_panel(periods=60)
    sample = standardise(panel, Specification())
    frame, links = sample.equation.frame, sample.equation.frame.parameters["links"].numpy()
    state = frame.unpacked(sample.equation.memory.unbind(2))
    globals = np.repeat(sample.global_values.T[:, None, :-1], len(panel.countries), 1)
    last = np.concatenate([state.gap[..., 1:], globals]).clip(-4, 4)
    slow, gain = np.zeros((*last.shape[:2], 60)), 1 - 0.5 ** (1 / 36)
    for period in range(59):
        slow[..., period + 1] = (1 - gain) * slow[..., period] + gain * last[..., period]
    last[2:] -= slow[2:, :, 1:]
    shift, widening = np.einsum("eis,sct->eict", links, np.concatenate([last, slow[..., 1:]]))
    spread = Scale(*(it[..., 1:].numpy() for it in state.spread))
    unlinked = spread.level * np.sqrt(spread.burst)
    assert_allclose(spread.scale, unlinked * np.exp(widening))
    own = located(
        state._replace(
            spread=state.spread._replace(scale=state.spread.level * state.spread.burst.sqrt())
        ),
        sample.equation.shares,
    )
    usual = frame.parameters["usual_scale"].numpy()
    unit = np.minimum(usual * np.minimum(1, spread.long_run / unlinked), 2 * unlinked)
    assert_allclose(state.location[..., 1:], own.location[..., 1:] + torch.tensor(unit * shift))
    assert (shift != 0).all()


@pytest.mark.parametrize("measure", [domestic.by_forecasts, domestic.by_responses])
def test_a_countrys_own_stress_moves_its_tails_alone(measure):
    """`benchmarks.domestic` has ten seeds."""
    results = [measure(domestic.process(seed), "vb") for seed in range(2)]
    found, truth = np.mean([it[0] for it in results], 0), results[0][1]
    assert_allclose(domestic.shares(found[0], truth), 1, atol=0.25)
    assert np.abs(found[1:]).max() < 0.3


def test_the_table_has_the_known_links_and_no_others(fit):
    table = fit.links(band=0.99).set_index(["indicator", "source", "effect"])
    assert list(table.columns) == ["value", "lower", "upper"]
    assert table.at[("y", "s", "location"), "value"] == pytest.approx(-0.5, abs=0.1)
    # The common error does not widen, so the whole one's log moves by about 0.35.
    assert table.at[("y", "s", "scale"), "value"] == pytest.approx(0.35, abs=0.07)
    clear = table.index[table["lower"] * table["upper"] > 0]
    assert list(clear) == [("y", "s", "location"), ("y", "s", "scale")]
    assert "high s lowers y" in fit.summary().facts["Links"]
    assert "high s widens the fan of y" in fit.summary().facts["Links"]


def test_a_strong_link_has_its_whole_size_at_the_samples_end():
    """It halves the errors, so the scale ends far below where it began."""
    a, noise = np.random.default_rng(0).standard_normal((2, 240, 6))
    a[-1] = 2.5, *[0] * 5
    columns = [f"{indicator}.{country}" for indicator in "AB" for country in "UVWXYZ"]
    values = np.c_[a, 0.8 * np.roll(a, 1, 0) + 0.5 * noise]
    frame = pd.DataFrame(values, pd.period_range("2000", periods=240, freq="M"), columns)
    fit = qf.QFAVAR(lags=1).fit(qf.Panel.from_frame(frame), "vb", seed=0, progress=False)
    medians = fit.forecast(1, 0.5).to_frame().query("indicator == 'B'")["value"]
    assert_allclose(medians, [2, 0, 0, 0, 0, 0], atol=0.3)


def test_links_that_are_not_there_are_not_found():
    panel = qf.Panel.from_frame(domestic.process(0, linked=False))
    found = qf.Fit(build_posterior(panel)).links(band=0.99)
    assert (found["lower"] * found["upper"] < 0).all()
    assert found.query("effect in ['location', 'scale']")["value"].abs().max() < 0.05


def test_leaving_out_what_the_scale_takes_back_is_caught(monkeypatch, fit):
    def width(found):
        row = found.links().query("indicator == 'y' and source == 's' and effect == 'slow scale'")
        return (row["upper"] - row["lower"]).item()

    monkeypatch.setattr(linking, "unabsorbed", lambda pushes, *_: pushes)
    assert width(qf.Fit(build_posterior(PANEL))) < 0.75 * width(fit)


def test_each_draw_has_links_from_their_posterior(fit):
    posterior, known = fit._posterior, fit._posterior.sample.equation.frame.parameters
    drawn = select(posterior, np.arange(500)).links[:, 1, 0].numpy()
    stated = known["link_covariance"][1, 0].numpy()
    deviations = np.sqrt(stated.diagonal())
    assert_allclose((drawn.mean(0) - known["links"][1, 0].numpy()) / deviations, 0, atol=0.15)
    assert_allclose((np.cov(drawn.T) - stated) / np.outer(deviations, deviations), 0, atol=0.2)
    shorter = replace(posterior, draws=posterior.draws.map(lambda it: it[:, :7]))
    assert shorter.links.equal(posterior.links[:, :7])


def test_their_uncertainty_is_in_the_bands():
    """Nothing else differs between these draws."""
    one = build_posterior(chains=1, draws=1)
    many = qf.Fit(replace(one, draws=one.draws.map(lambda it: it.expand(1, 40, *it.shape[2:]))))
    table = many.irf(3, "country", shocks="OIL").to_frame()
    widths = (table["upper"] - table["lower"]).groupby(table["horizon"]).min()
    assert widths[0] == 0
    assert (widths[1:] > 1e-4).all()


def test_a_model_without_them_says_so():
    assert not qf.QFAVAR.paper().domestic
    assert not qf.QFAVAR.paper().skew
    with pytest.raises(qf.InputError, match="domestic=True"):
        qf.Fit(build_posterior(domestic=False)).links()
    with pytest.raises(qf.InputError, match="needs own_lag='adaptive'"):
        qf.QFAVAR(own_lag="relative", domestic=True)


@pytest.mark.parametrize(
    ("options", "effects", "sources"),
    [
        ({"moving_scale": False}, {"location", "slow location"}, {"HICP", "IP", "OIL", "FCI"}),
        (
            {"global_loadings": False},
            {"location", "slow location", "scale", "slow scale"},
            {"HICP", "IP"},
        ),
    ],
)
def test_other_options_keep_their_meaning(options, effects, sources):
    table = qf.Fit(build_posterior(**options)).links()
    assert (set(table["effect"]), set(table["source"])) == (effects, sources)


@pytest.mark.parametrize(("hike", "noise"), [(0.25, 0.0), (5.0, 0.0), (0.25, 1e-4)])
def test_a_pegged_series_keeps_a_band_and_leaves_its_peers_alone(hike, noise):
    random, dates = np.random.default_rng(0), pd.period_range("2000-01", periods=240, freq="M")
    steps = 0.15 * random.normal(size=(240, 1)) + 0.1 * random.normal(size=(240, 7))
    free = pd.DataFrame(3 + steps.cumsum(0), dates).add_prefix("R.C")
    peg = np.r_[free["R.C0"].iloc[:100], noise * random.normal(size=137), hike * np.arange(1, 4)]

    def fans(frame):
        fit = qf.QFAVAR(lags=1).fit(
            qf.Panel.from_frame(frame).transform({"R": "diff"}), "vb", seed=0, progress=False
        )
        table = fit.forecast(6, measure="level").to_frame().query("horizon == 6")
        return table["value"].to_numpy().reshape(7, 3)

    usual, pegged = fans(free), fans(free.assign(**{"R.C0": peg}))
    widths = usual[:, 2] - usual[:, 0]
    assert pegged[0, 2] - pegged[0, 0] > 0.1 * widths[0]
    assert (np.abs(pegged - usual)[1:].max(1) < 0.5 * widths[1:]).all()


def test_a_credit_boom_lowers_growth_at_risk_two_years_on(data_dir):
    found = (
        domestic.credit_boom("vb", ["ESP", "USA"])
        .query("horizon == 2")
        .groupby("quantile")["value"]
        .mean()
    )
    assert found[0.1] < -0.2


def test_tight_financial_conditions_open_the_downside_of_us_growth(data_dir):
    found = domestic.united_states("vb").pivot(index="horizon", columns="quantile", values="value")
    assert (found.loc[[1, 4], 0.1] < -1.0).all()
    assert (found.loc[[1, 4], 0.1] < 1.5 * found.loc[[1, 4], 0.9]).all()
