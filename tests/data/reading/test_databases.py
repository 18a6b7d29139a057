"""Miniatures of public databases and of vendors' exports. Every figure is made up."""

import datetime
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from torch_qfavar import DataWarning, InputError, read_panel, read_series
from torch_qfavar.cli.inputs import load_job
from torch_qfavar.data.reading.naming import split_name, with_countries

MONTHS = [datetime.datetime(2020, month, 28) for month in (1, 2, 3)]
WEO = (
    "WEO Country Code\tISO\tWEO Subject Code\tCountry\tSubject Descriptor\tUnits\tScale\t"
    "2019\t2020\t2021\t2022\t2023\tEstimates Start After\n"
    + "".join(
        f"{number}\t{iso}\t{code}\t{name}\t{about}\t{unit}\t\t"
        f"1.5\t1,204.25\t{number}.5\t4.5\tn/a\t{last}\n"
        for number, iso, name, last in (
            (1, "DEU", "Germany", 2021),
            (2, "FRA", "France", 2020),
            (3, "ITA", "Italy", 2021),
        )
        for code, about, unit in (
            ("NGDP_RPCH", "Growth", "Percent change"),
            ("LUR", "Jobless", "Percent"),
        )
    )
    + "\nInternational Monetary Fund, a made-up table\n"
).encode("utf-16-le")


def configured(folder, text):
    (folder / "job.toml").write_text(text)
    return load_job(folder / "job.toml").panel


def test_the_weo_ends_where_its_estimates_start(saved):
    path = saved(WEO, "weo.xls")
    with pytest.warns(DataWarning, match="Projections are left out.*set projections"):
        frame = read_series(path, series="NGDP_RPCH")
    assert_array_equal(frame.T, [[1.5, 1204.25, 1.5], [1.5, 1204.25, np.nan], [1.5, 1204.25, 3.5]])
    assert read_series(path, indicator="LUR", projections=True).loc["2022", "FRA"] == 4.5


@pytest.mark.parametrize("choice", ['columns = ["LUR"]', '[data]\nindicators = ["LUR"]'])
def test_an_imf_series_is_chosen_by_its_code(saved, choice):
    folder = saved(WEO, "weo.xls").parent
    panel = configured(folder, f'[[source]]\nfile = "weo.xls"\nprojections = true\n{choice}')
    assert (panel.indicators, panel.countries) == (("LUR",), ("DEU", "FRA", "ITA"))


@pytest.mark.parametrize(
    "text",
    [
        "geo,TIME_PERIOD,OBS_VALUE,OBS_STATUS\nDE,2020,1,A\nDE,2021,2,P\nDE,2022,3,F\n",
        "geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\nDE,2020,1,\nDE,2021,2,ep\nDE,2022,3,bf\n",
        "geo,TIME_PERIOD,OBS_VALUE,Observation status\nDE,2020,1,Normal\nDE,2021,2,\n"
        "DE,2022,3,Forecast value\n",
        "unit,geo\\time\t2020\t2021\t2022\nPC,DE\t1\t2 p\t3 f\n",
        "country,year,GDP,status\nDE,2020,1,actual\nDE,2021,2,actual\nDE,2022,3,projection\n",
    ],
)
def test_a_status_marks_forecasts(saved, text):
    with pytest.warns(DataWarning, match="Projections"):
        assert_array_equal(read_series(saved(text)), [[1], [2]])
    assert_array_equal(read_series(saved(text), projections=True), [[1], [2], [3]])


def rewritten(path, part, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts[part]
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content.replace(old, new) if name == part else content)
    return path


@pytest.mark.parametrize(
    ("old", "new"),
    [(b"</fills>", b"<fill/></fills>"), (b'val="2"', b'val="34"'), (b"<fonts", b"<odd/><fonts")],
)
def test_odd_styles_do_not_matter(workbook, old, new):
    path = workbook(Data=[["date", "GDP.DE"], ["2020Q1", 1], ["2020Q2", 2]])
    assert_array_equal(read_series(rewritten(path, "xl/styles.xml", old, new)), [[1], [2]])


def test_a_formulas_error_is_not_taken_for_a_gap(workbook):
    path = workbook(
        Data=[["date", "A.DE", "B.DE"], [2020, 1, 5], [2021, "#N/A", "#DIV/0!"], [2022, 3, 7]]
    )
    with pytest.raises(InputError, match=r"'#DIV/0!' at 2021 \(row 3\).*exclude"):
        read_panel(path)
    assert_array_equal(read_panel(path, exclude="B").values.ravel(), [1, np.nan, 3])


