"""Fixed parameters, against statsmodels, dense algebra and simulation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.interpolate import interp1d
from statsmodels.tsa.vector_ar.var_model import forecast

import torch_qfavar as qf
from tests.builders import (
    build_panel,
    build_posterior,
    first_draw,
    own_lags,
    with_parameters,
)
from torch_qfavar.forecast.noise import PathNoiseSampler
from torch_qfavar.forecast.runner import PathRunner, origin_at, start_at
from torch_qfavar.model.forward import Guide
from torch_qfavar.model.measurement.quantiles import mean_weights
from torch_qfavar.model.specification import Specification

STATES = ["OIL", "FCI", *(f"{name}[{q}]" for name in ("HICP", "IP") for q in (0.1, 0.5, 0.9))]


def one_draw(**options):
    constant = {"stochastic_volatility": False, "shock_dof": None, "own_lag": "relative"}
    return build_posterior(chains=1, draws=1, **constant | options)


def covariance(posterior, period=0):
    draw = first_draw(posterior)
    inverse = np.linalg.inv(draw.structure)
    return inverse @ np.diag(draw.shock_variance[period]) @ inverse.T


def units(posterior):
    sample = posterior.sample
    return np.r_[sample.global_spread, np.repeat(sample.factor_spread, 3)]


def by_state(result):
    """The values by horizon, state and shock."""
    frame = result.to_frame()
    shape = (frame["shock"].nunique(), len(STATES), -1)
    return frame["value"].to_numpy().reshape(shape).T


def with_var(posterior, lags, errors):
    root = np.linalg.cholesky(errors)
    structure = np.linalg.inv(root / np.diag(root))
    return with_parameters(
        posterior, var_lags=lags.copy(), structure=structure, shock_variance=np.diag(root) ** 2
    )


@pytest.mark.parametrize("order", [range(8), [5, 6, 7, 1, 0, 2, 3, 4]])
def test_recursive_results_match_a_fitted_statsmodels_var(order):
    order, posterior = list(order), one_draw()
    data = np.random.default_rng(0).normal(size=(200, 8)) @ np.tri(8).T
    data[1:] += 0.6 * data[:-1, ::-1]
    natural, ordered = sm.tsa.VAR(data).fit(2), sm.tsa.VAR(data[:, order]).fit(2)
    fit = qf.Fit(with_var(posterior, natural.coefs, natural.sigma_u))
    names = [STATES[place] for place in order]

    found = by_state(fit.irf(10, shocks="all", order=names)) / units(posterior)[:, None]
    np.testing.assert_allclose(found[:, order][..., order], ordered.irf(10).orth_irfs, atol=1e-10)
    found = by_state(fit.irf(10, shocks=names, order=names, cumulative=True))
    expected = ordered.irf(10).orth_cum_effects * units(posterior)[order, None]
    np.testing.assert_allclose(found[:, order], expected, atol=1e-9)
    shares = by_state(fit.fevd(10, order=names))[:, order][..., order]
    np.testing.assert_allclose(shares, ordered.fevd(11).decomp.swapaxes(0, 1), atol=1e-10)


def test_a_partial_order_leaves_the_rest_as_they_are():
    fit = qf.Fit(one_draw())
    whole = [*STATES[5:], "FCI", "OIL", *STATES[2:5]]
    pd.testing.assert_frame_equal(
        fit.fevd(2, order=["IP", "FCI"]).to_frame(), fit.fevd(2, order=whole).to_frame()
    )


def test_generalised_results_match_a_brute_force_simulation():
    """A generalised response is the regression of the future on one of today's errors."""
    posterior, paths, horizon = one_draw(), 200_000, 3
    draw, omega = first_draw(posterior), covariance(posterior)
    errors = np.random.default_rng(1).multivariate_normal(np.zeros(8), omega, (horizon + 1, paths))
    states = [np.zeros((paths, 8))] * 2
    for error in errors:
        states.append(states[-1] @ draw.var_lags[0].T + states[-2] @ draw.var_lags[1].T + error)
    scores = errors / errors.std(1, keepdims=True)
    fit = qf.Fit(posterior)
    expected = np.stack(states[2:]).swapaxes(1, 2) @ scores[0] / paths
    found = by_state(fit.irf(horizon, shocks="all")) / units(posterior)[:, None]
    np.testing.assert_allclose(found, expected, atol=5 * states[-1].std(0).max() / paths**0.5)
    # The variance that knowing one error's whole path would remove.
    explained = ((states[-1].T @ scores / paths) ** 2).sum(0)
    expected = explained / explained.sum(1, keepdims=True)
    np.testing.assert_allclose(by_state(fit.fevd(horizon))[-1], expected, atol=0.005)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"own_lag": "level"},
        {"missing": {"IP.FR": slice(None)}},
        {"family": "QAR-X", "own_lag": "level"},
    ],
    ids=str,
)
def test_country_responses_match_the_simulated_model(options):
    """With and without the shock, along the same random paths of the series' own errors."""
    posterior = one_draw(**options)
    # Quantiles this far apart, with own-lag coefficients this close, never cross.
    own_lag = np.array([0.3, 0.33, 0.35])[:, None, None] * np.array([1, 0.5, 0.8])[:, None]
    posterior = with_parameters(posterior, intercept=[[-60], [0], [60]], own_lag=own_lag)
    sample, horizon, paths = posterior.sample, 3, 8192
    omega, present = torch.tensor(covariance(posterior)), sample.panel.present
    # Quasi-random scores. Only means matter, so the series can share them.
    scores = stats.norm.ppf(stats.qmc.Sobol(horizon + 2, seed=0).random(paths))
    scores, last = torch.tensor(scores.T)[:, None].expand(-1, 6, -1), len(sample.values) - 1
    origin, start = origin_at(sample, np.array([last]), 1), start_at(posterior, [0], last, 1)

    def mean_quantile(impulse, step):
        """The series are random until that step, and then take the score of the level 0.9."""
        fixed = scores.index_fill(0, torch.tensor(step), stats.norm.ppf(0.9))

        def guide(model, noise, _):
            return Guide(model, noise._replace(scores=fixed))

        shocked = start._replace(impulse=impulse[None, None])
        noise = PathNoiseSampler(posterior, None)
        runner = PathRunner(posterior, noise, origin, horizon + 1, lambda *_: shocked)
        return runner.run(np.array([0]), paths, guide, paths).series[step].mean(-1)

    impulse = omega[1] / omega[1, 1].sqrt()
    expected = [mean_quantile(impulse, it) - mean_quantile(0 * impulse, it) for it in range(1, 5)]
    found = qf.Fit(posterior).irf(horizon, "country", shocks="FCI").draws.sel(quantile=0.9)[0, 0, 0]
    np.testing.assert_allclose(found.values[present], np.stack(expected, -1), atol=2e-5)


