"""Scenarios, projections and weights, as people type them. Every figure is made up."""

import datetime
import gzip

import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.builders import build_posterior
from torch_qfavar import Between, DataWarning, Fit, InputError, read_scenarios
from torch_qfavar.data.neighbours import Neighbours
from torch_qfavar.data.reading.weights import read_weights


def conditions(path, **options):
    (scenario,) = read_scenarios(path, **options).values()
    return scenario["conditions"]


GDP, HICP = "GDP.EA:annual_average", "HICP.EA:annual_average"
PROJECTION = {GDP: {"2025": 0.9, "2026": 1.2}, HICP: {"2025": 2.1}}
DOWN = f"year,{GDP},{HICP}\n2025,0.9,2.1\n2026,1.2,\n"
PROJECTIONS = {
    "down": DOWN,
    "gzip": gzip.compress(DOWN.encode()),
    "Parquet": pd.DataFrame(PROJECTION).to_parquet(),
    "unnamed dates": DOWN.removeprefix("year"),
    "first days": DOWN.replace("2025", "01/01/2025").replace("2026", "01/01/2026"),
    "titles and notes": f"Staff\nDate,2024-12-01\nPeriod,yearly\n{DOWN}Source: ours\n",
    "row numbers": f",year,{GDP},{HICP}\n0,2025,0.9,2.1\n1,2026,1.2,\n",
    "remarks": f"year,{GDP},Remarks,{HICP}\n2025,0.9,2 cuts,2.1\n2026,1.2,5,\n",
    "across": f",2025,2026\n{GDP},0.9,1.2\n{HICP},2.1,\n",
    "across with marks": f"Staff\n;Unit;2025f;2026*\n{GDP};%;0,9;1,2\n{HICP};%;2,1;-\n* Forecast",
    "across with names last": f"2025,2026,variable\n0.9,1.2,{GDP}\n2.1,,{HICP}\n",
    "across by parts": "indicator,country,measure,2025,2026\nGDP,EA,annual_average,0.9,1.2\n"
    "HICP,EA,annual_average,2.1,\n",
    "long": f"variable,year,value\n{GDP},2025,0.9\n{GDP},2026,1.2\n{HICP},2025,2.1\n",
    "by country": "country,year,GDP:annual_average,HICP:annual_average\nEA,2025,0.9,2.1\n"
    "EA,2026,1.2,\n",
}


@pytest.mark.parametrize("layout", PROJECTIONS)
def test_a_projection_reads_the_same_in_every_layout(saved, layout):
    assert conditions(saved(PROJECTIONS[layout])) == PROJECTION


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("date,OIL\n01/03/2024,1\n01/04/2024,2", {"OIL": {"2024-03-01": 1, "2024-04-01": 2}}),
        ("date,OIL\n03/01/2024,1\n04/01/2024,2", {"OIL": {"2024-03-01": 1, "2024-04-01": 2}}),
        ("date,OIL\n31.03.2024,1\nApr 2024,2", {"OIL": {"2024-03-31": 1, "2024-04": 2}}),
        ("Datum;OIL\nT3 2024;>1,5", {"OIL": {"2024Q3": Between(1.5)}}),
        ("year,quarter,OIL\n2024,3,1\n,4,2", {"OIL": {"2024Q3": 1, "2024Q4": 2}}),
        ("horizon,OIL\n1.0,2010\nt+2,2011", {"OIL": {1: 2010, 2: 2011}}),
        ("date,horizon,H,Notes.US\n2024,1,0.5,4", {"H": {"2024": 0.5}, "Notes.US": {"2024": 4}}),
        ("variable,1,2\nOIL,2010,2011", {"OIL": {1: 2010, 2: 2011}}),
        (",IP,\ndate,DE,FR\n2024-03,1,2", {"IP.DE": {"2024-03": 1}, "IP.FR": {"2024-03": 2}}),
        ('date,OIL\n1,"1,200"\n2,"1,250.5"', {"OIL": {1: 1200, 2: 1250.5}}),
    ],
)
def test_dates_and_numbers_are_read_as_in_data(saved, text, wanted):
    assert conditions(saved(text)) == wanted


