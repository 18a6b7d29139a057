"""Zero, narrative and instrument identification, on simulated VARs whose shocks are known."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import stats

import torch_qfavar as qf
from tests.builders import build_posterior, with_parameters
from torch_qfavar.structural import identification, signs, zeros
from torch_qfavar.structural.restrictions import read_signs

NAMES, PERIODS, DRAWS = ["A", "B", "C"], 200, 300
LAG = np.array([[0.5, 0.1, 0], [-0.2, 0.4, 0.1], [0.1, 0.3, 0.3]])
DATES = pd.period_range("2000-01", periods=PERIODS, freq="M")
pytestmark = pytest.mark.filterwarnings("ignore:No rotation met", "ignore:The restrictions leave")


def simulated(impact, seed):
    """A fit whose draws are a VAR's exact posterior under a flat prior, and the true shocks."""
    random = np.random.default_rng(seed)
    shocks, values = random.standard_normal((PERIODS, 3)), np.zeros((PERIODS, 3))
    for period in range(1, PERIODS):
        values[period] = LAG @ values[period - 1] + impact @ shocks[period]
    frame = pd.DataFrame(values, DATES, NAMES).assign(**{"Y.X": random.standard_normal(PERIODS)})
    options = {"family": "QAR-X", "lags": 1, "stochastic_volatility": False}
    posterior = build_posterior(qf.Panel.from_frame(frame), chains=1, draws=DRAWS, **options)
    states = posterior.sample.global_values
    design = np.column_stack([np.ones(PERIODS - 1), states[:-1]])
    best = np.linalg.lstsq(design, states[1:], rcond=None)[0]
    errors = states[1:] - design @ best
    roots = np.linalg.cholesky(stats.invwishart.rvs(PERIODS - 5, errors.T @ errors, DRAWS, random))
    spread = np.linalg.cholesky(np.linalg.inv(design.T @ design))
    drawn = (
        best + spread @ random.standard_normal((DRAWS, 4, 3)) @ roots.swapaxes(-1, -2)
    ).swapaxes(-1, -2)
    deviations = np.diagonal(roots, axis1=1, axis2=2)[:, None]
    fields = {
        "var_intercept": drawn[..., 0],
        "var_lags": drawn[:, None, :, 1:],
        "shock_variance": deviations**2,
    }
    return qf.Fit(
        with_parameters(posterior, structure=np.linalg.inv(roots / deviations), **fields)
    ), shocks


def covered(result, impact):
    """Whether each 68% band of the first shock's responses holds the truth. Zeros have none."""
    frame = result.to_frame().query("shock == shock.iloc[0]")
    truth = np.column_stack([impact[:, 0], LAG @ impact[:, 0]]).ravel()
    return ((frame.lower < truth) & (truth < frame.upper))[frame.upper - frame.lower > 1e-9]


def rotation(seed):
    """Uniform, as the prior has it, and with the first shock raising A."""
    impact = stats.ortho_group.rvs(3, random_state=seed)
    return impact * np.sign(impact[0, 0])


def by_zeros(seed):
    angle = np.random.default_rng(seed).uniform(0, np.pi / 2)
    impact = np.array(
        [[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0], [0, 0, 1]]
    )
    fit, _ = simulated(impact, seed)
    return covered(
        fit.irf(1, "factor", signs={"s": {"A": "+", "B": "-", "C": "0"}}, tries=50), impact
    )


def by_narrative(seed):
    impact = rotation(seed)
    fit, shocks = simulated(impact, seed)
    story = {DATES[at]: int(np.sign(shocks[at, 0])) for at in range(10, 14)}
    return covered(
        fit.irf(1, "factor", signs={"s": {"A": "+"}}, narrative={"s": story}, tries=200), impact
    )


def by_instrument(seed):
    impact = np.array([[1, 0.4, 0], [-0.5, 1, 0.3], [0.6, -0.2, 1]])
    fit, shocks = simulated(impact, seed)
    noisy = pd.Series(shocks[:, 0] + np.random.default_rng([seed, 1]).normal(size=PERIODS), DATES)
    return covered(fit.irf(1, "factor", instrument={"A": noisy[20:]}), impact)


@pytest.mark.parametrize("scheme", [by_zeros, by_narrative, by_instrument])
def test_bands_cover_the_truth_about_as_often_as_they_say(scheme):
    assert pd.concat(map(scheme, range(100))).mean() == pytest.approx(0.68, abs=0.09)


