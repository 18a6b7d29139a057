"""Every notebook runs, at reduced size, in a Jupyter kernel."""

import shutil
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[2] / "notebooks"
NOTEBOOKS = sorted(path.stem for path in FOLDER.glob("*.ipynb"))
# With whether each run has the real data.
RUNS = [(name, name[0] in "2367") for name in NOTEBOOKS]


def read(name):
    return nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_no_outputs_are_stored(name):
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in read(name).cells)


@pytest.mark.parametrize(("name", "real"), [*RUNS, ("2_your_own_data", False)])
def test_it_runs_and_displays_its_results(name, real, request, tmp_path, monkeypatch):
    if real:
        monkeypatch.setenv("QFAVAR_DATA", str(request.getfixturevalue("data_dir").resolve()))
    else:
        monkeypatch.delenv("QFAVAR_DATA", raising=False)
    monkeypatch.setenv("QFAVAR_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    shutil.copy(FOLDER / "stand_ins.py", tmp_path)
    notebook = NotebookClient(read(name), timeout=900).execute(cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    results = [output.data for output in outputs if output.output_type == "execute_result"]
    assert [it["text/plain"] for it in results if "text/html" not in it] == []