def country_table(number, names=("y", "Dp", "poil")):
    rows = [
        [f"2020Q{q}", number + q * q / 10, 2 * number + q * q, 50 + q * q] for q in (1, 2, 3, 4)
    ]
    return [["date", *names], *rows]


def test_a_sheet_for_each_area_with_the_globals_repeated(workbook):
    path = workbook(
        USA=country_table(1), JAPAN=country_table(3), EURO=country_table(5), SAFRC=country_table(7)
    )
    for panel in (read_panel(path), configured(path.parent, '[[source]]\nfile = "book.xlsx"')):
        assert (panel.indicators, panel.globals) == (("y", "Dp"), ("poil",))
        assert panel.to_frame().loc["2020Q1", ["y.EURO", "y.SAFRC", "poil"]].tolist() == [
            5.1,
            7.1,
            51,
        ]


@pytest.mark.parametrize("name", ["{0}", "{0}_{1}", "{1}_{0}"])
def test_a_file_for_each_area(tmp_path, name):
    for number, area in enumerate(("AT", "EA", "IT")):
        header, *rows = country_table(
            number, [name.format("GDP", area), name.format("HICP", area), "OIL"]
        )
        pd.DataFrame(rows, columns=header).to_excel(tmp_path / f"{area}data.xlsx", index=False)
    (tmp_path / "~$ATdata.xlsx").write_text("a lock")
    panel = configured(tmp_path, '[[source]]\nfile = "*.xlsx"\ncolumns = ["GDP", "OIL"]')
    assert panel.to_frame().loc["2020Q2"].to_dict() == {
        "GDP.AT": 0.4,
        "GDP.EA": 1.4,
        "GDP.IT": 2.4,
        "OIL": 54,
    }
    with pytest.raises(InputError, match="No file matches"):
        read_panel(tmp_path / "*.csv")


def test_countries_in_names_are_found_only_where_none_is_given(saved):
    path = saved("date,US_GDP,UK_GDP,US_CPI_SA,UK_CPI_SA,OIL_WTI\n2020,1,2,3,4,5\n2021,2,4,7,1,9\n")
    assert list(read_panel(path).to_frame()) == [
        "GDP.US",
        "GDP.UK",
        "CPI_SA.US",
        "CPI_SA.UK",
        "OIL_WTI",
    ]
    saved("date,IP.DE\n2020,1\n2021,2\n", "own.csv")
    both = '[[source]]\nfile = "own.csv"\n[[source]]\nfile = "panel.csv"\n'
    assert "US_GDP" in configured(path.parent, both).globals
    assert "GDP" in configured(path.parent, both + "split = true").indicators


def test_series_that_cannot_be_fitted_are_left_out_together(saved):
    years = np.arange(20.0)
    frame = pd.DataFrame(
        {"A.DE": years**2, "A.FR": 1.0, "A.IT": np.nan, "B.DE": years}, 2000 + years.astype(int)
    )
    frame["B.FR"] = frame["A.DE"].iloc[:3]
    path = saved(frame.to_csv(index_label="year"))
    with pytest.warns(
        DataWarning, match="constant: A.FR; empty.*: A.IT; too short: B.FR"
    ) as caught:
        assert list(read_panel(path).to_frame()) == ["A.DE", "B.DE"]
    assert len(caught) == 1
    with pytest.warns(DataWarning, match="constant: B.DE"):
        panel = configured(
            path.parent,
            '[data]\nexclude = ["FR", "A.IT"]\n[[source]]\nfile = "panel.csv"\ntransform = "diff"',
        )
    assert list(panel.to_frame()) == ["A.DE"]


def test_an_odd_cell_concerns_only_its_own_series(saved):
    rows = [
        f"{code},2020-0{month},{value}.{month}"
        for code, value in (("ARG", 51), ("DEU", 100), ("FRA", 90))
        for month in (1, 2, 3)
    ]
    text = "\n".join(["code,date,CPI", *rows]).replace("51.2", '" 51,20 "')
    assert read_series(saved(text), country="DEU").iloc[1, 0] == 100.2
    with pytest.warns(DataWarning, match=r"CPI.ARG at 2020-02 \(line 3\)"):
        assert read_series(saved(text)).loc["2020-02", "CPI.ARG"] == 51.2
    doubtful = saved(text.replace("51,20", "51,200"))
    with pytest.raises(InputError, match=r"'51,200' at 2020-02 \(line 3\).*thousands"):
        read_series(doubtful)
    assert read_panel(doubtful, exclude="Argentina").countries == ("DEU", "FRA")
    with pytest.raises(InputError, match="Unknown series in exclude"):
        read_panel(doubtful, exclude="Peru")


