import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import torch_qfavar as qf
from tests import mixed
from tests.builders import build_panel, build_posterior
from tests.policy.reading import along, euro_area, paths

RECESSION = {"indicator": "GDP", "below": 0, "in_a_row": 2, "within": 12}


def by_country(event):
    return event.to_frame().set_index("country")["value"]


def test_a_recession_is_two_falls_in_a_row_counting_the_nowcast(forecast):
    event = forecast.event(**RECESSION)
    for country, chance in by_country(event).items():
        falls = paths(forecast, f"GDP.{country}")[:5] < 0
        assert chance == (falls[1:] & falls[:-1]).any(0).mean()
    falls = paths(event.given("IT"), "GDP.IT")[:5] < 0
    assert (falls[1:] & falls[:-1]).any(0).all()
    assert event.given("IT").chance == by_country(event)["IT"]
    assert len(event.plot(figure=Figure()).axes[0].patches) == 5
    in_yoy = forecast.measure("yoy").event(**RECESSION, measure="fitted")
    assert by_country(in_yoy).equals(by_country(event))


def test_a_run_that_began_in_the_data_counts():
    frame = build_panel().to_frame()
    edge = frame["HICP.DE"].median()
    frame.iloc[-3:, 0] = [edge - 1, edge + 1, edge + 1]
    found = qf.Fit(build_posterior(qf.Panel.from_frame(frame))).forecast(4, paths=500)
    above = paths(found, "HICP.DE") > edge
    assert 0 < above[0].mean() < 1
    for run, expected in ((3, above[0]), (4, above[0] & above[1])):
        event = found.event("HICP", above={"HICP.DE": edge}, in_a_row=run, within=2)
        assert event.to_frame()["value"].item() == expected.mean()


def test_thresholds_are_in_percent_if_the_forecast_is(forecast):
    shown = forecast.measure("yoy", percent=True)
    values = along(shown, shown._panel.to_frame(), "IP.EA")[-26:]
    edge = np.quantile(values[-1], 0.9)
    beyond = values > edge
    expected = (beyond[2:] & beyond[1:-1] & beyond[:-2]).any(0).mean()
    assert by_country(shown.event("IP", above=edge, in_a_row=3))["EA"] == expected


def test_the_heat_map_has_each_sides_probability_at_its_date(forecast):
    heat = forecast.heat_map(4, below={"GDP": 0}, above={"Rate": 3, "Rate.IT": 3.5})
    found = heat.to_frame().set_index(["indicator", "country"])
    assert found.loc[("GDP", "EA"), "value"] == (paths(forecast, "GDP.EA")[2] < 0).mean()
    assert found.loc[("GDP", "EA"), "horizon"] == 6
    assert found.loc[("Rate", "IT"), "value"] == (paths(forecast, "Rate.IT")[3] > 3.5).mean()
    assert heat.plot(figure=Figure()).axes[0].images[0].get_array().shape == (2, 5)


def test_causes_are_the_shocks_shares_of_a_gaussians_variance(gaussian):
    found = gaussian.forecast(1, paths=40000)
    edge = np.quantile(paths(found, "Growth.FR"), 0.2)
    causes = found.event("Growth", below=edge).causes("FR")
    frame = causes.to_frame().set_index("shock")
    variances = pd.Series({"Growth": 0.25, "FCI": 0.81 * 0.25, "Growth.FR": 0.16})
    shares = variances / variances.sum()
    assert_allclose(frame["share"][shares.index], shares, atol=0.015)
    depth = stats.norm.pdf(stats.norm.ppf(0.2)) / 0.2
    assert_allclose(frame["value"][shares.index], -depth * np.sqrt(shares), atol=0.03)
    assert not frame["share"].drop(shares.index).any()
    assert len(causes.plot(figure=Figure()).axes[0].patches) == 3
    staff = found.tilt({"Growth.FR": [edge]})
    tilted = staff.event("Growth", below=edge).causes("FR").to_frame().set_index("shock")
    assert_allclose(tilted["share"][shares.index], shares, atol=0.03)


def test_a_countrys_own_shock_takes_what_its_errors_share_with_others(forecast):
    """The last country comes last in the copula's Cholesky factor, and must not lose by it."""
    edge = np.quantile(paths(forecast, "Rate.ES")[0], 0.3)
    frame = forecast.event("Rate", below=edge, within=1).causes("ES").to_frame().set_index("shock")
    assert frame["value"]["Rate.ES"] < -0.3
    assert frame["share"]["Rate, other countries"] == 0


