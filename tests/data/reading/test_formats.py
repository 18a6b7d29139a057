"""SDMX, JSON-stat, ZIP, R and Parquet files, all without an extension. Every figure is made up."""

import bz2
import gzip
import io
import json
import lzma
import struct
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from torch_qfavar import DataWarning, InputError, Panel, read_panel, read_series
from torch_qfavar.data import limits

QUARTERS = ["2021-Q1", "2021-Q2", "2021-Q3"]
DATA = {"ES": [1.5, None, 1234.567], "NA": [21.5, 22.0, -23.5]}
TABLE = "date,ES,NA\n2021Q1,1.5,21.5\n2021Q2,,22\n2021Q3,1234.567,-23.5\n"
SCHEMAS = "http://www.sdmx.org/resources/sdmxml/schemas"


def assert_right(frame):
    assert (list(frame), str(frame.index[0])) == (["ES", "NA"], "2021Q1")
    assert_array_equal(frame.T, np.array([*DATA.values()], float))


def observations(area, last):
    values = ("NaN" if it is None else it for it in DATA[area])
    return zip(QUARTERS, values, ("A", "A", last), strict=True)


def message(kind, body, version="2_1", level="TIME_PERIOD"):
    return (
        f'<?xml version="1.0" encoding="ISO-8859-1"?><!-- a note --><m:{kind} '
        f'xmlns:m="{SCHEMAS}/v{version}/message" xmlns:g="{SCHEMAS}/v{version}/data/generic" '
        f'xmlns:own="urn:own"><m:Header><m:ID>é</m:ID><m:Structure dimensionAtObservation="{level}"'
        f"/></m:Header><m:DataSet>{body}</m:DataSet></m:{kind}>"
    ).encode("latin-1")


def specific(version="2_1", prefix="", last="A"):
    body = "".join(
        f'<{prefix}Series FREQ="Q" REF_AREA="{area}" ITEM="GDP" UNIT="{area}D" TITLE="GDP, {area}">'
        + "".join(
            f'<{prefix}Obs TIME_PERIOD="{date}" OBS_VALUE="{value}" OBS_STATUS="{status}"/>'
            for date, value, status in observations(area, last)
        )
        + f"</{prefix}Series>"
        for area in DATA
    )
    return message("StructureSpecificData", '<Group ITEM="GDP" NOTE="x"/>' + body, version)


def generic(flat=False, last="A"):
    def values(**codes):
        return "".join(f'<g:Value id="{name}" value="{code}"/>' for name, code in codes.items())

    body = ""
    for area in DATA:
        key, own = values(FREQ="Q", REF_AREA=area, ITEM="GDP"), ""
        for date, value, status in observations(area, last):
            when = f"<g:ObsKey>{key}{values(TIME_PERIOD=date)}</g:ObsKey>"
            own += (
                "<g:Obs>"
                + (when if flat else f'<g:ObsDimension value="{date}"/>')
                + f'<g:ObsValue value="{value}"/>'
                + f"<g:Attributes>{values(OBS_STATUS=status)}</g:Attributes></g:Obs>"
            )
        unit = f"<g:Attributes>{values(UNIT=area + 'D')}</g:Attributes>"
        body += own if flat else f"<g:Series><g:SeriesKey>{key}</g:SeriesKey>{unit}{own}</g:Series>"
    return message("GenericData", body, level="AllDimensions" if flat else "TIME_PERIOD")


