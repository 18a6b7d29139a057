"""Neighbours, shocks to one country's series, and spillovers, on simulated data."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import torch_qfavar as qf
from tests import mixed
from tests.builders import VARIANTS, build_posterior

NAMES = ["DE", "AT", "IT", "ES", "FI", "SE", "US", "CA"]
PARTNER = np.arange(8) ^ 1
WEIGHTS = pd.DataFrame(7 * np.eye(8)[PARTNER], NAMES, NAMES)
FEW = {"draws": 10, "paths": 40}


def panel_of(lagged, together):
    """Countries come in pairs. Each takes `lagged` of its partner's last value, and their errors
    have the correlation `together`, beside a shock that all share."""
    random, rows = np.random.default_rng(0), [np.zeros(8)]
    for _ in range(400):
        own = (1 - together) ** 0.5 * random.normal(size=8)
        errors = own + together**0.5 * random.normal(size=4).repeat(2) + 0.7 * random.normal()
        rows.append(0.2 * rows[-1] + lagged * rows[-1][PARTNER] + errors)
    frame = pd.DataFrame(rows[1:], pd.period_range("1925Q1", periods=400, freq="Q"), NAMES)
    return qf.Panel.from_frame(frame.add_prefix("GDP."), simulated=True)


def fit_of(panel, **options):
    return qf.QFAVAR(lags=1, **options).fit(panel, "vb", seed=0, progress=False)


@pytest.fixture(scope="module")
def trading():
    return fit_of(panel_of(0.4, 0.0), neighbours=WEIGHTS)


@pytest.fixture(scope="module")
def paired():
    return fit_of(panel_of(0.0, 0.6))


def medians(result, horizon):
    table = result.to_frame().query(f"quantile == 0.5 and horizon == {horizon}")
    return table.set_index("country")["value"]


def test_a_shock_reaches_a_neighbour_a_period_later(trading):
    response = trading.risk_response(1, "GDP.DE", size=2.0)
    assert medians(response, 0)["DE"] == pytest.approx(2.0)
    assert medians(response, 0).drop("DE").abs().max() < 0.2
    assert medians(response, 1)["AT"] == pytest.approx(0.8, abs=0.2)
    assert medians(response, 1).drop(["DE", "AT"]).abs().max() < 0.15
    assert "high GDP next door raises GDP" in trading.summary().facts["Links"]


@pytest.mark.parametrize("name", ["trading", "paired"])
def test_spillovers_find_each_countrys_partner(name, request):
    found = request.getfixturevalue(name).spillovers("GDP", horizon=2, quantile=0.1, **FEW)
    assert list(found.to_frame())[:3] == ["source", "target", "value"]
    others = found.matrix().mask(np.eye(8, dtype=bool))
    assert list(others.idxmin(axis=1)) == [NAMES[it] for it in PARTNER]
    assert others.min(axis=1).max() < -0.05


def test_a_spillover_is_the_mean_risk_response(trading):
    matrix = trading.spillovers("GDP", 2, 0.9, size=1.5, **FEW).draws.mean(("chain", "draw"))
    response = trading.risk_response(2, "GDP.IT", size=1.5, quantiles=0.9, **FEW).draws
    expected = response.mean(("chain", "draw", "horizon")).squeeze()
    assert_allclose(matrix.sel(source="IT"), expected, atol=1e-10)


def test_without_weights_partners_move_together_as_in_the_data(paired):
    paths = paired.forecast(1, paths=20_000).draws.values.reshape(-1, 8)
    found, expected = (np.corrcoef(it.T) for it in (paths, paired.panel.values[:, 0]))
    pairs = np.eye(8, dtype=bool)[PARTNER]
    others = ~pairs & ~np.eye(8, dtype=bool)
    for among in (pairs, others):
        assert found[among].mean() == pytest.approx(expected[among].mean(), abs=0.08)
    impact = paired.spillovers("GDP", 0, 0.5, size=1.0, **FEW).matrix().to_numpy()
    assert impact[pairs].mean() == pytest.approx(0.6, abs=0.12)
    assert np.abs(impact[others]).mean() < 0.03


def test_a_countrys_shock_drives_a_scenario_as_it_does_a_response(paired):
    usual = paired.forecast(2)
    target = medians(usual, 1)["IT"] + 4
    driven = paired.forecast(2, conditions={"GDP.IT": [target]}, driving=["GDP.IT"])
    moves = medians(driven, 1) - medians(usual, 1)
    assert_allclose(driven.draws.sel(horizon=1, country="IT"), target)
    response = medians(paired.risk_response(0, "GDP.IT", size=4.0), 0)
    assert_allclose(moves, response, atol=0.25)
    assert moves.drop(["IT", "ES"]).abs().mean() < 0.2
    # Left to all the shocks, the same condition raises every country.
    free = medians(paired.forecast(2, conditions={"GDP.IT": [target]}), 1) - medians(usual, 1)
    assert free.drop(["IT", "ES"]).mean() > 0.5


def test_it_can_drive_a_neighbour_later_and_beside_common_shocks(trading):
    conditions = {"GDP.AT": {2: 2.0}}
    moves = medians(trading.forecast(2, conditions=conditions, driving="GDP.DE"), 1)
    assert moves["DE"] - medians(trading.forecast(2), 1)["DE"] > 2
    both = trading.forecast(2, conditions=conditions, driving=["GDP[0.1]", "GDP.DE"])
    assert_allclose(both.draws.sel(horizon=2, country="AT"), 2.0)


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_model_takes_a_countrys_shock(variant):
    fit = qf.Fit(build_posterior(**VARIANTS[variant]))
    table = fit.risk_response(1, "HICP.DE", size=-0.3, draws=2, paths=10).to_frame()
    impact = table.query("horizon == 0 and indicator == 'HICP' and country == 'DE'")
    assert_allclose(impact["value"], -0.3, atol=1e-6)
    driven = fit.forecast(2, conditions={"HICP.DE": [1.0]}, driving="HICP.DE", paths=20)
    assert_allclose(driven.draws.sel(horizon=1, indicator="HICP", country="DE"), 1.0, atol=1e-5)


def test_a_quarterly_series_shock_comes_as_its_quarter_ends():
    fit = qf.Fit(build_posterior(mixed.panel_of(mixed.levels().loc[:"2014-10"])))
    table = fit.risk_response(1, "GDP.DE", size=1.0, **FEW).to_frame()
    assert_allclose(table.query("indicator == 'GDP' and country == 'DE'")["value"], 1.0)
    assert_allclose(table.query("indicator != 'GDP'")["value"], 0, atol=1e-12)
    assert len(fit.spillovers("GDP", shock="IP", **FEW).to_frame()) == len(fit.panel.countries) ** 2


def test_common_and_country_shocks_mix():
    fit, sizes = qf.Fit(build_posterior()), {"OIL": 1.0, "IP.FR": -2.0}
    both = fit.risk_response(2, size=sizes, **FEW).draws
    for name, size in sizes.items():
        alone = fit.risk_response(2, name, size=size, **FEW).draws
        assert_allclose(both.sel(shock=[name]), alone, atol=1e-10)


def test_the_average_is_that_over_the_dates():
    fit = qf.Fit(build_posterior(periods=14, chains=1, draws=1))
    how = {"shocks": "OIL", "size": 1.0, "quantiles": 0.5, "paths": 4000}
    each = [fit.risk_response(1, at=it, **how).draws for it in fit.panel.dates[2:]]
    average = fit.risk_response(1, at="average", **how).draws
    assert_allclose(average, np.mean(each, 0), atol=0.03)
    assert np.abs(each[-1] - average).max() > 0.1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda it: it.risk_response(1, "IP.XX"), "IP.XX"),
        (lambda it: it.risk_response(1, ["IP.DE", "IP.DE"]), "twice"),
        (lambda it: it.risk_response(1, "IP.DE", order="OIL"), "needs no identification"),
        (lambda it: it.risk_response(1, "IP.DE", size={"OIL": 1}), "for each of the shocks"),
        (lambda it: it.risk_response(1, "IP.DE", size=0), "other than zero"),
        (lambda it: it.spillovers("GDP"), "GDP"),
        (lambda it: it.spillovers("IP", quantile=[0.1, 0.9]), "one level"),
        (lambda it: it.forecast(1, conditions={"OIL": 1}, driving="IP.DE"), "cannot set"),
    ],
)
def test_what_cannot_be_done_is_refused(call, message):
    with pytest.raises(qf.InputError, match=message):
        call(qf.Fit(build_posterior()))


def test_the_heat_map_keeps_names_as_text():
    fit = qf.Fit(build_posterior(countries=("$a$", "B")))
    figure = fit.spillovers("IP", 1, **FEW).plot(figure=Figure())
    labels = figure.axes[0].get_xticklabels()
    assert [(it.get_text(), it.get_parse_math()) for it in labels] == [("$a$", False), ("B", False)]


def test_weights_are_saved_with_the_fit(trading, tmp_path):
    trading.save(tmp_path / "fit.nc")
    again = qf.load(tmp_path / "fit.nc")
    assert again._posterior.specification == trading._posterior.specification
    assert again.forecast(2, paths=50).draws.equals(trading.forecast(2, paths=50).draws)
