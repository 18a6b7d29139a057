"""Conditions on series and ranges, and driving shocks, against dense algebra and brute force."""

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import torch_qfavar as qf
from tests.builders import VARIANTS, build_panel, build_posterior, first_draw, with_parameters
from torch_qfavar.forecast.scenario import particles
from torch_qfavar.model.measurement.simulate import Conditional

HORIZON, PATHS = 3, 20_000
SERIES = [
    f"{indicator}.{country}" for indicator in ("HICP", "IP") for country in ("DE", "FR", "IT")
]
GAUSSIAN = VARIANTS["relative FAVAR"] | {"chains": 1, "draws": 1, "stochastic_volatility": False}
ROUGH = "ignore:The scenario rests on", "ignore:The driving shocks hardly"


@pytest.fixture(scope="module")
def favar():
    """The fit, and its paths as mean + root @ z, by step: the globals, then the series. Each step's
    z are its four structural shocks and then the six own errors."""
    posterior = build_posterior(**GAUSSIAN)
    lags = np.random.default_rng(1).normal(0, 0.3, posterior.draws.var_lags.shape)
    posterior = with_parameters(posterior, var_lags=lags)
    p, sample = first_draw(posterior), posterior.sample

    def path(normals):
        states, values, rows = list(p.states), sample.values[-1], []
        for own in normals.reshape(HORIZON, 10):
            error = np.linalg.solve(p.structure, np.sqrt(p.shock_variance[-1]) * own[:4])
            states.append(
                p.var_intercept + p.var_lags[0] @ states[-1] + p.var_lags[1] @ states[-2] + error
            )
            lagged = p.own_lag[:, 0, :, 0] * (values - values.mean(1, keepdims=True))
            common = (
                p.loading[:, 0] * states[-1][2:, None] + p.global_loading[:, 0] @ states[-1][:2]
            )
            values = (
                p.intercept[:, 0] + common + lagged + np.sqrt(p.scale[:, 0]) * own[4:].reshape(2, 3)
            )
            known = sample.global_center + sample.global_spread * states[-1][:2]
            rows.append([*known, *(sample.center + sample.spread * values).ravel()])
        return np.ravel(rows)

    mean = path(np.zeros(10 * HORIZON))
    return (
        qf.Fit(posterior),
        mean,
        np.column_stack([path(it) - mean for it in np.eye(10 * HORIZON)]),
    )


def stacked(forecast):
    """By path, then step, with the globals before the series."""
    known, series = forecast.states.draws.sel(state=["OIL", "FCI"]).values, forecast.draws.values
    known = known[:, :, -series.shape[2] :]
    return np.concatenate([known, series.reshape(*series.shape[:3], -1)], -1).reshape(
        -1, 8 * series.shape[2]
    )


def place(name, horizon):
    return 8 * (horizon - 1) + ["OIL", "FCI", *SERIES].index(name)


def as_conditions(values):
    conditions = {}
    for (name, horizon), value in values.items():
        conditions.setdefault(name, {})[horizon] = value
    return conditions


def assert_law(paths, mean, covariance, count):
    deviations = np.sqrt(covariance.diagonal().clip(1e-12))
    assert (np.abs(paths.mean(0) - mean) / deviations).max() < 4.5 / count**0.5
    gaps = (np.cov(paths.T) - covariance) / np.outer(deviations, deviations)
    assert np.abs(gaps).max() < 4.5 * (2 / count) ** 0.5