@cache
def example():
    return simulated(rotation(0), 0)


RESTRICTED = {"s": {"A": "+", "B": ("0", 2)}, "t": {"B": "+", "C": "0", "A": ("0", 1)}}


def test_zeros_hold_and_the_shocks_stay_orthogonal():
    fit, _ = example()
    draws = fit.irf(2, "factor", signs=RESTRICTED).draws.squeeze(drop=True)
    for shock, name, horizon in [("s", "B", 2), ("t", "C", 0), ("t", "A", 1)]:
        assert_allclose(draws.sel(shock=shock, indicator=name, horizon=horizon), 0, atol=1e-10)
    assert (draws.sel(shock="s", indicator="A", horizon=0) > 0).all()
    parts = fit.historical_decomposition("country", signs=RESTRICTED).draws
    assert list(parts.shock.values[2:5]) == ["s", "t", "other shocks"]
    assert_allclose(fit.fevd(2, "factor", signs=RESTRICTED).draws.sum("shock"), 1)


def test_the_weights_of_zeros_are_the_papers_volume_elements():
    """|det A₀|^−(2n+m+1), over the volume element of (A₀, A₊) → (B, Σ, w) on the surface."""
    posterior = example()[0]._posterior
    given = {"t": RESTRICTED["t"] | {"A": "+"}, "s": RESTRICTED["s"]}
    restrictions, draws = read_signs(posterior, given), np.arange(6)
    root, fixed = (
        identification.covariance_root(posterior, None),
        [it for it in restrictions if not it.sign],
    )
    nulls = signs._rows(posterior, root, draws, restrictions)[1]
    candidates = torch.tensor(np.random.default_rng(0).normal(size=(2, 6, 3, 1)))
    signs._orthonormal(candidates, nulls, [0, 1])
    directions = candidates[..., 0].permute(1, 2, 0)
    found = zeros.log_weights(posterior, root, draws, directions, fixed, nulls, [0, 1])
    filler = torch.tensor(np.random.default_rng(1).normal(size=(3, 3)))

    def mapped(flat):
        first, later = flat[:9].view(3, 3), flat[9:].view(3, 4)
        impact = first.inverse()
        reduced, lower = impact @ later, torch.linalg.cholesky(impact @ impact.T)
        columns = (lower.inverse() @ impact).T
        rows = [lower[2:], (reduced[:, 1:] @ reduced[:, 1:] @ lower)[1:2], lower[:0]]
        spheres = [
            torch.linalg.qr(torch.cat([columns[:at], row, filler])[:3].T).Q[:, at + len(row) :].T
            @ columns[at]
            for at, row in enumerate(rows)
        ]
        held = torch.cat([rows[0] @ columns[0], rows[1] @ columns[1]])
        return torch.cat(
            [reduced.flatten(), (impact @ impact.T)[*torch.tril_indices(3, 3)], *spheres]
        ), held

    expected, p = [], posterior.draws.map(lambda it: it[0])
    for draw in draws:
        first = (
            root[draw]
            @ torch.column_stack([directions[draw], torch.linalg.cross(*directions[draw].T)])
        ).inverse()
        later = first @ torch.column_stack([p.var_intercept[draw], p.var_lags[draw, 0]])
        onto, held = torch.autograd.functional.jacobian(
            mapped, torch.cat([first.flatten(), later.flatten()])
        )
        along = onto @ torch.linalg.svd(held).Vh[2:].T
        expected.append(float(-11 * first.slogdet()[1] - (along.T @ along).slogdet()[1] / 2))
    assert np.ptp(found - expected) < 1e-6 < 0.1 < np.ptp(found)


