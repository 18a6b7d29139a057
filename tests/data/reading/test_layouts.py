"""Names and layouts that are easy to misread. Every figure is made up."""

import datetime
import warnings

import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from numpy.testing import assert_array_equal

from torch_qfavar import DataWarning, InputError, Panel, read_panel, read_series

MONTHS = [datetime.datetime(2021, month, 1) for month in (1, 2, 3)]


def rows(count, dates=MONTHS):
    return [[day, *(10 * n + t * t + 0.5 for n in range(count))] for t, day in enumerate(dates)]


def first_row(frame):
    return frame.iloc[0].to_dict()


@pytest.mark.parametrize(
    ("names", "wanted"),
    [
        (["DE.ESI", "FR.ESI", "DE.INDU"], ["ESI.DE", "ESI.FR", "INDU.DE"]),
        (["Germany.ESI", "Spain.ESI", "GDP.Spain"], ["ESI.Germany", "ESI.Spain", "GDP.Spain"]),
        (["INDU.DE.TOT.1.M", "INDU.FR.TOT.1.M"], ["INDU_TOT_1_M.DE", "INDU_TOT_1_M.FR"]),
        (["Italy. Shares. Total Return", "Spain. Shares. Total Return"], None),
        (["Italy, Shares, Total Return", "Spain, Shares, Total Return"], None),
        (["Shares, Total Return; Italy", "Shares, Total Return; Spain"], None),
        # Iran, Eritrea and Canada are also interest rates, exchange rates and current accounts.
        (["IR.North", "ER.North", "CA.North"], ["IR.North", "ER.North", "CA.North"]),
        (["GDP.DE.Bavaria", "GDP.FR.Alsace"], ["GDP.DE.Bavaria", "GDP.FR.Alsace"]),
    ],
)
def test_a_country_is_found_wherever_a_name_has_it(workbook, names, wanted):
    wanted = wanted or ["Shares, Total Return.Italy", "Shares, Total Return.Spain"]
    panel = read_panel(workbook(Sheet2=[["Date", *names], *rows(len(names))]))
    assert first_row(panel.to_frame()) == {name: 10 * n + 0.5 for n, name in enumerate(wanted)}


def test_a_frame_may_have_its_countries_first():
    frame = pd.DataFrame(rows(2), columns=["date", "DE.ESI", "FR.ESI"]).set_index("date")
    with pytest.warns(DataWarning, match="'DE.ESI' is read as 'ESI.DE'"):
        assert first_row(Panel.from_frame(frame).to_frame()) == {"ESI.DE": 0.5, "ESI.FR": 10.5}
    frame.columns = pd.MultiIndex.from_product([["DE", "FR"], ["ESI"]], names=["country", None])
    assert Panel.from_frame(frame).countries == ("DE", "FR")


def test_a_sheet_is_an_indicator_only_for_countries(workbook):
    with pytest.raises(InputError, match="no country series"):
        read_panel(workbook(Sheet2=[["Date", "Total credit", "Household income"], *rows(2)]))
    with pytest.warns(DataWarning, match="named after the sheet: Sheet2"):
        read_panel(workbook(Sheet2=[["Date", "DE", "FR"], *rows(2)]))


def test_three_header_rows(workbook):
    header = [
        ["Made up"],
        [None, "All", None, None, None, "Industry"],
        [None, "Index", None, "Balance", None, "Balance"],
        ["Month", *["Climate", "State"] * 3],
    ]
    found = first_row(read_series(workbook(Data=header + rows(6))))
    assert (found["All Balance State"], found["Industry Balance Climate"]) == (30.5, 40.5)
    header[3][1:] = ["DE", "FR"] * 3
    found = first_row(read_panel(workbook(Data=header + rows(6))).to_frame())
    assert (found["All Balance.FR"], found["Industry Balance.DE"]) == (30.5, 40.5)
    header[1], header[3][1:] = [None, "DE", None, None, None, "FR"], ["Climate", "State"] * 3
    found = first_row(read_panel(workbook(Data=header + rows(6))).to_frame())
    assert (found["Balance State.DE"], found["Balance Climate.FR"]) == (30.5, 40.5)


def test_the_workbooks_of_the_abs(workbook):
    ends = [datetime.datetime(2020, month, 1) for month in (3, 6, 9)]
    index = [["Description", "Series ID", "Series Start", "Series End", "No. Obs."]]
    index += [["Jobs ;", f"A{n}X", ends[0], ends[2], 3] for n in range(30)]
    data = [
        [None, "Jobs ;", "Jobs ;"],
        ["Series Type", "Trend", "Original"],
        ["Collection Month", 3, 3],
        ["Series Start", ends[0], ends[0]],
        ["Series ID", "A1X", "A2X"],
        *rows(2, ends),
    ]
    path = workbook(List=index, Data1=data, Inquiries=[["Call us"]])
    assert read_series(path).loc["2020Q1"].to_dict() == {
        "Jobs ; Trend": 0.5,
        "Jobs ; Original": 10.5,
    }
    assert first_row(read_series(path, series="A2X")) == {"Jobs ; Original": 10.5}


