"""Write the folder, the most precious file first."""

from pathlib import Path

from torch_qfavar.data.writers import csv_text
from torch_qfavar.fit import Fit
from torch_qfavar.fit.summary import Summary
from torch_qfavar.report import folder, page, runs, workbook
from torch_qfavar.report.contents import Contents
from torch_qfavar.report.request import Request


def write(fit: Fit, out: Path, request: Request, *, save: bool = True) -> Summary:
    """Write every output into a folder that `folder.prepare` has passed."""
    if save:
        if request.previous is not None:
            folder.set_aside(out, request.previous.file)
        fit.save(out / folder.FIT)
    contents = Contents.of(fit, request)
    # A table travels without the report, so it carries the label itself.
    label = {"data": "simulated"} if fit.panel.simulated else {}
    tables = {name: table.assign(**label) for name, table in contents.tables.items()}
    for name in folder.TABLES:
        folder.replace(out / f"{name}.csv", csv_text(tables[name]) if name in tables else None)
    _add_to_history(contents, out / folder.HISTORY)
    folder.replace(out / folder.REPORT, page.render(contents))
    folder.replace(out / folder.WORKBOOK, workbook.render(contents, tables))
    return contents.summary


def _add_to_history(contents: Contents, file: Path) -> None:
    rows = runs.of_this_run(contents.tables["risk"], contents.request.units.history)
    with contents.attempting("history", "This run's entry in the history"):
        history = runs.extended(file, rows)
        folder.replace(file, csv_text(history))
        contents.runs = runs.comparable(history, rows)