@pytest.mark.parametrize("kind", ["largest", "overwhelming"])
def test_a_narrative_follows_the_papers_algorithm(kind):
    """One posterior draw, many times over, against rejection and reweighting in NumPy."""
    posterior = example()[0]._posterior
    posterior = build_posterior(
        posterior.sample.panel, chains=1, draws=3000, family="QAR-X", lags=1
    )
    posterior = with_parameters(
        posterior, structure=np.eye(3), shock_variance=1, var_lags=0, var_intercept=0
    )
    error = posterior.sample.global_values[30]
    turns = stats.ortho_group.rvs(3, 60_000, random_state=0)
    turns = turns * np.sign(turns[:, [0, 1, 2], [0, 1, 2]])[:, None]

    def holds(rows, shocks):
        sizes = np.abs(rows * shocks)
        rivals = sizes[..., 1:].sum(-1) if kind == "overwhelming" else sizes[..., 1:].max(-1)
        return (shocks[..., 0] > 0) & (sizes[..., 0] > rivals)

    turns = turns[holds(turns[:, 1], error @ turns)]
    chances = holds(turns[:, None, 1], np.random.default_rng(0).normal(size=(1000, 3))).mean(1)
    expected = np.average(np.abs(turns[:, 1, 0]), weights=1 / chances.clip(1e-3))
    named, story = {"s": {"A": "+"}, "t": {"B": "+"}}, {"s": {str(DATES[30]): ("+", "B", kind)}}
    result = qf.Fit(posterior).irf(0, "factor", signs=named, narrative=story, tries=300)
    found = (
        np.abs(result.draws.sel(shock="s", indicator="B")).mean()
        / posterior.sample.global_spread[1]
    )
    assert float(found) == pytest.approx(expected, abs=0.03)
    assert abs(np.abs(turns[:, 1, 0]).mean() - expected) > 0.06
    assert result.effective_draws < 3000


def test_an_instruments_strength_is_the_robust_first_stage_f():
    from statsmodels.api import OLS, add_constant

    fit, shocks = example()
    noise = np.random.default_rng(5).normal(size=PERIODS)
    values, instrument = fit.panel.global_values, shocks[:, 0] + noise
    errors = OLS(values[1:, 0], add_constant(values[:-1])).fit().resid
    expected = OLS(errors, add_constant(instrument[1:])).fit(cov_type="HC0").tvalues[1] ** 2
    result = fit.irf(2, instrument={"A": pd.Series(instrument, DATES.to_timestamp())})
    assert result.instrument_strength["A"] == pytest.approx(expected, rel=0.1)
    assert set(fit.fevd(2, instrument={"A": instrument}).to_frame().shock) == {"A", "other shocks"}
    parts = fit.historical_decomposition("country", instrument={"A": instrument}).draws
    assert_allclose(parts.sum("shock"), fit.fitted().draws, atol=1e-9)
    with pytest.warns(RuntimeWarning, match="instrument for 'A' is weak"):
        fit.irf(2, instrument={"A": noise})


ONE, NOISE = {"s": {"A": "+"}}, np.random.default_rng(0).normal(size=PERIODS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"signs": {"s": {"A": "0"}}}, "Zeros alone"),
        ({"signs": {"s": {"A": ("+", 1), "B": ("0", range(3))}}}, "3 zeros.*at most 2"),
        ({"signs": {"s": {"Y.X[0.1]": "0", "Y.X": "+"}}}, "both rise and stay put"),
        ({"signs": ONE, "narrative": {"t": {"2001-01": "+"}}}, "'t'"),
        ({"signs": ONE, "narrative": {"s": {"2001": "+", "2001-03": "-"}}}, "negative in 2001-03"),
        ({"signs": ONE, "narrative": {"s": {"2000-01": "+"}}}, "first lags"),
        ({"signs": ONE, "narrative": {"s": {"1990-01": "+"}}}, "between 2000-01"),
        ({"signs": ONE, "narrative": {"s": {"2001-01": "0"}}}, "A sign"),
        (
            {"signs": ONE, "narrative": {"s": {"2001": "+", "2002": "+"}}, "tries": 50},
            "and narrative",
        ),
        ({"narrative": {"s": {"2001-01": "+"}}}, "signs must give"),
        ({"signs": ONE, "instrument": {"A": NOISE}}, "instrument= is for"),
        ({"instrument": NOISE}, "must map"),
        ({"instrument": {"D": NOISE}}, "'D'"),
        ({"instrument": {"A": NOISE[:50]}}, "each of 200 periods"),
        ({"instrument": {"A": 0 * NOISE}}, "not all the same"),
        ({"instrument": {"A": NOISE, "B": 2 * NOISE}}, "repeat one another"),
        ({"instrument": {"A": pd.Series("high", DATES)}}, "Series of numbers"),
        (
            {"instrument": {"A": pd.Series(NOISE, pd.date_range("2001", periods=200))}},
            "not the panel's",
        ),
    ],
)
def test_impossible_restrictions_are_named(options, message):
    with pytest.raises(qf.InputError, match=message):
        example()[0].irf(2, **options)
