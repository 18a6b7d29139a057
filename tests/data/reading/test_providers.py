"""Providers' layouts. The small files here have made-up figures; real ones come by QFAVAR_DATA."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from torch_qfavar import DataWarning, InputError, read_panel, read_series


def long(header, row):
    """Germany and France, over two periods."""
    cells = [
        {"two": two, "three": three, "name": name, "n": n, "value": value + n, "flag": "EP"[n - 1]}
        for two, three, name, value in (("DE", "DEU", "Germany", 0.5), ("FR", "FRA", "France", 2.5))
        for n in (1, 2)
    ]
    return "\n".join([header, *(row.format(**each) for each in cells)])


# Each gives 1.5, 2.5 for Germany and 3.5, 4.5 for France, from the date and with the names shown.
LAYOUTS = {
    "ECB API": (
        long(
            "KEY,FREQ,REF_AREA,ICP_ITEM,TIME_PERIOD,OBS_VALUE,OBS_STATUS,COMPILATION,TITLE,UNIT",
            'ICP.M.{two}.000000,M,{two},000000,2020-0{n},{value},{flag},{n},"{name}, HICP",{two}',
        ),
        "2020-01 DE FR",
    ),
    "SDMX with labels in the cells": (
        long(
            "DATAFLOW,FREQ: Frequency,REF_AREA: Reference area,TIME_PERIOD: Time,OBS_VALUE",
            "BIS:WS_X(1.0),Q: Quarterly,{two}: {name},2020-Q{n},{value}",
        ),
        "2020Q1 DE FR",
    ),
    "Eurostat with label columns": (
        long(
            "STRUCTURE,STRUCTURE_ID,STRUCTURE_NAME,freq,Time frequency,geo,Geopolitical entity "
            "(reporting),TIME_PERIOD,Time,OBS_VALUE,Observation value,OBS_FLAG,CONF_STATUS",
            "dataflow,ESTAT:X(1.0),Prices,M,Monthly,{two},{name},2020-0{n},,{value},,{flag},",
        ),
        "2020-01 DE FR",
    ),
    "Eurostat with labels only": (
        long(
            "DATAFLOW,LAST UPDATE,freq,unit,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG",
            'ESTAT:X(1.0),1{n}/06/23 11:00:00,Annual,"Index, 2015=100",{name},202{n},{value},',
        ),
        "2021 Germany France",
    ),
    "old Eurostat CSV": (
        long("TIME,GEO,UNIT,Value,Flag and Footnotes", "2020M0{n},{name},Index,{value},{flag}"),
        "2020-01 Germany France",
    ),
    "OECD.Stat": (
        long(
            '"SUBJECT","Subject","LOCATION","Country","FREQUENCY","Frequency","TIME","Time",'
            '"Unit Code","Unit","PowerCode Code","PowerCode","Value","Flag Codes","Flags"',
            'CPALTT01,"CPI, all",{three},{name},Q,Quarterly,2020-Q{n},Q{n}-2020,IDX,Index,0,Units,'
            "{value},{flag},Estimate",
        ),
        "2020Q1 DEU FRA",
    ),
    "OECD.Stat by year": (
        long("COU,Country,VAR,Variable,YEA,Year,Value", "{three},{name},X,Y,202{n},202{n},{value}"),
        "2021 DEU FRA",
    ),
    "IMF API": (
        long(
            "DATAFLOW,COUNTRY,INDEX_TYPE,FREQUENCY,TIME_PERIOD,OBS_VALUE,SCALE,REFERENCE_PERIOD",
            "IMF.STA:CPI(5.0.0),{three},CPI,M,2020-M0{n},{value},0,201{n}A",
        ),
        "2020-01 DEU FRA",
    ),
    "ECB portal": (
        '"DATE","TIME PERIOD","GDP (real) (MNA.Q.Y.DE.W2.S1.B1GQ._Z.N)",'
        '"GDP (real) (MNA.Q.Y.FR.W2.S1.B1GQ._Z.N)"\n'
        '"2020-03-31","2020Q1","1.5","3.5"\n"2020-06-30","2020Q2","2.5","4.5"\n',
        "2020Q1 DE FR",
    ),
    "ECB warehouse": (
        "Data Source in SDW: null\n,IRS.M.DE.L.L40.CI.0000.EUR.N.Z,IRS.M.FR.L.L40.CI.0000.EUR.N.Z\n"
        ',"Germany, rate","France, rate"\nCollection:,Average (A),Average (A)\n'
        "Period\\Unit:,[Percent ],[Percent ]\n2020Feb,2.5,4.5\n2020Jan,1.5,3.5\n",
        "2020-01 DE FR",
    ),
    "old Eurostat TSV": (
        "unit,geo\\time\t2020M02 \t2020M01 \t2019M12 \nI15,DE\t2.5 p\t1.5 be\t: c\n"
        "I15,FR\t4.5 \t3.5 \t: \n",
        "2020-01 DE FR",
    ),
    "Eurostat's sheet": (
        "Data extracted on 01/02/2024,,,,\nLast updated:,17/01/2024 11:00,,,\n"
        "TIME,2020-01,,2020-02,,2020-03\n"
        "GEO (Labels),,,,\nGermany,1.5,,2.5,p,:\nFrance,3.5,e,4.5,,:\n"
        "Special value,,,,\n:,not available,,,\n",
        "2020-01 Germany France",
    ),
    "old IMF": (
        "Country Name,Country Code,Indicator Name,Indicator Code,Attribute,"
        "2020Q1,2020Q2,Base Year,\n"
        'Germany,134,"Prices, all",PCPI_IX,Value,1.5,2.5,2010,\n'
        'Germany,134,"Prices, all",PCPI_IX,Status,,K,,\n'
        'France,132,"Prices, all",PCPI_IX,Value,3.5,4.5,2010,\n',
        "2020Q1 Germany France",
    ),
    "IMF outlook": (
        "WEO Country Code\tISO\tWEO Subject Code\tCountry\tUnits\tScale\tCountry/Series-specific "
        "Notes\t2020\t2021\t2022\tEstimates Start After\n"
        "134\tDEU\tPCPI\tGermany\tIndex\t\tSee A\t1.500\t2.5\tn/a\t2021\n"
        "132\tFRA\tPCPI\tFrance\tIndex\t\tSee B\t3.500\t4.5\t--\t2021\n\n"
        "International Monetary Fund, World Economic Outlook Database\n".encode("utf-16-le"),
        "2020 DEU FRA",
    ),
    "World Bank": (
        '"Data Source","World Development Indicators",\n\n"Last Updated Date","2024-06-28",\n\n'
        '"Country Name","Country Code","Indicator Name","Indicator Code","2020","2021",\n'
        '"Germany","DEU","Inflation","FP.CPI.TOTL.ZG","1.5","2.5",\n'
        '"France","FRA","Inflation","FP.CPI.TOTL.ZG","3.5","4.5",\n',
        "2020 DEU FRA",
    ),
    "FRED": ("observation_date,A,B\n2020-01-01,1.5,3.5\n2020-04-01,2.5,4.5\n", "2020Q1 A B"),
    "FRED-QD": (
        "sasdate,A,S&P 500\nfactors,0,1\ntransform,5,5\n12/1/2019,1.5,3.5\n3/1/2020,2.5,4.5\n"
        "6/1/2020,,\n,,\n",
        "2019Q4 A S&P 500",
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_are_recognised(saved, layout):
    content, expected = LAYOUTS[layout]
    frame = read_series(saved(content)).dropna(how="all")
    assert " ".join([str(frame.index[0]), *frame.columns]) == expected
    assert_array_equal(frame, [[1.5, 3.5], [2.5, 4.5]])


def test_the_ecbs_short_rows_and_mixed_datasets(saved):
    path = saved(
        "DATE,TIME PERIOD,a (ICP.M.DE.N.000000.4.ANR),b (ICP.M.U2.N.XEF000.4.ANR),"
        "c (MNA.Q.Y.DE.W2.S1.B1GQ)\n2020-01-31,2020Jan,1\n2020-02-29,2020Feb,2,5\n"
        "2020-03-31,2020Mar,6,7,9\n"
    )
    with pytest.raises(InputError, match="monthly, quarterly"):
        read_series(path)
    with pytest.warns(DataWarning, match="no monthly data: MNA.Q"):
        monthly = read_series(path, "M")
    assert list(monthly) == ["000000.DE", "XEF000.U2"]
    assert_array_equal(monthly, [[1, np.nan], [2, 5], [6, 7]])
    quarterly = read_series(path, "Q", country="DE")
    assert quarterly.to_dict("list") == {"ICP.DE": [3], "MNA.DE": [9]}


def test_filters_take_codes_or_labels_and_name_the_choices(saved):
    path = saved(LAYOUTS["OECD.Stat"][0])
    for wanted in ({"LOCATION": "FRA"}, {"country": ["fr"]}, {"location": "France"}):
        assert read_series(path, **wanted).to_dict("list") == {"FRA": [3.5, 4.5]}
    with pytest.raises(InputError, match="Did you mean 'SUBJECT'|Did you mean 'Subject'"):
        read_series(path, subjct="CPALTT01")
    with pytest.raises(InputError, match="'ITA'.*DEU, FRA"):
        read_series(path, country="ITA")


def test_a_code_in_another_case_does_not_split_its_series(saved):
    text = LAYOUTS["IMF API"][0].replace("DEU,CPI,M,2020-M01", "DEU,cpi,M,2020-M01")
    assert read_series(saved(text)).to_dict("list") == {"DEU": [1.5, 2.5], "FRA": [3.5, 4.5]}


def test_a_change_of_scale_within_a_series_is_refused(saved):
    text = long("REF_AREA,TIME_PERIOD,OBS_VALUE,UNIT_MULT", "{two},202{n},{value},{n}")
    with pytest.raises(InputError, match="'DE'.*UNIT_MULT"):
        read_series(saved(text))


def test_every_expected_value_of_the_real_downloads(data_dir):
    folder = data_dir / "providers"
    expected = pd.read_csv(folder / "expected.csv", dtype={"period": str})
    assert len(expected) > 20
    for file, rows in expected.groupby("file"):
        frame = read_series(folder / file)
        for row in rows.itertuples():
            part = row.column_contains
            (column,) = [part] if part in frame else [name for name in frame if part in name]
            assert_allclose(frame[column][pd.Period(row.period)], row.value, 1e-12, err_msg=file)


def test_the_real_imf_download_at_each_frequency(data_dir):
    path = data_dir / "providers" / "imf_portal.csv"
    cells = pd.read_csv(path, index_col="SERIES_CODE", dtype=str)
    with pytest.raises(InputError, match="monthly, quarterly, annual.*freq"):
        read_series(path)
    for freq, label, period in (
        ("A", "2022", "2022"),
        ("Q", "2022-Q2", "2022Q2"),
        ("M", "2022-M05", "2022-05"),
    ):
        frame = read_series(path, freq, type_of_transformation="Index")
        written = cells.at[f"EGY.CPI.CP01.IX.{freq}", label]
        assert frame.at[pd.Period(period), "CP01"] == float(written)


def test_a_real_download_as_a_panel_has_no_aggregates(data_dir):
    with pytest.warns(DataWarning, match="not countries: EA, EU27_2020"):
        panel = read_panel(data_dir / "providers" / "eurostat.tsv")
    assert (panel.indicators, len(panel.countries)) == (("eurostat",), 28)