@pytest.mark.parametrize("levels", [(0.1, 0.5, 0.9), (0.05, 0.25), (0.05, 0.3, 0.6, 0.8)])
def test_the_mean_weighs_quantiles_as_quadrature_does(levels):
    knots = stats.norm.ppf(levels)
    lines = interp1d(knots, np.eye(len(levels)), fill_value="extrapolate")
    expected = integrate.quad_vec(lambda z: lines(z) * stats.norm.pdf(z), -9, 9, points=knots)[0]
    np.testing.assert_allclose(mean_weights(Specification(quantiles=levels)), expected, atol=1e-5)


@given(st.permutations(["HICP", "IP", "ESI"]), st.permutations(["OIL", "FCI"]))
def test_generalised_results_ignore_the_order_of_variables(indicators, global_names):
    first = one_draw(indicators=("HICP", "IP", "ESI"), quantiles=(0.1, 0.9))
    panel, draw = first.sample.panel, first_draw(first)
    rows = [panel.indicators.index(name) for name in indicators]
    columns = [panel.globals.index(name) for name in global_names]
    order = columns + [2 + 2 * row + level for row in rows for level in range(2)]
    names = [f"{i}.{j}" for i in indicators for j in panel.countries] + global_names
    second = one_draw(panel=qf.Panel.from_frame(panel.to_frame()[names]), quantiles=(0.1, 0.9))
    second = with_parameters(
        with_var(second, draw.var_lags[:, order][..., order], covariance(first)[order][:, order]),
        loading=draw.loading[rows],
        global_loading=draw.global_loading[rows][..., columns],
        own_lag=draw.own_lag[rows],
    )
    assert second.sample.panel.indicators == tuple(indicators)
    for method in (qf.Fit.irf, qf.Fit.fevd):
        one, other = (method(qf.Fit(item), 3, "country").draws for item in (first, second))
        np.testing.assert_allclose(other.reindex_like(one), one, atol=1e-12, equal_nan=False)