def test_a_favars_series_follow_dense_gaussian_conditioning(favar):
    fit, mean, root = favar
    cells = [("HICP.DE", 1), ("HICP.DE", 3), ("IP.FR", 2), ("OIL", 3), ("HICP.IT", 3)]
    rows = [place(*cell) for cell in cells]
    gaps = np.array([2, -1, 1.5, 1, 0]) * np.linalg.norm(root[rows], axis=1)
    conditions = as_conditions(dict(zip(cells, mean[rows] + gaps, strict=True)))
    scenario, inverse = (
        fit.forecast(HORIZON, conditions=conditions, paths=PATHS),
        np.linalg.pinv(root[rows]),
    )
    left = root - root @ inverse @ root[rows]
    assert_law(stacked(scenario), mean + root @ inverse @ gaps, left @ left.T, PATHS)
    assert scenario.effective_paths == pytest.approx(PATHS)
    assert scenario.shock_size == pytest.approx(np.linalg.norm(inverse @ gaps))
    assert scenario.plausibility == pytest.approx(stats.chi2.sf(scenario.shock_size**2, 5))
    assert (
        scenario.aggregate().plausibility
        == scenario.plausibility
        < scenario.baseline.plausibility
        == 1
    )


@pytest.mark.parametrize("driving", [["OIL"], ["OIL", "IP"]])
def test_only_the_driving_shocks_move(favar, driving):
    fit, mean, root = favar
    cells = [("FCI", 2), ("IP.FR", 3)]
    rows, free = (
        [place(*cell) for cell in cells],
        np.tile([1, 0, 0, "IP" in driving, *[0.03] * 6], HORIZON),
    )
    conditions = as_conditions(dict(zip(cells, mean[rows] + [1, -2], strict=True)))
    scenario = fit.forecast(HORIZON, conditions=conditions, driving=driving, paths=PATHS)
    inverse = free[:, None] * np.linalg.pinv(root[rows] * free)
    left = root - root @ inverse @ root[rows]
    assert_law(stacked(scenario), mean + root @ inverse @ [1, -2], left @ left.T, PATHS)


def test_a_range_under_a_driving_shock_is_its_truncated_law(favar):
    fit, mean, root = favar
    row, first = root[place("FCI", 1)], place("FCI", 1)
    conditions = {"FCI": [qf.Between(mean[first], None)]}
    found = stacked(fit.forecast(1, conditions=conditions, driving="FCI", paths=PATHS))[:, first]
    rest, own = row[0] * np.random.default_rng(0).normal(size=PATHS), abs(row[1])
    expected = stats.truncnorm.rvs(-rest / own, np.inf, rest, own, random_state=1)
    assert stats.ks_2samp(found - mean[first], expected).pvalue > 1e-3


def test_plausibility_is_the_same_by_either_method(favar):
    fit, mean, root = favar
    value = mean[place("OIL", 2)] + 2 * np.linalg.norm(root[place("OIL", 2)])
    for condition in (value, qf.Between(value, None)):
        scenario = fit.forecast(2, conditions={"OIL": {2: condition}}, paths=500)
        assert scenario.plausibility == pytest.approx(2 * stats.norm.sf(2))
    assert (
        fit.forecast(2, conditions={"OIL": qf.Between(None, value + 9)}, paths=500).plausibility
        == 1
    )


@pytest.fixture(scope="module", params=["relative", "adaptive"])
def skewed(request):
    """Skewed series, moving volatility, fat tails and several draws; and a million free values."""
    options = {"shock_dof": 8, "copula": True, "state_volatility": True, "own_lag": request.param}
    posterior = build_posterior(chains=1, draws=4, **options)
    # As in a fit, the errors are of about the size of the frame's scale.
    fields = {
        "intercept": [[-1.6], [0], [0.6]],
        "shock_variance": posterior.draws.shock_variance / 3,
    }
    posterior = with_parameters(posterior, loading=[[1.0, 0.8, 1.2]], **fields)
    fit = qf.Fit(
        with_parameters(posterior, global_loading=posterior.named()["global_loading"][:, :, :, :1])
    )
    return fit, stacked(fit.forecast(HORIZON, paths=400_000, seed=1))


