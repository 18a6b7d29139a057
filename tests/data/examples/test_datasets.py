import subprocess
import sys
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import openpyxl
import platformdirs
import pytest
from numpy.testing import assert_array_equal

from torch_qfavar import InputError, datasets
from torch_qfavar.data.examples import euro_area as authors
from torch_qfavar.data.examples.synthetic import simulate


def test_euro_area_has_the_papers_shape(euro_area):
    assert euro_area.indicators == ("HICP", "IP", "LTIR", "ESI", "CLIFS")
    assert " ".join(euro_area.countries) == "AT BE DE ES FI FR IT NL PT"
    assert euro_area.globals == ("GECON", "GSCPI", "FCI", "GEPU")
    assert (str(euro_area.dates[0]), str(euro_area.dates[-1])) == ("1997-01", "2022-12")
    assert np.isfinite(euro_area.to_frame()).all(axis=None)
    assert np.all(euro_area.global_values != 0)
    assert not euro_area.simulated


def test_euro_area_matches_the_workbooks_cells(euro_area, data_dir):
    sheet = openpyxl.load_workbook(data_dir / "euro_area" / "all_data.xlsx")["EA"]
    cells = {column[0]: column for column in sheet.iter_cols(values_only=True)}
    last, ip = euro_area.to_frame().iloc[-1], cells["IP.IT"]
    assert last["LTIR.PT"] == cells["LTIR.PT"][-1]
    assert last["IP.IT"] == pytest.approx(100 * np.log(ip[-1] / ip[-13]))
    monthly = datasets.euro_area(ip="mom")
    assert monthly.to_frame()["IP.IT"].iloc[-1] == pytest.approx(100 * np.log(ip[-1] / ip[-2]))
    assert (monthly.units["IP"], euro_area.units["IP"]) == ("% m/m", "% y/y")


def test_a_missing_or_altered_local_workbook_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("QFAVAR_DATA", str(tmp_path))
    with pytest.raises(InputError, match="Cannot open .*all_data.xlsx"):
        datasets.euro_area()
    (tmp_path / "euro_area").mkdir()
    (tmp_path / "euro_area" / "all_data.xlsx").write_text("other")
    with pytest.raises(InputError, match="SHA-256"):
        datasets.euro_area()


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The file that a loopback server offers in place of the authors' repository."""
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(authors, "URL", f"http://127.0.0.1:{server.server_port}/book.xlsx")
        monkeypatch.setattr(platformdirs, "user_cache_path", lambda name: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("QFAVAR_DATA", raising=False)
        yield tmp_path / "book.xlsx"
        server.shutdown()


def test_the_workbook_is_downloaded_once(data_dir, euro_area, served):
    served.write_bytes((data_dir / "euro_area" / "all_data.xlsx").read_bytes())
    assert_array_equal(datasets.euro_area().values, euro_area.values)
    served.unlink()
    assert_array_equal(datasets.euro_area().values, euro_area.values)


def test_a_failed_or_altered_download_is_refused(served):
    with pytest.raises(InputError, match="answered 404.*QFAVAR_DATA"):
        datasets.euro_area()
    served.write_text("other")
    with pytest.raises(InputError, match="SHA-256"):
        datasets.euro_area()


def test_a_cut_download_or_a_damaged_cache_is_not_kept(data_dir, euro_area, served):
    whole = (data_dir / "euro_area" / "all_data.xlsx").read_bytes()
    served.write_bytes(whole[:-100])
    with pytest.raises(InputError, match="SHA-256"):
        datasets.euro_area()
    (cache := served.parent / "cache").mkdir()  # it fails if anything was kept
    served.write_bytes(whole)
    (cache / "all_data.xlsx").write_bytes(whole[:100])
    assert_array_equal(datasets.euro_area().values, euro_area.values)


def test_simulated_follows_its_arguments():
    panel = datasets.simulated(indicators=4, countries=2, periods=50, globals=0, freq="quarterly")
    assert (panel.values.shape, panel.globals, panel.periods_per_year) == ((50, 4, 2), (), 4)
    assert panel.simulated
    assert "simulated" in repr(panel)
    assert_array_equal(datasets.simulated().values, simulate().panel.values)
    assert not np.allclose(datasets.simulated(seed=1).values, datasets.simulated().values)


@pytest.mark.parametrize("bad", [{"countries": 0}, {"freq": "daily"}, {"seed": -1}])
def test_simulated_refuses_bad_arguments(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        datasets.simulated(**bad)


def test_true_quantiles_hold_in_calm_and_in_stress():
    simulation = simulate(periods=2000, countries=20)
    panel, levels = simulation.panel, np.array([0.1, 0.5, 0.9])
    below = panel.values[..., None] < simulation.true_quantiles(levels)
    stressed = panel.global_values[:, 0] > 0
    for rows in (stressed, ~stressed):
        error = np.sqrt(levels * (1 - levels) / (20 * rows.sum()))
        assert np.all(np.abs(below[rows].mean((0, 2)) - levels) < 4 * error)


def test_financial_stress_widens_only_the_downside_of_growth():
    simulation = simulate()
    low, median, high = simulation.true_quantiles([0.1, 0.5, 0.9])[:, 0].mean(1).T
    assert np.corrcoef(median - low, simulation.panel.global_values[:, 0])[0, 1] > 0.8
    assert np.ptp(high - median) < 1e-9


def test_the_data_layer_does_not_import_torch():
    code = "import sys, torch_qfavar as qf; qf.datasets.simulated(); qf.read_panel; "
    subprocess.run([sys.executable, "-c", code + "assert 'torch' not in sys.modules"], check=True)
