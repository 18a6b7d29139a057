"""Risk measures against SciPy, for series whose joint distribution is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import integrate, stats

from tests.builders import VARIANTS, build_posterior, with_parameters
from torch_qfavar.errors import DataWarning, InputError
from torch_qfavar.fit import Fit
from torch_qfavar.forecast.smoothing import SKEW_T_LEVELS, Kernel, SkewT

PATHS = 40_000
ERROR = 4 * 0.5 / np.sqrt(PATHS)  # of a probability


@pytest.fixture(scope="module")
def normal():
    """Standardised, each series is standard normal, and countries have a correlation of 0.5."""
    posterior = with_parameters(
        build_posterior(family="FAVAR", chains=1, draws=1, globals=(), own_lag=None),
        **dict.fromkeys(("intercept", "var_intercept", "var_lags"), 0),
        loading=1,
        volatility_step=0,
        scale=0.5,
        shock_variance=0.5,
        structure=np.eye(2),
    )
    sample = posterior.sample
    return Fit(posterior).forecast(2, paths=PATHS), stats.norm(sample.center, sample.spread)


def last(result):
    return result.to_frame().query("horizon == 2").value.to_numpy()


def test_threshold_probabilities(normal):
    forecast, law = normal
    np.testing.assert_allclose(last(forecast.probability(below=1)), law.cdf(1).ravel(), atol=ERROR)
    own = law.mean()[1, 2] + 1
    found = forecast.probability(above={"IP.IT": own, "IP": 0})
    assert set(found.to_frame().indicator) == {"IP"}
    np.testing.assert_allclose(last(found), law.sf([0, 0, own])[1], atol=ERROR)
    np.testing.assert_allclose(
        found.draws.sel(horizon=2, indicator="IP").mean("draw")[0], last(found)
    )


@pytest.mark.parametrize(("level", "sign"), [(0.1, -1), (0.9, 1)])
def test_expected_shortfall(normal, level, sign):
    forecast, law = normal
    found = last(forecast.expected_shortfall(quantile=level)).reshape(2, 3)
    expected = sign * stats.norm.pdf(stats.norm.ppf(0.1)) / 0.1
    np.testing.assert_allclose((found - law.mean()) / law.std(), expected, atol=0.04)


@pytest.mark.parametrize("level", [0.3, 0.7])
@pytest.mark.parametrize(("countries", "at_least"), [(3, None), (3, 1), (3, 2), (2, None)])
def test_joint_probabilities(normal, level, countries, at_least):
    def given_factor(factor):
        each = stats.norm.cdf(stats.norm.ppf(0.3) * np.sqrt(2) - factor)
        return stats.binom.sf((at_least or countries) - 1, countries, each) * stats.norm.pdf(factor)

    factors, chosen = np.linspace(-8, 8, 401), ["DE", "FR", "IT"][:countries]
    found = normal[0].joint_probability(country=chosen, quantile=level, at_least=at_least)
    expected = integrate.trapezoid(given_factor(factors), factors)
    np.testing.assert_allclose(last(found), [expected] * 2, atol=ERROR)


def test_three_countries_are_all_below_their_means_a_quarter_of_the_time(normal):
    forecast, law = normal
    means = dict(zip(("IP.DE", "IP.FR", "IP.IT"), law.mean()[1], strict=True))
    np.testing.assert_allclose(last(forecast.joint_probability(below=means)), [0.25], atol=ERROR)


def test_a_scenarios_tails_are_its_baselines():
    scenario = Fit(build_posterior()).forecast(2, conditions={"IP": -40}, paths=200)
    edges = scenario.baseline.draws.sel(indicator="IP", horizon=2).quantile(0.1, ("chain", "draw"))
    expected = (scenario.draws.sel(indicator="IP", horizon=2) < edges).all("country").mean().item()
    assert expected > 0.2, "the scenario must move the tails"
    assert last(scenario.joint_probability("IP", quantile=0.1)) == pytest.approx([expected])


def test_an_aggregate_keeps_the_countries_correlation(normal):
    forecast, law = normal
    weights, deviations = np.array([0.75, 0, 0.25]), law.std() * [0.75, 0, 0.25]
    variance = (deviations.sum(1) ** 2 + (deviations**2).sum(1)) / 2
    paths = forecast.aggregate({"IT": 1, "DE": 3}, name="Two").draws.sel(country="Two", horizon=2)
    scores = (paths.values[0] - law.mean() @ weights) / np.sqrt(variance)
    assert stats.kstest(scores.ravel(), "norm").pvalue > 1e-3


def test_an_aggregates_nowcast_mixes_data_and_paths():
    fit = Fit(build_posterior(missing={"IP.FR": slice(-3, None), "IP.DE": slice(-3, -2)}))
    forecast = fit.forecast(2, paths=10)
    union = forecast.aggregate()
    late = forecast.nowcast.draws.sel(indicator="IP", country="FR")[..., 1:]
    expected = (late + fit.panel.values[-2:, 1, [0, 2]].sum(1)) / 3
    np.testing.assert_allclose(union.nowcast.draws[..., 1:, 1, 0], expected)
    assert set(union.nowcast.to_frame().horizon) == {-1, 0}
    assert union.plot("IP", figure=Figure()).axes


def test_weights_are_rescaled_with_a_warning_where_a_series_is_absent():
    forecast = Fit(build_posterior(**VARIANTS["absent series"])).forecast(2, paths=10)
    with pytest.warns(DataWarning, match="lacks IP.FR"):
        union = forecast.aggregate({"DE": 1, "FR": 1})
    np.testing.assert_allclose(union.draws[..., 1, 0], forecast.draws[..., 1, 0])
    with pytest.warns(DataWarning, match="lacks IP.FR"):
        assert set(forecast.aggregate({"FR": 1}).to_frame().indicator) == {"HICP"}


@pytest.mark.parametrize("method", ["paths", "skew-t"])
def test_densities_recover_a_normal(normal, method):
    forecast, law = normal
    frame = forecast.density("IP", "FR", horizons=2, method=method).to_frame()
    mean, deviation = law.mean()[1, 1], law.std()[1, 1]
    assert np.abs(frame.value - stats.norm.pdf(frame.x, mean, deviation)).max() < 0.02 / deviation
    assert integrate.trapezoid(frame.value, frame.x) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("method", ["simulate", "plugin"])
def test_the_papers_kernel_smooths_the_forecasts_quantiles(method):
    forecast = Fit(build_posterior()).forecast(1, SKEW_T_LEVELS, method=method)
    values = forecast.to_frame().query("indicator == 'IP' and country == 'DE'").value
    bandwidth = stats.median_abs_deviation(values, scale="normal") * (4 / 21) ** 0.2
    points = np.linspace(values.min(), values.max(), 9)
    expected = stats.gaussian_kde(values, bandwidth / values.std())(points)
    density = forecast.density("IP", "DE", method="kernel")
    np.testing.assert_allclose(density.to_frame(points).value, expected, rtol=1e-4)
    assert density.parameters.bandwidth.item() == pytest.approx(bandwidth, rel=1e-4)


@given(a=st.floats(1, 8), b=st.floats(1, 8), loc=st.floats(-1e3, 1e3), scale=st.floats(1e-3, 1e3))
def test_a_skew_t_is_recovered_from_its_quantiles(a, b, loc, scale):
    found = SkewT.fit(SKEW_T_LEVELS, stats.jf_skew_t.ppf(SKEW_T_LEVELS, a, b, loc, scale))
    np.testing.assert_allclose([found.a, found.b, found.scale], [a, b, scale], rtol=0.02)
    assert abs(found.loc - loc) < 0.02 * scale


def test_exploded_paths_do_not_flatten_a_density():
    kernel = Kernel.fit(np.append(np.random.default_rng(0).normal(size=990), [1e6] * 10))
    points = np.linspace(*kernel.span(), 200)
    assert integrate.trapezoid(kernel.pdf(points), points) == pytest.approx(0.99, abs=0.005)


def test_plots_draw_the_frames_values():
    forecast = Fit(build_posterior(**VARIANTS["ragged"])).forecast(3, paths=100)
    for result in (
        forecast.probability("IP", "FR", below=0),
        forecast.nowcast.probability("IP", "FR", below=0),
        forecast.expected_shortfall("IP", "FR"),
        forecast.joint_probability("IP", quantile=0.2, at_least=2),
        forecast.density("IP", "FR"),
        forecast.nowcast.density(method="skew-t"),
    ):
        [axes] = result.plot(figure=Figure()).axes
        np.testing.assert_array_equal(axes.lines[0].get_ydata(), result.to_frame().value)
        assert result.draws.dims[:3] == ("chain", "draw", "date")
        assert "HICP" not in repr(result)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.probability(), "exactly one"),
        (lambda f: f.probability(below=0, above=1), "exactly one"),
        (lambda f: f.probability(below=np.nan), "finite"),
        (lambda f: f.probability(below={"GDP": 0}), "'GDP'"),
        (lambda f: f.probability("IP", below={"HICP": 0}), "no threshold"),
        (lambda f: f.probability("GDP", below=0), "indicator"),
        (lambda f: f.nowcast.probability(below=0), "no prediction"),
        (lambda f: f.joint_probability(below=0, at_least=4), "at most 3"),
        (lambda f: f.joint_probability(below=0).plot(country="DE"), "not by country"),
        (lambda f: f.expected_shortfall(quantile=(0.1, 0.2)), "one level"),
        (lambda f: f.aggregate({"UK": 1}), "'UK'"),
        (lambda f: f.aggregate({"DE": -1, "FR": 2}), "negative"),
        (lambda f: f.aggregate([1, 2, 3]), "map countries"),
        (lambda f: f.density(horizons=3), "from 1 to 2"),
        (lambda f: f.density(method="spline"), "method"),
        (lambda f: f.density(method="kernel"), "at least 3"),
        (lambda f: f.density().to_frame("x"), "points"),
    ],
)
def test_bad_requests_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call(Fit(build_posterior()).forecast(2, (0.1, 0.9), paths=10))


def test_the_plugin_says_that_it_has_no_paths():
    forecast = Fit(build_posterior()).forecast(2, method="plugin")
    for call in (forecast.probability, forecast.expected_shortfall, forecast.aggregate):
        with pytest.raises(InputError, match="no paths"):
            call()
    assert "bandwidth" in forecast.density().parameters