@pytest.mark.parametrize(
    "shares",
    [
        {("HICP.DE", 2): (0, 0.05)},
        {("IP.FR", 1): (0.7, 1), ("IP.FR", 3): (0.1, 0.4), ("FCI", 2): (0.6, 1)},
        {("HICP.DE", 3): 0.07},
        {("HICP.DE", 1): 0.8, ("HICP.IT", 2): (0.6, 1)},
        {("OIL", 2): 0.9, ("IP.DE", 3): (0, 0.4)},
    ],
    ids=str,
)
@pytest.mark.parametrize("resampling", [particles.RESAMPLE_BELOW, 1.1], ids=["usual", "always"])
def test_quantile_models_follow_rejection_sampling(skewed, shares, resampling, monkeypatch):
    monkeypatch.setattr(particles, "RESAMPLE_BELOW", resampling)
    assert distance_from_rejection(*skewed, shares) < 1


def distance_from_rejection(fit, free, shares):
    """Kolmogorov's, over what chance allows. A share is a level, or a range of levels."""
    kept, values = np.ones(len(free), bool), {}
    for cell, share in shares.items():
        column, is_range = free[:, place(*cell)], isinstance(share, tuple)
        low, high = np.quantile(column, share if is_range else [share - 0.012, share + 0.012])
        kept &= (low <= column) & (column <= high)
        values[cell] = qf.Between(low, high) if is_range else np.quantile(column, share)
    scenario = fit.forecast(HORIZON, conditions=as_conditions(values), paths=PATHS)
    others = np.setdiff1d(
        range(free.shape[1]), [place(*it) for it in shares if not isinstance(shares[it], tuple)]
    )
    distances = stats.ks_2samp(stacked(scenario)[:, others], free[kept][:, others]).statistic
    assert scenario.effective_paths > 200
    return distances.max() / (2.2 * (1 / kept.sum() + 1 / scenario.effective_paths) ** 0.5)


def without_the_slope(monkeypatch):
    scores = Conditional.scores
    monkeypatch.setattr(Conditional, "scores", lambda *it: (scores(*it)[0], 0 * scores(*it)[1]))


def without_the_weights(monkeypatch):
    monkeypatch.setattr(particles.Particles, "lineage", particles.Steering.lineage)
    monkeypatch.setattr(particles, "RESAMPLE_BELOW", 0)


def counting_the_chance_twice(monkeypatch):
    def resampled(guide, dynamics, usual=particles.Particles._resampled):
        parents = usual(guide, dynamics)
        guide._log_weights = torch.zeros_like(guide._log_weights)
        return parents

    monkeypatch.setattr(particles.Particles, "_resampled", resampled)
    monkeypatch.setattr(particles, "RESAMPLE_BELOW", 1.1)


@pytest.mark.parametrize("skewed", ["adaptive"], indirect=True)
@pytest.mark.parametrize(
    "plant", [without_the_slope, without_the_weights, counting_the_chance_twice]
)
def test_a_planted_bug_is_seen(skewed, plant, monkeypatch):
    plant(monkeypatch)
    assert distance_from_rejection(*skewed, {("HICP.DE", 3): 0.07}) > 1


@pytest.mark.filterwarnings(*ROUGH)
@settings(max_examples=10)
@given(
    st.dictionaries(st.sampled_from(SERIES), st.floats(0.02, 0.7), min_size=1), st.integers(0, 9)
)
def test_ranges_never_have_fewer_effective_paths_than_rejection(shares, seed):
    fit, options = qf.Fit(build_posterior()), {"paths": 500, "seed": seed}
    free = stacked(fit.forecast(HORIZON, **options))[:, [place(it, HORIZON) for it in shares]]
    edges = np.diag(np.quantile(free, [*shares.values()], 0))
    conditions = {name: {HORIZON: qf.Between(it)} for name, it in zip(shares, edges, strict=True)}
    scenario = fit.forecast(HORIZON, conditions=conditions, **options)
    assert scenario.effective_paths > (free >= edges).all(1).sum() - 1e-6