@pytest.mark.parametrize(
    ("text", "when", "value", "note"),
    [
        ("date,OIL\n01/03/2024,1", "2024-03-01", 1, "01/03/2024 is read as 2024-03-01"),
        ('date,OIL\n1,"1,200"', 1, 1200, "1,200 is read as 1200"),
        ('date,OIL,FCI\n1,"1,200",0.5', 1, 1200, "1,200 is read as 1200"),
        ("date;OIL\n1;1,200", 1, 1.2, "1,200 is read as 1.2"),
        ("date;OIL;FCI\n1;1.200;0,5", 1, 1200, "1.200 is read as 1200"),
        ("date,OIL,Why\n1,2,a war", 1, 2, "text and no numbers: Why"),
        ("date,OIL\n1,2\nAverage,2", 1, 2, "totals"),
    ],
)
def test_what_is_assumed_is_said(saved, text, when, value, note):
    with pytest.warns(DataWarning, match=note):
        assert conditions(saved(text))["OIL"] == {when: value}


@pytest.mark.parametrize(
    "text",
    [
        "name,date,OIL\nLow,1,50\nHigh,1,90",
        "variable,date,Low,High\nOIL,1,50,90",
        "scenario,variable,1,2\nLow,OIL,50,\nHigh,OIL,90,",
    ],
)
def test_several_scenarios_in_one_table(saved, text):
    wanted = {name: {"conditions": {"OIL": {1: it}}} for name, it in (("Low", 50), ("High", 90))}
    assert read_scenarios(saved(text)) == wanted