@pytest.mark.parametrize("method", ["gibbs", "vb", "svi"])
@pytest.mark.filterwarnings("ignore::torch_qfavar.ConvergenceWarning")
def test_a_country_responds_to_a_global_through_its_own_loading(method):
    """Two countries load on a global with opposite signs, so the factor cannot carry it."""
    rng = np.random.default_rng(0)
    common, oil = rng.normal(size=(2, 150))
    slopes = {"DE": 1.0, "FR": -1.0, "IT": 0.0}
    series = {f"IP.{c}": common + s * oil + 0.2 * rng.normal(size=150) for c, s in slopes.items()}
    frame = pd.DataFrame(series | {"OIL": oil}, pd.period_range("2000", periods=150, freq="M"))
    gibbs = {"warmup": 100, "thin": 1, "chains": 1}
    options = gibbs if method == "gibbs" else {"max_iterations": 150}
    model = qf.QFAVAR(0.5, 1, own_lag=None, stochastic_volatility=False, shock_dof=None)
    fit = model.fit(qf.Panel.from_frame(frame), method, draws=50, seed=0, progress=False, **options)
    impact = fit.irf(0, "country", size=1).to_frame()["value"]
    np.testing.assert_allclose(impact, list(slopes.values()), atol=0.2)


@pytest.mark.parametrize("identification", ["generalised", "recursive"])
def test_a_size_is_the_shocked_variable_s_impact_in_its_own_units(identification):
    fit = qf.Fit(build_posterior())
    sized = fit.irf(2, "factor", identification, size={"FCI": -2, "IP[0.1]": 0.5}).draws
    usual = fit.irf(2, "factor", identification, ["FCI", "IP[0.1]"]).draws
    for shock, indicator, size in (("FCI", "FCI", -2), ("IP[0.1]", "IP", 0.5)):
        own = usual.sel(shock=shock, indicator=indicator, quantile=0.1, horizon=0)
        np.testing.assert_allclose(sized.sel(shock=shock), usual.sel(shock=shock) * size / own)


def test_a_spread_has_the_band_of_the_difference():
    responses = qf.Fit(build_posterior(draws=20)).irf(2, "country", band=0.9)
    gap = responses.draws.sel(quantile=0.5) - responses.draws.sel(quantile=0.1)
    frame = responses.spread(0.1, 0.5).to_frame()
    expected = np.quantile(gap, [0.5, 0.05, 0.95], axis=(0, 1)).reshape(3, -1).T
    np.testing.assert_allclose(frame[["value", "lower", "upper"]], expected)
    assert set(frame["quantile"]) == {"0.5-0.1"}


def test_the_date_picks_the_covariance():
    posterior = one_draw(stochastic_volatility=True)
    mean = np.mean([covariance(posterior, period) for period in range(2, 40)], 0)
    for date, omega in (("2001-03", covariance(posterior, 14)), (None, mean)):
        found = by_state(qf.Fit(posterior).irf(0, shocks="all", date=date))[0]
        np.testing.assert_allclose(found, units(posterior)[:, None] * omega / np.diag(omega) ** 0.5)


def test_contributions_are_past_shocks_times_their_responses():
    posterior, order = one_draw(), ["IP", "FCI"]
    fit, draw = qf.Fit(posterior), first_draw(posterior)
    states = draw.states
    errors = states[2:] - draw.var_intercept
    errors = errors - states[1:-1] @ draw.var_lags[0].T - states[:-2] @ draw.var_lags[1].T
    impact = by_state(fit.irf(0, shocks="all", order=order))[0] / units(posterior)[:, None]
    sizes = np.linalg.solve(impact, errors.T)
    for level in ("factor", "country"):
        traced = level == "country"
        parts = fit.historical_decomposition(level, order=order, through_own_lag=traced).draws[0, 0]
        responses = fit.irf(37, level, shocks="all", order=order).draws[0, 0]
        responses = responses.sel(indicator=["HICP", "IP"]).values
        expected = np.einsum("s...h,sh->s...", responses, sizes[:, ::-1])
        np.testing.assert_allclose(parts.sel(shock=STATES)[-1], expected, atol=1e-10)


def test_a_country_s_parts_are_the_states_parts_times_its_loadings():
    posterior = with_parameters(one_draw(), global_loading=0)
    fit, draw, sample = qf.Fit(posterior), first_draw(posterior), posterior.sample
    factor = fit.historical_decomposition().draws[0, 0].sel(indicator="IP", quantile=0.9)
    parts = fit.historical_decomposition("country").draws[0, 0]
    parts = parts.sel(indicator="IP", country="FR", quantile=0.9) / sample.spread[1, 1]
    expected = factor.sel(shock=STATES) / sample.factor_spread[1] * draw.loading[1, 2, 1]
    np.testing.assert_allclose(parts.sel(shock=STATES), expected, atol=1e-12)
    expected = own_lags(sample)[:, 1, 1] @ draw.own_lag[1, 2, 1]
    np.testing.assert_allclose(parts.sel(shock="own lag"), expected, atol=1e-12)