def test_the_bundesbanks_series_keep_their_keys(saved):
    keys = ["BBXX1.M.DE.ABC.C01", "BBYY2.M.DE.N.XYZ.I20", "BBK01.SU0503"]
    text = ";" + ";".join(f"{key};{key}_FLAGS" for key in keys) + "\nDezimalstellen;2;;1;;2;\n"
    text += "2021-01;41,25;;1,5;;3,5;\n2021-02;42,25;Vorläufig;2,5;;4,5;\n"
    assert first_row(read_series(saved(text))) == dict(zip(keys, [41.25, 1.5, 3.5], strict=True))


@pytest.mark.parametrize(
    ("names", "extra"),
    [
        ("Lat,Lang", lambda area, t: f"{len(area)}.5,-100.5"),
        ("lower,upper", lambda area, t: f"{t}.25,{t}.75"),
        ("origin,edited", lambda area, t: f"survey {t // 2},day {t}"),
    ],
)
def test_a_long_table_may_have_more_columns(saved, names, extra):
    lines = [
        f"2021-0{t},{area},{sector},{100 * n + 10 * len(area) + t},{extra(area, t)}"
        for area in ("Peru", "Chile")
        for n, sector in enumerate(("Goods", "Services"))
        for t in (1, 2, 3)
    ]
    with pytest.warns(DataWarning, match=f"not used: {names.replace(',', ', ')}"):
        frame = read_series(saved("\n".join([f"REF_DATE,GEO,Sector,VALUE,{names}", *lines])))
    assert (frame.shape, frame["Services.Chile"].tolist()) == ((3, 4), [151, 152, 153])


def test_values_are_not_taken_for_years(saved):
    text = "geo,TIME_PERIOD,OBS_VALUE\n" + "".join(f"DE,2010-B{n},{2010 + n}\n" for n in range(9))
    with pytest.raises(InputError, match="Line 2: cannot read '2010-B0' as a date"):
        read_series(saved(text))


def test_a_formula_with_no_value_is_no_gap_and_no_zero(workbook, tmp_path):
    table = [["year", "A.DE", "B.DE"], [2020, 1, "=B2*2"], [2021, 3, "=B3*2"]]

    def written(value=0):
        with xlsxwriter.Workbook(path := tmp_path / "written.xlsx") as book:
            sheet = book.add_worksheet()
            for number, row in enumerate(table):
                sheet.write_row(number, 0, row)
            for row in (1, 2):
                sheet.write_formula(row, 2, table[row][2], value=value * row)
        return path

    for path in (workbook(Data=table), written()):
        with pytest.raises(InputError, match=r"'B.DE' has a formula with no saved value at 2020"):
            read_series(path)
    assert_array_equal(read_series(written(2.5)), [[1, 2.5], [3, 5]])


def test_data_that_are_shown_as_percentages_stay_fractions_with_a_warning(workbook):
    book = openpyxl.load_workbook(path := workbook(Data=[["year", "A"], [2020, 0.05], [2021, 0.1]]))
    book["Data"]["B2"].number_format = "0.0%"
    book.save(path)
    with pytest.warns(DataWarning, match="5% is 0.05"):
        assert_array_equal(read_series(path), [[0.05], [0.1]])


FIELD = {
    "country_first.xlsx": (read_panel, "2021-01", "ESI.DE", 102.5),
    "macrobond_names.xlsx": (
        read_panel,
        "2021-01",
        "Shares, Broad Index, Total Return, EUR.Germany",
        201.5,
    ),
    "fiscal_quarters.parquet": (read_panel, "2020Q2", "GDP.IN", 1.5),
    "french_quarters.csv": (read_series, "2021Q4", "Série inventée", 57.5),
    "semesters.csv": (read_series, "2010Q2", "DE", 2011),
    "abs_workbook.xlsx": (read_series, "2020Q1", "Prices ;  North ;", 70.5),
    "statcan_long.csv": (lambda it: read_series(it, series="v110"), "2021-01", "Canada", 1101),
    "three_header_rows.xlsx": (read_series, "2021-01", "Industrie Saldo Klima", 41.5),
    "bundesbank_flags.csv": (read_series, "2021-01", "BBXX1.M.DE.ABC.EA.AC.C01", 41.25),
    "sdmx_no_declaration.xml": (read_series, "2021Q1", "ES", 11.5),
    "jsonstat.json": (read_series, "2021-01", "FR", 11.5),
    "fred_all_releases.csv": (read_series, "2013Q4", "value", 10.3),
    "fred_first_releases.csv": (read_series, "2013Q4", "value", 10.1),
}


@pytest.mark.parametrize("name", FIELD)
def test_the_field_samples(data_dir, name):
    if not (path := data_dir / "field" / name).exists():
        pytest.skip("QFAVAR_DATA has no folder field")
    read, date, column, value = FIELD[name]
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        found = read(path)
    assert (found.to_frame() if read is read_panel else found).loc[date, column] == value
