"""The folder's files, and the numbers in them."""

import json
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import torch_qfavar as qf
from tests.builders import VARIANTS, build_panel, build_posterior, with_parameters
from torch_qfavar.evaluation.export import backtest_files
from torch_qfavar.report import workbook
from torch_qfavar.report.contents import Contents
from torch_qfavar.report.payload.layout import listed
from torch_qfavar.report.tails import at_risk_levels, default_side
from torch_qfavar.report.track_record import TrackRecord
from torch_qfavar.report.units import Units


def small_fit(**options):
    return qf.Fit(build_posterior(**{"indicators": ("IP",), "countries": ("DE", "FR"), **options}))


def embedded(report):
    return json.loads(re.search('id="payload">(.*?)</script>', report.read_text("utf-8"))[1])


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    fit, out = small_fit(indicators=("HICP", "IP")), tmp_path_factory.mktemp("report")
    return fit, qf.write_report(fit, out, horizon=4).parent


def test_the_files_hold_what_the_api_gives(written):
    fit, out = written
    results = {
        "forecast": fit.forecast(4),
        "factors": fit.factors(),
        "fitted": fit.fitted(),
        "irf": fit.irf(4),
        "irf_country": fit.irf(4, "country"),
        "fevd": fit.fevd(4, group=True),
        "historical_decomposition": fit.historical_decomposition(group=True),
        "connectedness": fit.connectedness(4),
    }
    for name, result in results.items():
        table, expected = pd.read_csv(out / f"{name}.csv"), result.to_frame()
        assert list(table) == [*expected, "data"]
        assert set(table["data"]) == {"simulated"}
        assert_allclose(table["value"], expected["value"], rtol=1e-10, atol=1e-14)


def test_the_workbook_holds_every_table(written):
    _, out = written
    sheets = pd.read_excel(out / "tables.xlsx", None, engine="openpyxl")
    assert {*sheets, "history"} == {"about", *(path.stem for path in out.glob("*.csv"))}
    assert list(sheets.pop("about"))[0] == "QFAVAR fit (simulated data)"
    for name, sheet in sheets.items():
        pd.testing.assert_frame_equal(sheet, pd.read_csv(out / f"{name}.csv"), check_dtype=False)


def test_risk_is_the_share_of_paths_in_the_worst_tenth_of_history(written):
    fit, out = written
    paths, history = fit.forecast(4).draws, fit.panel.to_frame()
    risk = pd.read_csv(out / "risk.csv")
    assert len(risk) == 4 * len((1, 3, 4))
    for row in risk.itertuples():
        level, sign = {"HICP": (0.9, 1), "IP": (0.1, -1)}[row.indicator]
        values = paths.sel(indicator=row.indicator, country=row.country, horizon=row.horizon).values
        edge = history[f"{row.indicator}.{row.country}"].quantile(level)
        assert row.probability == pytest.approx((sign * (values - edge) > 0).mean())
        assert (row.at_risk, row.median) == pytest.approx(np.quantile(values, [level, 0.5]))


def test_the_charts_numbers_are_the_tables(written):
    fit, out = written
    data, cell = embedded(out / "report.html"), "indicator == 'IP' and quantile == 0.9"
    country = f"{cell} and country == 'DE'"
    lines = [
        (data["fan"]["values"][1][0][-1], "forecast", country),
        (data["fitted"][1][0][2], "fitted", country),
        (data["factors"]["values"][1][2][0], "factors", cell),
        (data["irf"]["values"][1][0][2][1][0], "irf_country", f"{country} and shock == 'FCI'"),
        (data["irf"]["values"][1][2][2][1][0], "irf", f"{cell} and shock == 'FCI'"),
        (data["fevd"]["values"][1][0][2][2], "fevd_country", f"{country} and shock == 'HICP'"),
        (
            data["history"]["values"][1][2][2][0],
            "historical_decomposition",
            f"{cell} and shock == 'OIL'",
        ),
        (data["network"]["values"][1][0][2], "connectedness", "target == 'IP.DE[0.9]'"),
    ]
    for line, name, rows in lines:
        expected = pd.read_csv(out / f"{name}.csv").query(rows)["value"]
        assert_allclose(line, expected, atol=1e-3 * max(np.ptp(expected), 0.51))


