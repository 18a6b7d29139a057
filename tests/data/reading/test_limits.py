"""Input past a stated limit is refused quickly and in little memory, and reading is linear."""

import gzip
import json
import subprocess
import sys
import time
import zipfile

import openpyxl
import pytest

from torch_qfavar import InputError, checks, read_panel
from torch_qfavar.data import limits

# Reads each file under a 2 GB cap, and prints the message and the processor time.
CAPPED = """
import json, resource, sys, time
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
import torch_qfavar as qf
for path in sys.argv[1:]:
    start, message = time.process_time(), "accepted"
    try:
        qf.read_panel(path)
    except qf.InputError as error:
        message = str(error)
    print(json.dumps([message, time.process_time() - start]))
"""


def month(n):
    return f"{1000 + n // 12}-{n % 12 + 1:02}"


def wide(periods, series):
    header = ",".join(["date", *(f"X.C{n}" for n in range(series))])
    rows = (month(t) + f",{t % 7}.5" * series for t in range(periods))
    return "\n".join([header, *rows])


def long(periods, series):
    rows = (f"{month(t)},X,C{n},{t % 7}.5" for n in range(series) for t in range(periods))
    return "\n".join(["date,indicator,country,value", *rows])


def across(periods, series):
    cells = "".join(f"\t{t % 7}.5 e" for t in range(periods))
    header = "\t".join(["unit,geo\\time", *map(month, range(periods))])
    return "\n".join([header, *(f"X,c{n}{cells}" for n in range(series))])


def with_sheet(path, rows):
    """A workbook whose sheet is these pieces of XML."""
    openpyxl.Workbook().save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist() if "sheet1" not in name}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
        with archive.open("xl/worksheets/sheet1.xml", "w") as sheet:
            space = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
            sheet.write(f'<worksheet xmlns="{space}"><sheetData>'.encode())
            for row in rows:
                sheet.write(row.encode())
            sheet.write(b"</sheetData></worksheet>")


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
def test_each_limit_is_refused_in_seconds_under_two_gigabytes(tmp_path):
    causes = {}

    def path(name, cause):
        causes[tmp_path / name] = cause
        return tmp_path / name

    with path("huge.csv", "100 MB").open("wb") as file:
        file.truncate(5 * 10**9)
    path("huge.gz", "100 MB").write_bytes(gzip.compress(b"1" * 10**7, 1) * 300)
    with_sheet(path("huge.xlsx", "unpacks to more"), [" " * 10**6] * 51)
    far = (f'<row r="{n}"><c r="XFD{n}"><v>1</v></c></row>' for n in range(1, 20_000))
    with_sheet(path("far.xlsx", "more cells"), far)
    with_sheet(path("deep.xlsx", "more rows"), ['<row r="999999999"><c><v>1</v></c></row>'])
    path("rows.csv", "more rows").write_text("1\n" * (limits.MAX_ROWS + 1))
    path("cells.csv", "more cells").write_text(("1," * 100 + "\n") * (limits.MAX_CELLS // 100))
    path("columns.csv", "more columns").write_text(("1," * 2_000_000 + "\n") * 2)
    path("ragged.csv", "more cells").write_text(wide(3, 10_000) + "\n2000-01,1" * 10_000)
    for layout in (wide, long, across):
        path(f"{layout.__name__}.csv", "more series").write_text(layout(3, limits.MAX_SERIES + 1))
    path("periods.csv", "12,000 periods").write_text(wide(limits.MAX_PERIODS + 1, 2))
    path("sparse.csv", "periods × series").write_text(long(2, 5000) + "\n1999-01,X,C1,1")
    diagonal = "\n".join(f"{month(t)},I{n},C{n},{t}" for n in range(4000) for t in range(2))
    path("diagonal.csv", "indicators × countries").write_text(long(0, 0) + "\n" + diagonal)

    command = [sys.executable, "-c", CAPPED, *map(str, causes)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr
    for (file, cause), line in zip(causes.items(), result.stdout.splitlines(), strict=True):
        message, seconds = json.loads(line)
        print(f"{file.name}: {seconds:.2f} s")
        assert cause in message
        assert seconds < 10, file.name


def test_too_many_levels_are_refused():
    with pytest.raises(InputError, match="the limit is 199"):
        checks.levels("quantiles", [n / 10**6 for n in range(1, 10**6)])


@pytest.mark.parametrize("layout", [wide, long, across])
@pytest.mark.parametrize(("small", "large"), [((400, 4), (4000, 4)), ((12, 100), (12, 1000))])
def test_reading_time_is_linear_in_periods_and_in_series(saved, layout, small, large):
    def seconds(size):
        path, start = saved(layout(*size)), time.process_time()
        assert read_panel(path).values.size == size[0] * size[1]
        return time.process_time() - start

    # Ten times the data would take a hundred times as long if the work were quadratic.
    assert seconds(large) < 25 * seconds(small)