def test_a_condition_on_a_fiscal_quarter_lands_on_its_row(saved):
    fit = Fit(build_posterior(frequency="Q-MAR"))
    date = fit.panel.dates[-1] + 2
    for label in (date, date.end_time.date()):
        forecast = fit.forecast(4, conditions=conditions(saved(f"date,OIL\n{label},7")), paths=20)
        assert_allclose(forecast.states.draws.sel(state="OIL", horizon=2), 7)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,OIL\n1,1\ndate,FCI\n2,2", "Line 3: cannot read 'date'"),
        ("variable,2025\nA,1\nvariable,2026\nB,3", "Line 3 starts a second table"),
        (",2025\nA,high\nB,2", "'A' has the non-numeric value 'high'"),
        ("date,OIL,\n1,2,3", "column 3: a value has no name"),
        ("date,OIL\n2024-03,1\n2024M03,2", "second value for 2024-03"),
    ],
)
def test_no_row_is_passed_over_or_put_under_another_name(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_scenarios(saved(text))


def test_a_scenario_without_values_is_kept_for_the_report_to_refuse(saved):
    assert read_scenarios(saved("scenario,date,OIL\nA,1,2\nB,1,"))["B"] == {"conditions": {}}


def test_what_stays_in_doubt_takes_an_option(saved):
    with pytest.raises(InputError, match="dayfirst"):
        conditions(path := saved("date\tOIL\n02/03/2024\t1,200"))
    with pytest.raises(InputError, match="decimal"):
        conditions(path, dayfirst=True)
    assert conditions(path, dayfirst=False, decimal=".") == {"OIL": {"2024-02-03": 1200}}


def test_a_workbook_gives_what_it_shows_and_its_notes_are_passed_over(workbook):
    day = datetime.datetime(2024, 3, 1)
    path = workbook(
        Notes=[["Date", "Version"], [day, 2]],
        Changes=[["Date", "What"], [day, "First draft"]],
        Stress=[["date", "A", "B", "C", "D"], [day, 0.05, 1, 0.07, 0.5]],
    )
    book = openpyxl.load_workbook(path)
    for cell, code in zip(book["Stress"][2][1:], ("0.0%", "0%", "0.00%", '0.0"%"'), strict=True):
        cell.number_format = code
    book.save(path)
    shown = {"A": 5, "B": 100, "C": 7, "D": 0.5}
    assert conditions(path) == {name: {"2024-03-01": it} for name, it in shown.items()}


def test_nothing_in_a_workbook_is_dropped_in_silence(workbook):
    good = [["horizon", "OIL", "FCI"], [1, 100, 1]]
    for row in ([2, "=B2*1.1", 1], ["=A2+1", 110, 1], [2, 110, "=C2"]):
        with pytest.raises(InputError, match="formula with no saved value"):
            read_scenarios(workbook(Stress=[*good, row]))
    with pytest.warns(DataWarning, match="Left out sheet 'Other'"):
        assert list(read_scenarios(workbook(Stress=good, Other=[["OIL"], [1], [2], [3]]))) == [
            "Stress"
        ]


WEIGHTS = {"EA": {"DE": 28, "FR": 19.5, "NA": 1}, "Core": {"DE": 3, "FR": 2}}
PLAIN = "country,EA,Core\nDE,28,3\nFR,19.5,2\nNA,1,\n"
TABLES = {
    "plain": PLAIN,
    "German": PLAIN.replace(",", ";").replace(".", ",").encode("utf-16"),
    "Parquet": pd.DataFrame(WEIGHTS).to_parquet(),
    "from R": PLAIN.removeprefix("country,"),
    "titles": f"Weights\nYear,2023\n{PLAIN}Source: ours\n",
    "names and remarks": "name,iso,year,EA,Core,note\nGermany,DE,2023,28,3,2\n"
    "France,FR,2023,19.5,2,\nNamibia,NA,2023,1,,\n",
    "across": ",DE,FR,NA\nEA,28,19.5,1\nCore,3,2,\n",
    "long": "aggregate,country,weight\nEA,DE,28\nEA,FR,19.5\nEA,NA,1\nCore,DE,3\nCore,FR,2\n",
}


@pytest.mark.parametrize("layout", TABLES)
def test_weights_read_the_same_in_every_layout(saved, layout):
    assert read_weights(saved(TABLES[layout])) == WEIGHTS


@pytest.mark.parametrize(
    "text",
    ["country,weight\nDE,28%\nFR,19%", "DE,28\nFR,19", "DE,FR\n28,19", "Land;EA\nDE;28\nFR;19"],
)
def test_one_column_of_weights_may_take_the_files_name(saved, text):
    assert read_weights(saved(text, "EA.csv")) == {"EA": {"DE": 28, "FR": 19}}


@pytest.mark.parametrize("total", ["Total", "Euro area"])
def test_a_total_is_no_country(workbook, total):
    rows = [["Country", "Share"], ["DE", 0.6], ["FR", 0.4], [total, 1]]
    with pytest.warns(DataWarning, match="Left out.*total"):
        assert read_weights(workbook(About=[["Made up"]], EA=rows)) == {
            "EA": {"DE": 0.6, "FR": 0.4}
        }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PLAIN.replace("28", "-28"), "'DE' in 'EA' is -28"),
        (PLAIN.replace("NA", "Germany"), "'Germany' appears twice"),
        (PLAIN.replace("Core", "EA"), "'EA' appears twice"),
        (PLAIN.replace("NA,1", "IT,much"), "'much' at line 4"),
        (PLAIN.replace("19.5", "19,5"), "Line 3.*4 cells"),
        (PLAIN.replace("FR", ""), "Line 3 has a weight but no country"),
        (PLAIN.replace("FR,19.5,2", "North,much,"), "'much' at line 3"),
        (PLAIN + "country,North,South\nIT,1,2", "'North' at line 5"),
        ("country,EA\nDE,0\n", "no weight above zero"),
        ("country\nDE\n", "column of countries, and their weights"),
    ],
)
def test_bad_weights_are_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_weights(saved(text))


def test_neighbours_may_be_a_long_table_or_have_any_names(saved):
    shares = [[0, 0.25, 0.75], [1, 0, 0], [0, 0, 0]]
    long = saved("from,to,value\nFR,DE,1\nIT,DE,3\nDE,FR,2\n")
    assert_allclose(Neighbours.of(long).among(["DE", "FR", "IT"]), shares)
    wide = saved("Trade\n,Partner\n,A,B,C\nA,,1,3\nB,2,,0\nC,0,0,\n")
    assert_allclose(Neighbours.of(wide).among("ABC"), shares)