def haver(labels, ends):
    return [
        [f"{labels[0]} *M", ".excel_last", "AAA@DB", "BBB@DB"],
        [".DESC", None, "U.S. Made.up A", "Made.up B"],
        [".T1", None, "Jan-1990", "Jan-1995"],
        [".MAG", None, 0, 6],
        *(
            [label, end, a, b]
            for label, end, a, b in zip(labels, ends, (1.5, "#N/A", 4), (1, 3, 9), strict=True)
        ),
    ]


VALUES = [[1.5, 1], [np.nan, 3], [4, 9]]
VENDORS = {
    "Haver": (haver([202001, 202002, 202003], MONTHS), ["AAA@DB", "BBB@DB"]),
    "Haver by quarter": (haver([20201, 20202, 20203], MONTHS), ["AAA@DB", "BBB@DB"]),
    "Bloomberg": (
        [
            ["Start Date", MONTHS[0]],
            ["End Date"],
            [],
            [None, "DE Index", "FR Index"],
            [None, "Last Price", "Last Price"],
            ["Dates", "PX_LAST", "PX_LAST"],
            *zip(MONTHS, (1.5, "#N/A N/A", 4), (1, 3, 9), strict=True),
        ],
        ["DE Index", "FR Index"],
    ),
    "Bloomberg, with dates for each": (
        [
            ["DE Index", None, None, "FR Index"],
            ["Date", "PX_LAST", None, "Date", "PX_LAST"],
            [MONTHS[0], 1.5, None, MONTHS[0], 1],
            [MONTHS[2], 4, None, MONTHS[1], 3],
            [None, None, None, MONTHS[2], 9],
        ],
        ["DE Index", "FR Index"],
    ),
    "Datastream": (
        [
            ["Start", MONTHS[0]],
            ["End", MONTHS[2]],
            ["Frequency", "M"],
            ["Name", "BD CPI", "FR CPI"],
            ["Code", "BDCONPRCF", "FRCONPRCF"],
            ["CURRENCY", "E", "E"],
            *zip(MONTHS, (1.5, "$$ER: 4540,NO DATA", 4), (1, 3, 9), strict=True),
        ],
        ["BD CPI", "FR CPI"],
    ),
}


@pytest.mark.parametrize("vendor", VENDORS)
def test_vendors_exports(workbook, vendor):
    rows, names = VENDORS[vendor]
    frame = read_series(workbook(Sheet=rows))
    assert (list(frame), str(frame.index[1])) == (
        names,
        "2020Q2" if "quarter" in vendor else "2020-02",
    )
    assert_array_equal(frame, VALUES)


def test_a_failed_datastream_request_is_left_out_and_a_code_picks_a_series(workbook):
    rows = [[*row, "#ERROR" if row[0] == "Name" else None] for row in VENDORS["Datastream"][0]]
    with pytest.warns(DataWarning, match="Datastream gave an error"):
        assert list(read_series(workbook(Sheet=rows), series="FRCONPRCF")) == ["FR CPI"]


@pytest.mark.parametrize("kind", ["stata 114", "stata 118", "parquet", "parquet by date"])
def test_stata_and_parquet(saved, kind):
    dates = pd.period_range("2020Q1", periods=3, freq="Q")
    countries = pd.Categorical(["Germany"] * 3 + ["France"] * 3)
    values = np.float32([1.1, 2, 4, 2, np.nan, 1])
    frame, stream = (
        pd.DataFrame({"when": [*dates.to_timestamp()] * 2, "country": countries, "gdp": values}),
        io.BytesIO(),
    )
    if kind == "parquet by date":
        pd.DataFrame(values.reshape(2, 3).T, dates, ["gdp.Germany", "gdp.France"]).to_parquet(
            stream
        )
    elif kind == "parquet":
        frame.to_parquet(stream)
    else:
        frame.to_stata(stream, convert_dates={"when": "tq"}, version=int(kind[-3:]))
    found = read_panel(saved(stream.getvalue(), "table")).to_frame()
    assert (list(found), str(found.index[0])) == (["gdp.Germany", "gdp.France"], "2020Q1")
    assert_array_equal(found, [[1.1, 2], [2, np.nan], [4, 1]])
    with pytest.raises(InputError, match="file is damaged or cut short"):
        read_panel(saved(stream.getvalue()[:150]))