def test_an_easy_range_on_euro_area_inflation_keeps_its_paths(data_dir):
    panel = qf.read_panel(data_dir / "panels" / "ea_md_monthly.csv")
    panel = panel.select(indicators=["HICP", "IP"]).transform(
        {"HICP": "log_diff", "IP": "log_diff"}
    )
    fit, edges = qf.QFAVAR().fit(panel, "vb", seed=0, progress=False), {"DE": 3.5, "FR": 3, "IT": 3}
    conditions = {f"HICP.{name}": {"2025-12": qf.Between(it)} for name, it in edges.items()}
    scenario = fit.forecast(10, conditions=conditions, measure="yoy")
    found, free = (
        it.draws.sel(indicator="HICP", horizon=10).stack(path=("chain", "draw"))
        for it in (scenario, scenario.baseline)
    )
    kept = ([*edges.values()] < free.sel(country=[*edges]).values.T).all(1)
    assert scenario.effective_paths > 1.5 * kept.sum() > 100
    assert stats.ks_2samp(found.sel(country="ES"), free.sel(country="ES")[kept]).statistic < 0.08


def changes(**options):
    frame = np.exp(build_panel().to_frame().cumsum() / 100) * 100
    frame.iloc[-2:, 0] = frame.iloc[-1, -2] = np.nan
    panel = qf.Panel.from_frame(frame).transform(
        {"HICP": "log_diff", "IP": "diff", "OIL": "log_diff"}
    )
    return qf.Fit(build_posterior(panel, **options)), frame


@pytest.mark.filterwarnings(*ROUGH)
@pytest.mark.parametrize("driving", [None, "all"])
@pytest.mark.parametrize("measure", ["yoy", "level", "cumulative", "annualized"])
def test_conditions_hold_in_a_measure_beside_a_ragged_edge(measure, driving):
    fit, _ = changes()
    usual = fit.forecast(14, measure=measure).draws.median(["chain", "draw"]).values
    low = usual[4, 1, 1] + 1
    conditions = {
        "HICP.DE": {2: usual[1, 0, 0] + 1, 14: usual[13, 0, 0]},
        "IP.FR": {5: qf.Between(low)},
    }
    options = {"driving": driving, "paths": 100}
    found = fit.forecast(14, conditions=conditions, measure=measure, **options).draws.values
    assert_allclose(found[:, :, [1, 13], 0, 0] - usual[[1, 13], 0, 0] - [1, 0], 0, atol=1e-6)
    assert found[:, :, 4, 1, 1].min() > low - 1e-6
    marked = {f"{name}:{measure}": path for name, path in conditions.items()}
    assert_allclose(fit.forecast(14, conditions=marked, **options).measure(measure).draws, found)


def test_a_global_can_be_given_in_levels():
    fit, frame = changes()
    last = frame["OIL"].dropna().iloc[-1]
    scenario = fit.forecast(3, conditions={"OIL:level": [1.1 * last, None, 1.2 * last]}, paths=50)
    totals = scenario.states.draws.sel(state="OIL").cumsum("date")[..., [1, 3]]
    assert_allclose(np.exp(totals / 100) - [1.1, 1.2], 0, atol=1e-8)


def test_a_scenario_raises_volatility_by_itself():
    posterior = build_posterior(state_volatility=True, chains=1, draws=1)
    effects = torch.zeros_like(posterior.draws.volatility_effects)
    effects[..., 1, 0] = 0.5
    fit = qf.Fit(
        with_parameters(posterior, volatility_effects=effects, structure=np.eye(8), var_lags=0)
    )
    center, spread = posterior.sample.global_center[0], posterior.sample.global_spread[0]
    calm, tense, extreme, beyond = (
        fit.forecast(2, conditions={"OIL": [center + it * spread]})
        .states.draws.sel(state="FCI")[..., 1]
        .std()
        for it in (0, 2, 10, 20)
    )
    assert float(tense / calm) == pytest.approx(
        np.exp(0.5 / float(posterior.sample.drivers.spread[0]))
    )
    assert float(beyond) == pytest.approx(float(extreme))


