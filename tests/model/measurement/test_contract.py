"""A new term that reads another indicator works in every estimator and every analysis.

In the simulated data, a country's B follows its own A of a month before. No factor can carry that,
so each result shows it only if the term has reached it.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import torch_qfavar as qf
from tests.model.measurement.added import OtherIndicator, added
from torch_qfavar.model.measurement.terms import PastTerm

pytestmark = pytest.mark.filterwarnings(
    "ignore::torch_qfavar.ConvergenceWarning", "ignore::torch_qfavar.FitWarning"
)
SLOPE, COUNTRIES = 0.8, [*"UVWXYZ"]
SETTINGS = {
    "gibbs": {"warmup": 150, "draws": 25, "thin": 1, "chains": 2},
    "vb": {"draws": 50},
    "svi": {"draws": 50, "max_iterations": 100},
}


def simulated(periods=240):
    random = np.random.default_rng(0)
    a, noise = random.standard_normal((2, periods, len(COUNTRIES)))
    oil = random.standard_normal(periods)
    a[:, 0] += oil  # a shock that reaches one country alone
    a[-2:, 0] = 0, 2.5
    columns = [f"{indicator}.{country}" for indicator in "AB" for country in COUNTRIES]
    values = np.c_[a, SLOPE * np.roll(a, 1, 0) + 0.5 * noise, oil]
    return pd.DataFrame(
        values, pd.period_range("2000", periods=periods, freq="M"), [*columns, "OIL"]
    )


FRAME = simulated()


def fit_by(method, frame=FRAME):
    panel = qf.Panel.from_frame(frame, simulated=True)
    model = qf.QFAVAR(lags=1, domestic=False)  # a link would do the term's work
    return model.fit(panel, method, seed=0, progress=False, **SETTINGS[method])


@pytest.fixture(scope="module", autouse=True)
def _with_the_term():
    with added(OtherIndicator()):
        yield


@pytest.fixture(scope="module", params=SETTINGS)
def fit(request, tmp_path_factory):
    """As it is after saving."""
    path = tmp_path_factory.mktemp("contract") / "fit.nc"
    fit_by(request.param).save(path)
    return qf.load(path)


def of(result, indicator="B", country="U", **labels):
    return result.draws.sel(indicator=indicator, country=country, **labels)


def about(value):
    return pytest.approx(value, rel=0.3)


def test_its_coefficient_is_estimated(fit):
    slopes = fit.to_arviz().posterior[OtherIndicator.name].sel(quantile=0.5)
    first, second = slopes.mean(["chain", "draw", "country"])
    assert abs(first) < 0.1 < 0.6 < second


def test_fitted_quantiles_have_it(fit):
    medians = of(fit.fitted(), quantile=0.5).mean(["chain", "draw"])
    assert stats.linregress(FRAME["A.U"].iloc[23:-1], medians[24:]).slope == about(SLOPE)


@pytest.mark.parametrize("method", ["simulate", "plugin"])
def test_forecasts_have_it(fit, method):
    frame = fit.forecast(1, 0.5, method=method).to_frame().set_index(["indicator", "country"])
    assert frame["value"]["B", "U"] == about(SLOPE * 2.5)


def test_it_links_the_steps_of_a_path(fit):
    forecast = fit.forecast(2)
    a, b = (of(forecast, *it, horizon=step).values.ravel() for *it, step in (("A", 1), ("B", 2)))
    assert stats.linregress(a, b).slope == about(SLOPE)


def test_growth_at_risk_of_one_indicator_is_that_among_all(fit):
    alone, among = (fit.growth_at_risk(it, horizon=2, paths=50) for it in ("B", None))
    assert_allclose(of(alone), of(among))
    assert_allclose(of(alone).isel(date=-1), of(fit.forecast(2, paths=50), horizon=2))


@pytest.mark.filterwarnings("ignore:The driving shocks hardly")
@pytest.mark.parametrize("driving", [None, "OIL"])
def test_scenarios_have_it(fit, driving):
    scenario = fit.forecast(2, conditions={"A.U": [-1.5]}, driving=driving, paths=1000)
    assert float(of(scenario, horizon=2).median()) == about(SLOPE * -1.5)


def test_a_condition_reaches_back_through_it(fit):
    free = fit.forecast(2, paths=40_000, seed=1)
    kept = of(free, "A", horizon=1).values[abs(of(free, horizon=2).values + 1.5) < 0.1]
    scenario = fit.forecast(2, conditions={"B.U": {2: -1.5}})
    distance = stats.ks_2samp(of(scenario, "A", horizon=1).values.ravel(), kept).statistic
    assert distance < 2 * (1 / len(kept) + 1 / scenario.effective_paths) ** 0.5 < 0.15


@pytest.mark.parametrize("kind", ["irf", "risk_response"])
def test_responses_have_it(fit, kind):
    options = {"level": "country"} if kind == "irf" else {"draws": 10, "at": "2019-06"}
    response = getattr(fit, kind)(1, size={"OIL": 1}, **options)
    a, b = (
        float(of(response, *it, quantile=0.5, horizon=h).mean()) for *it, h in (("A", 0), ("B", 1))
    )
    assert b / a == pytest.approx(SLOPE, rel=0.5)


def test_variance_decompositions_have_it(fit):
    shares = fit.fevd(3, "country", identification="recursive").to_frame()
    shares = shares.query("shock == 'OIL' and indicator == 'B' and quantile == 0.5")
    by_country = shares[shares.horizon == shares.horizon.max()].set_index("country")["value"]
    assert by_country["U"] > 2 * by_country.drop("U").max()
    assert np.isfinite(fit.connectedness(3, level="country").to_frame()["value"]).all()


def test_history_has_it(fit):
    parts = of(fit.historical_decomposition("country", through_own_lag=True), quantile=0.5)
    assert_allclose(parts.sum("shock"), of(fit.fitted(), quantile=0.5), atol=1e-8)
    from_oil = parts.sel(shock="OIL").mean(["chain", "draw"])
    assert np.corrcoef(from_oil[1:], FRAME["OIL"].iloc[:-1])[0, 1] > 0.8


def test_news_has_it(fit):
    later = FRAME.reindex(pd.period_range("2000", periods=len(FRAME) + 1, freq="M"))
    later.iloc[-1] = 0.0
    later.loc[later.index[-1], "A.V"] = -2.5
    updated = fit.update(qf.Panel.from_frame(later, simulated=True), progress=False)
    news = updated.news(fit, 1, 0.5).to_frame()
    parts = news.query("indicator == 'B' and country == 'V'").set_index("source")["value"]
    assert parts.abs().idxmax() == "A.V"
    assert parts["A.V"] == about(SLOPE * -2.5)


def test_backtests_have_it():
    settings = {"start": "2019-01", "step": 2, "horizons": (1,), "quantiles": (0.5,), "paths": 200}
    models, panel = {"with": qf.QFAVAR(lags=1)}, qf.Panel.from_frame(FRAME)
    frame = qf.backtest(models, panel, method="vb", seed=0, progress=False, **settings).to_frame()
    errors = (frame["actual"] - frame["value"])[frame["indicator"] == "B"]
    assert errors.std() < 0.7 * FRAME.filter(like="B.").stack().std()


def test_a_term_reads_the_same_period_in_the_sample_as_along_a_path():
    class Everything(PastTerm):
        name, axis, labels, slots = "everything", "part", range(4), 4

        def advance(self, memory, period):
            oil = period.globals[..., None, :1, :].expand_as(period.values)
            return [period.values.flip(-3), oil, period.location, period.scale]

    with added(Everything()):
        sample = fit_by("vb", FRAME.iloc[:40].drop(columns="B.Z"))._posterior.sample
    memory, given = sample.equation.memory, (sample.values, sample.global_values)
    values, oil = (memory.new_tensor(np.nan_to_num(it)).movedim(0, -1)[..., :-1] for it in given)
    onward = sample.equation.advance(memory[..., :-1].unbind(2), values, oil)
    span = sample.equation.slots["everything"]
    assert_allclose(np.stack(onward[span], 2), memory[:, :, span, 1:], atol=1e-12)