def test_without_shocks_the_path_is_the_var_s_forecast():
    posterior = one_draw()
    draw, sample = first_draw(posterior), posterior.sample
    parts = qf.Fit(posterior).historical_decomposition(start="2002-01").draws[0, 0]
    for name, start, intercept, center in (
        ("initial conditions", draw.states[22:24], np.zeros(8), 0),
        ("constant", np.zeros((2, 8)), draw.var_intercept, sample.factor_center[:, None]),
    ):
        path = forecast(start, draw.var_lags, intercept[None], 16, np.ones((16, 1)))
        expected = (path * units(posterior))[:, 2:].reshape(16, 2, 3) + center
        np.testing.assert_allclose(parts.sel(shock=name), expected, atol=1e-12)


@pytest.mark.parametrize("method", [qf.Fit.fevd, qf.Fit.historical_decomposition])
def test_a_group_is_the_sum_of_its_indicator_s_shocks(method):
    fit = qf.Fit(build_posterior())
    single, grouped = (method(fit, level="country", group=group).draws for group in (False, True))
    np.testing.assert_allclose(
        grouped.sel(shock="IP"), single.sel(shock=STATES[5:]).sum("shock"), atol=1e-12
    )
    np.testing.assert_allclose(grouped.sel(shock="OIL"), single.sel(shock="OIL"), atol=1e-12)


def test_connectedness_of_two_states_by_hand():
    """With correlation ρ and no dynamics, each takes ρ² / (1 + ρ²) from the other."""
    posterior = one_draw(globals=("OIL",), indicators=("IP",), quantiles=(0.5,), own_lag=None)
    posterior = with_var(posterior, np.zeros((2, 2, 2)), np.array([[4, 1], [1, 1.0]]))
    fit = qf.Fit(with_parameters(posterior, global_loading=0))
    assert fit.connectedness(level="factor").total == pytest.approx(0.2)
    network = fit.connectedness()
    expected = np.zeros((5, 5))
    expected[:, 3:] = [[0.2, 0.8]] * 3 + [[0.8, 0.2], [0.2, 0.8]]
    np.testing.assert_allclose(network.matrix(), expected)
    indices = network.indices()
    np.testing.assert_allclose(indices.loc["OIL", ["to", "from", "net"]], [0.8, 0.2, 0.6])
    np.testing.assert_allclose(indices.loc["IP.DE[0.5]", ["to", "from", "net"]], [0, 1, -1])
    assert network.total == pytest.approx(3.4 / 5)
    graph = network.to_networkx(threshold=0.5)
    assert set(graph.edges) == {("IP[0.5]", f"IP.{c}[0.5]") for c in ("DE", "FR", "IT")}
    assert graph.edges["IP[0.5]", "IP.DE[0.5]"]["weight"] == pytest.approx(0.8)
    assert len(graph) == 5
    assert network.to_networkx().number_of_edges() == 8


@pytest.mark.parametrize("all_indicators", [False, True])
def test_commonality_is_the_r_squared_of_least_squares(all_indicators):
    panel = build_panel(missing={"IP.FR": slice(None), "IP.IT": slice(7)})
    fit, favar = (qf.Fit(build_posterior(panel, family=family)) for family in ("QFAVAR", "FAVAR"))
    rows = ["HICP", "IP"] if all_indicators else ["IP"]
    quantile, mean = (
        item.factors().draws.mean(["chain", "draw"]).sel(indicator=rows).values
        for item in (fit, favar)
    )

    def r_squared(*factors):
        design = sm.add_constant(np.concatenate(factors, -1).reshape(40, -1))
        return sm.OLS(panel.to_frame()["IP.IT"].values, design, missing="drop").fit().rsquared

    alone, table = (fit.commonality(f, all_indicators=all_indicators) for f in (None, favar))
    assert len(table) == 5
    assert alone.iloc[-1].tolist() == ["IP", "IT", pytest.approx(r_squared(quantile))]
    expected = [r_squared(mean), r_squared(mean, quantile[..., ::2]), r_squared(mean, quantile)]
    assert table.iloc[-1][["favar", "favar_and_tails", "value"]].tolist() == pytest.approx(expected)