def sdmx_json(version=1, flat=False, last="A", action="Merge"):
    def component(name, codes, field="id", **more):
        return {"id": name, "values": [{field: code} for code in codes], **more}

    area, item = (
        component("REF_AREA", DATA, keyPosition=1),
        component("ITEM", ["GDP"], keyPosition=2),
    )
    time = component("TIME_PERIOD", QUARTERS[::-1], "id" if version == 1 else "value")
    structure = {
        "dimensions": {
            "dataset" if version == 1 else "dataSet": [component("FREQ", "Q", keyPosition=0)],
            "series": [] if flat else [item, area],
            "observation": [item, area, time] if flat else [time],
        },
        "attributes": {
            "dataSet": [component("UNIT", ["EUR"])],
            "observation": [component("OBS_COM", []), component("OBS_STATUS", ["A", last])],
        },
    }
    cells = [
        {str(2 - n): [value, None, n // 2] for n, value in enumerate(own)} for own in DATA.values()
    ]
    data = {"series": {f"0:{n}": {"observations": own} for n, own in enumerate(cells)}}
    if flat:
        pairs = ((f"0:{n}:{at}", it) for n, own in enumerate(cells) for at, it in own.items())
        data = {"observations": dict(pairs)}
    sets = [data | {"action": action, "attributes": [0]}]
    if version == 1:
        return json.dumps({"header": {}, "dataSets": sets, "structure": structure})
    return json.dumps({"meta": {}, "data": {"dataSets": sets, "structures": [structure]}})


def json_stat(sparse=False, bundle=False, last="A"):
    """Time comes first here, and the index lists the countries out of order."""
    values = [own[n] for n in range(3) for own in DATA.values()]
    shape = {"id": ["Tid", "Land", "item"], "size": [3, 2, 1], "role": {"time": ["Tid"]}}
    dimensions = {
        "Tid": {"category": {"index": ["2021K1", "2021K2", "2021K3"]}},
        "Land": {"category": {"index": {"NA": 1, "ES": 0}, "label": {"NA": "Sur", "ES": "Norte"}}},
        "item": {"category": {"label": {"GDP": "Output"}}},
    }
    if sparse:
        values = {str(n): it for n, it in enumerate(values) if it is not None}
    cube = {"value": values, "status": {"4": last, "5": last}}
    if bundle:
        return json.dumps({"dataset": cube | {"dimension": dimensions | shape}})
    return json.dumps(cube | shape | {"version": "2.0", "dimension": dimensions})


def zipped(**files):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def r_object(value, attributes=None):
    """R's own serialisation, as its manual "R Internals" gives it."""
    attributes = dict(attributes or {})
    if isinstance(value, dict):
        value, attributes = [*value.values()], {"names": [*value], **attributes}
    if value is None:
        return struct.pack(">i", 254)
    if all(isinstance(it, str) for it in value):
        kind, body = 16, b"".join(map(r_text, value))
    elif all(isinstance(it, int) for it in value):
        kind, body = 13, struct.pack(f">{len(value)}i", *value)
    elif all(isinstance(it, bytes) for it in value):
        kind, body = 19, b"".join(value)
    else:
        kind, body = 14, np.array(value, ">f8").tobytes()
    flags = kind | 256 * ("class" in attributes) | 512 * bool(attributes)
    pairs = {name: it if isinstance(it, bytes) else r_object(it) for name, it in attributes.items()}
    return struct.pack(">ii", flags, len(value)) + body + (r_pairs(pairs) if pairs else b"")


def r_text(text):
    return struct.pack(">ii", 9 | 8 << 12, len(text.encode())) + text.encode()


def r_pairs(named):
    pairs = (struct.pack(">ii", 1026, 1) + r_text(name) + it for name, it in named.items())
    return b"".join(pairs) + r_object(None)


def rds(content):
    return b"X\n" + struct.pack(">iii", 2, 0x40300, 0x20300) + content


def rda(**objects):
    return b"RDX2\n" + rds(r_pairs(objects))


def r_frame(dates, rows=(-(2**31), -3)):
    columns = {"when": dates} | {name: r_object(own) for name, own in DATA.items()}
    return r_object(columns, {"class": ["tbl_df", "tbl", "data.frame"], "row.names": rows})


def r_matrix(names=tuple(DATA), shift=0, **attributes):
    labels = r_object([r_object(None), r_object(names)])
    values = np.array([*DATA.values()], float).ravel() + shift
    return r_object(values.tolist(), {"dim": [3, 2], "dimnames": labels, **attributes})


DAYS = [18628.0, 18718.0, 18809.0]  # the first of each quarter, since 1970
TS = {"tsp": [2021.0, 2021.5, 4.0], "class": ["mts", "ts", "matrix"]}
FRAME = r_frame(r_object(DAYS, {"class": ["Date"]}))


def r_times(hours, zone):
    seconds = [86400 * day + 3600 * hours for day in DAYS]
    return r_object(seconds, {"class": ["POSIXct", "POSIXt"], "tzone": [zone]})


SAME = {
    "SDMX-ML 2.1": specific(),
    "SDMX-ML 3.0": specific("3_0"),
    "SDMX-ML 2.0": specific("2_0", "own:"),
    "SDMX-ML in UTF-16": specific()
    .decode("latin-1")
    .replace("ISO-8859-1", "UTF-16")
    .encode("utf-16"),
    "SDMX-ML generic": generic(),
    "SDMX-ML generic and flat": generic(flat=True),
    "SDMX-JSON 1": sdmx_json(),
    "SDMX-JSON 2": sdmx_json(2),
    "SDMX-JSON flat": sdmx_json(2, flat=True).encode("utf-8-sig"),
    "JSON-stat": json_stat(),
    "JSON-stat sparse": json_stat(sparse=True),
    "JSON-stat 1": json_stat(bundle=True),
    "ZIP": zipped(
        **{"a/q.csv": TABLE, "README.txt": b"\xff", "q_MetaData.csv": '"', "__MACOSX/q": ""}
    ),
    "ZIP of SDMX": zipped(**{"q.sdmx.xml": gzip.compress(specific()), "q.dsd.xml": "<a/>"}),
    "rds": gzip.compress(rds(FRAME)),
    "rds of chosen rows": rds(r_frame(r_object(DAYS, {"class": ["Date"]}), [1990, 1991, 1992])),
    "rda": lzma.compress(rda(note=r_object(["made up"]), table=FRAME)),
    "R times": rds(r_frame(r_times(-9, "Asia/Tokyo"))),
    "R local times": rds(r_frame(r_times(-2, ""))),
    "R factors": rds(r_frame(r_object([3, 2, 1], {"levels": QUARTERS[::-1], "class": ["factor"]}))),
    "R ts": bz2.compress(rda(x=r_matrix(**TS))),
    "R zoo": rds(
        r_matrix(
            index=r_object([2021.0, 2021.25, 2021.5], {"class": ["yearqtr"]}), **{"class": ["zoo"]}
        )
    ),
    "R xts": rds(r_matrix(index=[86400 * it - 3600 for it in DAYS], **{"class": ["xts", "zoo"]})),
}


@pytest.mark.parametrize("kind", SAME)
def test_each_format_gives_the_same_series(saved, kind, capsys, caplog):
    assert_right(read_series(saved(SAME[kind], "body")))
    assert (capsys.readouterr().out, caplog.text) == ("", "")


@pytest.mark.parametrize("make", [specific, generic, sdmx_json, json_stat])
def test_flags_and_filters_work_as_in_sdmx_csv(saved, make):
    with pytest.warns(DataWarning, match="Projections are left out"):
        found = read_series(saved(make(last="F"), "body"), country="Namibia", item="GDP")
    assert found.to_dict("list") == {"NA": [21.5, 22]}


def test_json_stat_keeps_its_labels(saved):
    assert list(read_series(saved(json_stat(), "body"), land="Norte")) == ["ES"]


def test_the_files_of_a_zip_and_the_objects_of_r_are_sheets(saved):
    table = TABLE.replace("ES,NA", "y,p")
    archive = zipped(
        **{"data_DE.csv": table, "data_FR.csv": table.replace(".5", ".25"), "a.pdf": "%PDF"}
    )
    listed = rda(x=r_object({"DE": r_matrix("yp", **TS), "FR": r_matrix("yp", -0.25, **TS)}))
    for content, sheet in ((archive, "data_FR.csv"), (listed, "FR")):
        first = read_panel(path := saved(content, "body")).to_frame().loc["2021Q1"]
        assert first.to_dict() == {"y.DE": 1.5, "y.FR": 1.25, "p.DE": 21.5, "p.FR": 21.25}
        assert read_series(path, sheet=sheet).iloc[0].tolist() == [1.25, 21.25]
        with pytest.raises(InputError, match="Unknown sheet"):
            read_series(path, sheet="IT")


REFUSED = {
    "XML is damaged": specific()[:-30],
    "JSON is damaged": sdmx_json()[:-30],
    "no SDMX data.*No results": '<e:Error xmlns:e="urn:e"><e:Text>No results</e:Text></e:Error>',
    "document type": '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>',
    "no observations": message("GenericData", ""),
    "2.0's generic format": generic().replace(b"v2_1/data", b"v2_0"),
    "deletions": sdmx_json(action="Delete"),
    "no data in SDMX-JSON or JSON-stat": '[{"a": 1}]',
    "do not match its size": json_stat().replace("21.5, ", ""),
    "ZIP file holds no data": zipped(**{"README": "x"}),
    "holds another": zipped(inner=zipped(a=TABLE)),
    "ZIP file is damaged": zipped(a=TABLE)[:-30],
    "file 'b'.*'high'": zipped(**{"a.csv": TABLE, "b.csv": TABLE.replace("22", "high")}),
    "R data file is damaged": rds(FRAME)[:-30],
    "no data frame": rda(x=r_object([1.5])),
    "52 periods a year": rds(r_matrix(**TS | {"tsp": [2021.0, 2021.04, 52.0]})),
    "xz file is truncated": SAME["rda"][:-30],
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_bad_file_is_refused_with_the_cause(saved, cause):
    with pytest.raises(InputError, match=cause):
        read_series(saved(REFUSED[cause], "body"))


def test_the_limits_count_what_is_unpacked(saved, monkeypatch):
    monkeypatch.setattr(limits, "MAX_OBSERVATIONS", 5)
    for content in (generic(), sdmx_json()):
        with pytest.raises(InputError, match="than the limit"):
            read_series(saved(content))
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2000)
    half = TABLE.encode() + b"\n" * 1000
    for content in (
        zipped(a=half, b=half),
        zipped(a=gzip.compress(2 * half)),
        lzma.compress(2 * half),
    ):
        with pytest.raises(InputError, match="than the limit"):
            read_series(saved(content))


def test_parquet_keeps_its_periods_in_a_fresh_process(tmp_path):
    """Until pandas has written or read one itself, pyarrow takes periods for plain numbers."""
    starts = {"D": "2020-01-30", "M": "2020-01", "Q": "2020Q2", "Y": "2020"}
    for freq, start in starts.items():
        dates = pd.period_range(start, periods=3, freq=freq)
        frame = pd.DataFrame({"GDP.DE": [1.5, 2, 4]}, dates)
        (frame if freq == "D" else Panel.from_frame(frame).to_frame()).to_parquet(tmp_path / freq)
    code = "import torch_qfavar as qf; print(*(qf.read_series(it).index[0] for it in 'DMQY'))"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.split() == [*starts.values()], done.stderr


@pytest.mark.parametrize("name", ["year", None])
def test_a_range_of_years_is_kept_and_row_numbers_are_not(saved, name):
    frame = pd.DataFrame({"GDP.DE": [1.5, 2, 4]}, pd.RangeIndex(2000, 2003, name=name))
    assert read_series(saved(frame.to_parquet())).loc["2001", "GDP.DE"] == 2
    frame = frame.rename_axis(None).assign(when=pd.date_range("1990", periods=3, freq="MS"))
    assert read_series(saved(frame.to_parquet())).loc["1990-02"].to_dict() == {"GDP.DE": 2}


@pytest.mark.parametrize(
    ("freq", "label", "first"),
    [
        ("Q-MAR", "2021Q1", "2020Q2"),  # April to June 2020
        ("Q-SEP", "2021Q1", "2020Q4"),
        ("Q-JAN", "2021Q1", "2020Q1"),  # February to April 2020
        ("Q-NOV", "2021Q1", "2021Q1"),  # December 2020 to February 2021
        ("Y-MAR", "2021", "2020"),
        ("Y-SEP", "2021", "2021"),
    ],
)
def test_fiscal_periods_take_the_calendars(saved, freq, label, first):
    dates = pd.period_range(label, periods=3, freq=freq, name="date")
    frame = pd.DataFrame({"GDP.IN": [1.5, 2, 4]}, dates)
    for layout in (frame, frame.reset_index()):
        with pytest.warns(DataWarning, match="fiscal"):
            assert read_series(saved(layout.to_parquet()))["GDP.IN"].idxmin() == pd.Period(first)