@pytest.mark.filterwarnings(*ROUGH)
@settings(max_examples=30)
@given(
    st.sampled_from(list(VARIANTS)),
    st.dictionaries(st.integers(1, 4), st.tuples(st.floats(-2, 2), st.booleans()), min_size=1),
)
def test_every_path_of_every_model_meets_its_conditions(variant, path):
    fit = qf.Fit(build_posterior(**VARIANTS[variant]))
    usual = np.nanmean(fit.panel.values[:, 0, 0])
    path = {
        at: qf.Between(usual + gap) if ranged else usual + gap for at, (gap, ranged) in path.items()
    }
    found = fit.forecast(4, conditions={"HICP.DE": path}, paths=40).draws.values[..., 0, 0]
    for at, wanted in path.items():
        low, high = wanted.bounds if isinstance(wanted, qf.Between) else (wanted, wanted)
        assert low - 1e-6 < found[..., at - 1].min() <= found[..., at - 1].max() < high + 1e-6


def test_few_effective_paths_and_idle_driving_shocks_are_warned_of():
    fit = qf.Fit(build_posterior())
    with pytest.warns(RuntimeWarning, match=r"rests on \d+ effective paths"):
        scenario = fit.forecast(6, conditions={"IP.DE": [60, -60] * 3}, paths=1000)
    assert scenario.effective_paths < 25
    with pytest.warns(RuntimeWarning, match="own errors make up 100%"):
        qf.Fit(build_posterior()).forecast(1, conditions={"HICP.DE": 3}, driving="IP", paths=20)


def test_driving_shocks_can_be_identified_in_any_way():
    fit = qf.Fit(build_posterior(stochastic_volatility=False, periods=60))
    surprises = pd.Series(fit.panel.global_values[:, 1], fit.panel.dates)
    schemes = [
        {"order": "FCI", "driving": "FCI"},
        {"signs": {"tight": {"FCI": "+", "OIL": "0"}}, "driving": "tight"},
        {"instrument": {"FCI": surprises}, "driving": "FCI"},
    ]
    moved = []
    for scheme in schemes:
        paths = [
            fit.forecast(1, conditions={"FCI": it}, paths=10, **scheme).states.draws
            for it in (0, 1)
        ]
        moved.append(float(np.abs(paths[1] - paths[0]).sel(state="OIL").max()))
    assert moved[1] < 1e-9 < 0.01 < min(moved[0], moved[2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"conditions": {"OIL": 1}, "driving": "FCI"}, "cannot set 'OIL' at 2003-05"),
        ({"conditions": {"OIL": 1, "FCI": 1}, "driving": "OIL"}, "cannot set 'FCI' at 2003-05"),
        ({"conditions": {"OIL": 1}, "driving": "GAS"}, "GAS"),
        ({"driving": "OIL"}, "needs conditions"),
        ({"conditions": {"OIL": 1}, "order": "FCI"}, "need driving"),
        ({"conditions": {"HICP.DE": 1, "HICP.DE:yoy": 2}}, "'HICP.DE' twice"),
        ({"conditions": {"HICP.DE:level": -1}}, "above zero"),
        ({"conditions": {"HICP.DE:yearly": 1}}, "yearly"),
        ({"conditions": {"FCI:yoy": 1}}, "not differenced"),
        ({"conditions": {"HICP.DE:annual_average": {1: 1}}}, "Name the year"),
        ({"conditions": {"HICP": 1}, "measure": "yoy"}, "units that were fitted"),
        ({"conditions": {"HICP.DE": qf.Between(1e9)}}, "standard deviations"),
        ({"conditions": {"HICP.DE": 1}, "method": "plugin"}, "need paths"),
    ],
)
def test_impossible_conditions_are_named(options, message):
    with pytest.raises(qf.InputError, match=message):
        changes()[0].forecast(2, **options)


@pytest.mark.parametrize("bounds", [(2, 1), (None, None), ("1", 2), (np.nan, 1), (np.inf, None)])
def test_a_range_must_hold_some_values_and_not_all(bounds):
    with pytest.raises(qf.InputError):
        qf.Between(*bounds)