@pytest.mark.parametrize(
    ("start", "name"),
    [
        (b"%PDF-1.7", "PDF"),
        (b"$FL2@(#)", "SPSS"),
        (b"RDX3\nX\n", "R data"),
        (b"\x89HDF\r\n", "HDF5"),
        (bytes(range(9)), "binary format"),
    ],
)
def test_other_binary_formats_are_named(saved, start, name):
    with pytest.raises(InputError, match=name) as caught:
        read_panel(saved(start + b"\xe9\0\xff" * 9))
    assert "encoding" not in str(caught.value)


@pytest.mark.parametrize(
    ("year", "part", "second"),
    [
        ("target_year", "quarter", "2020Q2"),
        ("FY", "Q", "2020Q2"),
        ("ano", "mth", "2020-02"),
        ("Year", "ref_month", "2020-02"),
    ],
)
def test_a_year_under_any_usual_name(saved, year, part, second):
    rows = [
        f"{code},{10 * y + p}.5,{2020 + y},{p}"
        for code in ("AUS", "DEU")
        for y in (0, 1)
        for p in (1, 2, 3, 4)
    ]
    assert (
        read_series(saved("\n".join([f"ccode,value,{year},{part}", *rows]))).loc[second, "AUS"]
        == 2.5
    )


def test_columns_called_y_and_m_stay_series(saved):
    assert list(read_series(saved("year,y,m\n2000,1,2\n2001,2,4\n2002,3,1\n"))) == ["y", "m"]


def test_a_few_excel_serials(saved):
    rows = [f"{serial},{serial % 7}" for serial in (43831, 43862, 43891, 43922, 43952, 43983)]
    assert str(read_series(saved("\n".join(["date,GDP.DE", *rows]))).index[-1]) == "2020-06"


@pytest.mark.parametrize(
    ("name", "country"),
    [
        ("Indice des prix - Base 2015. Ensemble des ménages", ""),
        ("Prix hors tabac, y c. loyers", ""),
        ("Nomenclature Coicop : 01.1 - Produits", ""),
        ("Price in U.S. dollars", ""),
        ("Real GDP.United States", "United States"),
        ("GDP.Korea, Rep.", "Korea, Rep."),
        ("GDP.St. Kitts", "St. Kitts"),
        ("Real GDP. Germany", "Germany"),
        ("GDP. North", "North"),
        ("Core CPI.U.S.A.", "U.S.A."),
    ],
)
def test_a_full_stop_in_prose_is_no_separator(name, country):
    assert split_name(name)[1] == country


def test_sheets_of_months_and_of_quarters_make_a_mixed_panel(workbook):
    months = [["date", "IP.DE"], *([f"2020-{m:02}", m * m] for m in range(1, 13))]
    panel = read_panel(
        workbook(M=months, Q=[["date", "GDP.DE"], *([f"2020Q{q}", q * q] for q in (1, 2, 3))])
    )
    assert (panel.frequencies["GDP"], panel.to_frame().loc["2020-06", "GDP.DE"]) == ("quarterly", 4)


FIELD = {
    "empty_fill.xlsx": ("2020Q2", "GDP.DE", 2),
    "haver.xlsx": ("2020-02", "AAA@DB", 3),
    "year_quarter.csv": ("2020Q2", "AUS", 10.2),
    "panel.dta": ("2001", "gdp.DEU", 2),
    "bloomberg_na.xlsx": ("2020-02", "DE Index", 3),
    "serial_dates.csv": ("2020-01", "GDP.Germany", 1.5),
}


@pytest.mark.parametrize("name", FIELD)
def test_the_field_samples(data_dir, name):
    if not (path := data_dir / "field" / name).exists():
        pytest.skip("QFAVAR_DATA has no folder field")
    date, column, value = FIELD[name]
    assert read_series(path).loc[date, column] == value


def test_a_ticker_is_not_an_indicator_and_a_country():
    found = with_countries(["DE Index", "FR Index", "DE GDP", "FR GDP"])
    assert found == {"DE GDP": ("GDP", "DE"), "FR GDP": ("GDP", "FR")}