@given(st.lists(st.floats(-1e12, 1e12, allow_subnormal=False), min_size=1, max_size=5))
def test_a_line_is_stored_to_a_thousandth_of_its_range(values):
    *stored, gap = listed(np.array([*values, np.nan]))
    assert gap is None
    assert_allclose(stored, values, atol=1e-3 * (np.ptp(values) or abs(values[0])))


@pytest.mark.parametrize(
    ("side", "names"),
    [
        ("upper", ["HICP", "Core HICP", "cpi_yoy", "p", "ltir", "Rate", "UNEMP", "CLIFS", "HICSA"]),
        ("lower", ["IP", "ESI", "eq", "Growth", "GDP growth rate"]),
        ("both", ["House prices", "生産", "Credit gap", "credit_to_gdp", "X17"]),
    ],
)
def test_default_tails(side, names):
    assert {default_side(name) for name in names} == {side}


@pytest.mark.parametrize(
    ("fitted", "expected"),
    [
        ((0.5,), (0.1, 0.9)),
        ((0.3,), (0.3, 0.7)),
        ((0.5, 0.95), (0.05, 0.95)),
        ((0.05, 0.15, 0.85, 0.95), (0.05, 0.95)),
        ((0.01, 0.1, 0.75), (0.1, 0.75)),
    ],
)
def test_at_risk_levels(fitted, expected):
    assert at_risk_levels(fitted) == expected


def test_an_unknown_indicator_has_both_tails_as_each_would_be_alone(tmp_path):
    fit, tables = small_fit(indicators=("Credit gap",)), {}
    for side in ("lower", "upper", None):
        qf.write_report(fit, tmp_path / str(side), horizon=1, tails=side and {"Credit gap": side})
        tables[side] = pd.read_csv(tmp_path / str(side) / "risk.csv")
    for side in ("lower", "upper"):
        own = tables[None][tables[None]["tail"] == side].reset_index(drop=True)
        pd.testing.assert_frame_equal(own, tables[side])


def test_a_chosen_tail_and_the_models_own_levels_are_used(tmp_path):
    fit = small_fit(quantiles=(0.05, 0.5, 0.95))
    page = qf.write_report(fit, tmp_path, horizon=1, tails={"IP": "upper"}).read_text("utf-8")
    risk = pd.read_csv(tmp_path / "risk.csv")
    assert (set(risk["tail"]), set(risk["quantile"])) == ({"upper"}, {0.95})
    assert "guessed" not in page
    assert "extrapolated" not in page


def test_the_previous_fit_is_judged_against_todays_thresholds(tmp_path):
    fit, previous = small_fit(), small_fit(seed=1, periods=30, countries=("FR", "IT"))
    page = qf.write_report(fit, tmp_path, horizon=1, previous=previous).read_text("utf-8")
    assert "estimator differs" not in page
    risk = pd.read_csv(tmp_path / "risk.csv", index_col="country")
    paths = previous.forecast(1).draws.sel(country="FR").values
    assert risk.at["FR", "previous_at_risk"] == pytest.approx(np.quantile(paths, 0.1))
    below = (paths < risk.at["FR", "threshold"]).mean()
    assert risk.at["FR", "previous_probability"] == pytest.approx(below)
    assert np.isnan(risk.at["DE", "previous_probability"])


def test_a_previous_fit_of_another_model_is_pointed_out(tmp_path):
    report = qf.write_report(small_fit(family="QAR"), tmp_path, horizon=1, previous=small_fit())
    assert "estimator differs" in report.read_text("utf-8")


def test_a_plug_in_model_keeps_its_own_forecast_table(tmp_path):
    fit = small_fit(forecast_method="plugin", simulated=False)
    page = qf.write_report(fit, tmp_path, horizon=1).read_text("utf-8")
    table = pd.read_csv(tmp_path / "forecast.csv")
    assert_allclose(table["value"], fit.forecast(1).to_frame()["value"])
    assert "data" not in table
    assert "Simulated data" not in page


def test_names_stay_text(tmp_path):
    countries = ("=1+1", "$a_{", "<r><t>x</t></r>", "https://example.org", "007", "{=A1}")
    qf.write_report(small_fit(countries=countries, name="=2+2"), tmp_path, horizon=1)
    assert list(pd.read_csv(tmp_path / "risk.csv")["country"]) == ["'=1+1", *countries[1:]]
    book = openpyxl.load_workbook(tmp_path / "tables.xlsx")
    assert tuple(cell.value for cell in book["risk"]["D"][1:]) == countries
    cells = [cell for sheet in book for row in sheet.rows for cell in row]
    assert not [cell for cell in cells if cell.data_type == "f" or cell.hyperlink]