def test_what_cannot_be_done_is_refused(panel, forecast):
    for arguments, message in (
        ({"within": 2}, "Raise within"),
        ({"within": 25}, "at most 24"),
        ({"above": 1}, "exactly one"),
        ({"below": {"IP": 0}}, "no threshold"),
        ({"indicator": "OIL"}, "must be one of"),
    ):
        with pytest.raises(qf.InputError, match=message):
            forecast.event(**RECESSION | arguments)
    with pytest.raises(qf.InputError, match="happens on 0 of"):
        forecast.event("GDP", below=-1e5).given("IT")
    rival = qf.Historical().fit(panel)
    with pytest.raises(qf.InputError, match="a rival"):
        rival.forecast(12, paths=500).event(**RECESSION).causes("IT")
    with pytest.raises(qf.InputError, match="A rival"):
        rival.risk_drivers("GDP")


@pytest.fixture(scope="module")
def backtest(panel):
    pool = qf.Pool({"past": qf.Historical(), "garch": qf.PanelGARCH(lags=1)})
    models = {"past": qf.Historical(), "pool": pool}
    how = {"measure": "yoy", "percent": True, "delays": {"GDP.DE": 2}, "progress": False}
    events = {"recession": RECESSION | {"measure": "fitted"}}
    return qf.backtest(models, panel, "2004-12", 3, 3, paths=200, events=events, **how)


def test_a_backtest_scores_derived_series_in_percent(frame, backtest, tmp_path):
    index = np.exp(euro_area(lambda it: np.log(frame[f"IP.{it}"])))
    rows = backtest.to_frame().query("indicator == 'IP' and country == 'EA'")
    assert_allclose(rows["actual"], 100 * (index / index.shift(12) - 1)[rows["date"]])
    backtest.save(tmp_path)
    opened = qf.load_backtest(tmp_path)
    for read in (lambda it: it.events().brier(), lambda it: it.joint_tails(at_least=4)):
        pd.testing.assert_frame_equal(read(opened), read(backtest))
    mean = opened.aggregate().to_frame().query("indicator == 'Rate'")
    assert_allclose(mean["actual"], frame.filter(like="Rate").mean(axis=1)[mean["date"]])


def test_an_events_record_matches_the_data(panel, backtest):
    record, growth = backtest.events(), panel.to_frame()
    rows = record.to_frame()
    assert rows["origin"].max() == pd.Period("2005-09")  # the last whose four quarters are known
    for row in rows.itertuples():
        falls = growth[f"GDP.{row.country}"][row.origin : row.origin + 12].dropna().values < 0
        assert row.actual == (falls[1:] & falls[:-1]).any()
    own = rows.query("model == 'past'")
    score, frequency = ((own["value"] - own["actual"]) ** 2).mean(), own["actual"].mean()
    first = record.brier().iloc[0]
    assert first["value"] == pytest.approx(score)
    assert first["skill"] == pytest.approx(1 - score / (frequency * (1 - frequency)))
    low = record.reliability(2).iloc[0]
    assert low["observed"] == pytest.approx(own["actual"][own["value"] < 0.5].mean())
    assert len(record.plot(figure=Figure()).axes) == 1


def test_a_models_backtest_gives_its_forecasts_probabilities(panel):
    how = {"events": {"recession": RECESSION}, "progress": False, "percent": True, "measure": "yoy"}
    result = qf.backtest(qf.QAR(), panel, "2005-06", 24, 3, paths=2000, draws=50, **how)
    past = qf.QAR().fit(panel.select(end="2005-06"), "vb", draws=50, seed=0, progress=False)
    expected = past.forecast(12, measure="yoy", percent=True).event(**RECESSION).to_frame()
    assert_allclose(result.events().to_frame()["value"], expected["value"], atol=0.05)


def test_vintages_derive_within_each_release(tmp_path):
    levels, rows = mixed.levels(48).filter(like="IP."), []
    for number, origin in enumerate(levels.index[36:]):
        known = levels[:origin] * np.exp(0.001 * number * np.arange(37 + number))[:, None]
        for name, values in known.items():
            labels = {"vintage": origin.end_time.date(), "indicator": "IP", "country": name[3:]}
            rows.append(pd.DataFrame({"date": values.index, **labels, "value": values.values}))
    pd.concat(rows).to_csv(tmp_path / "releases.csv", index=False)
    vintages = qf.read_vintages(tmp_path / "releases.csv").transform({"IP": "log_diff"})
    vintages = vintages.derive({"EA": {"DE": 5, "FR": 3, "IT": 2}})
    events = {"fall": {"indicator": "IP", "below": 0.8, "in_a_row": 2, "within": 1}}
    how = {"paths": 50, "progress": False, "events": events}
    result = qf.backtest(qf.Historical(), vintages, horizons=1, **how)
    first = {it: vintages.as_of(str(it)).to_frame()["IP.EA"].iloc[-1] for it in levels.index[36:]}
    scored = result.to_frame().query("country == 'EA'")
    assert_allclose(scored["actual"], scored["date"].map(first))
    record = result.events().to_frame().query("country == 'EA'")
    expected = [max(first[it], first[it + 1]) < 0.8 for it in record["origin"]]
    assert record["actual"].tolist() == expected
    assert 0 < np.mean(expected) < 1