def test_a_backtest_read_from_its_folder_keeps_its_names(tmp_path):
    panel = build_panel(periods=60, indicators=("=1+1",), countries=("NA", "007"))
    result = qf.backtest(qf.QAR(), panel, 0.95, horizons=1, draws=10, paths=50, progress=False)
    for name, text in backtest_files(result, "QAR").items():
        if isinstance(text, str):
            (tmp_path / name).write_text(text, "utf-8")
    read, direct = (TrackRecord.of(given, Units.of(None, panel)) for given in (tmp_path, result))
    assert set(read.forecasts["country"]) == {"NA", "007"}
    pd.testing.assert_frame_equal(read.forecasts, direct.forecasts, check_dtype=False)
    pd.testing.assert_frame_equal(read.scores, direct.scores, check_dtype=False)


def test_a_long_table_is_left_to_its_csv_file(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_ROWS", 100)
    qf.write_report(small_fit(), tmp_path, horizon=1)
    sheets = pd.read_excel(tmp_path / "tables.xlsx", None, index_col=0, engine="openpyxl")
    assert "fitted" not in sheets
    assert "240 rows: see fitted.csv" in sheets["about"].loc["fitted"].item()


def test_the_folder_holds_this_fits_tables_and_no_earlier_ones(tmp_path):
    qf.write_report(small_fit(), tmp_path, horizon=1)
    (tmp_path / "notes.txt").write_text("mine")
    qf.write_report(qf.Fit(build_posterior(family="QAR", **VARIANTS["ragged"])), tmp_path)
    tables = {f"{name}.csv" for name in ("risk", "forecast", "nowcast", "density", "fitted")}
    others = {"checks.csv", "history.csv", "fit.nc", "report.html", "tables.xlsx", "notes.txt"}
    assert {path.name for path in tmp_path.glob("[!.]*")} == tables | others
    assert (tmp_path / "nowcast.csv").read_text().startswith("date,")


def test_an_explosive_var_is_flagged_and_costs_only_its_sections(tmp_path):
    posterior = build_posterior(indicators=("IP",), globals=(), lags=1)
    fit = qf.Fit(with_parameters(posterior, var_lags=3 * np.eye(3)))
    with pytest.warns(RuntimeWarning, match="explode"):
        page = qf.write_report(fit, tmp_path).read_text("utf-8")
    assert "forecast paths explode" in re.search("<header>.*</header>", page, re.DOTALL)[0]
    assert "historical_decomposition.csv is left out" in page


def test_the_fit_is_saved_even_if_the_rest_fails(tmp_path, monkeypatch):
    monkeypatch.setattr(Contents, "of", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        qf.write_report(small_fit(), tmp_path)
    assert qf.load(tmp_path / "fit.nc").panel.countries == ("DE", "FR")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"horizon": 0}, "horizon"),
        ({"tails": {"ip": "lower"}}, "Did you mean 'IP'"),
        ({"tails": {"IP": "left"}}, "'lower', 'upper'"),
        ({"tails": "lower"}, "must map"),
        ({"previous": 3}, "previous must be"),
        ({"previous": small_fit(frequency="Q")}, "quarterly"),
        ({"previous": small_fit(simulated=False)}, "simulated"),
        ({"previous": small_fit(countries=("IT", "ES"))}, "none of this panel's series"),
        ({"previous": small_fit(units={"IP": "index"})}, "same units"),
        ({"backtest": "absent"}, "summary.csv"),
        ({"backtest": 3}, "backtest must be"),
    ],
)
def test_a_bad_request_writes_nothing(tmp_path, options, cause):
    with pytest.raises(qf.InputError, match=cause):
        qf.write_report(small_fit(units={"IP": "%"}), tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_blocked_output_is_found_beforehand(tmp_path):
    (tmp_path / "tables.xlsx").mkdir()
    with pytest.raises(qf.InputError, match="tables.xlsx"):
        qf.write_report(small_fit(), tmp_path)
    assert not (tmp_path / "fit.nc").exists()
