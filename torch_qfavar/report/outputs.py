"""Write the folder. The fit is saved first, and outlives a failure of the rest."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from xlsxwriter.exceptions import FileCreateError

from torch_qfavar.data.writers import csv_text
from torch_qfavar.errors import InputError
from torch_qfavar.fit import Fit
from torch_qfavar.fit.summary import Summary
from torch_qfavar.model.specification import Specification
from torch_qfavar.report import folder, page, rounds, runs, workbook
from torch_qfavar.report.change import Change, changing, prepare
from torch_qfavar.report.contents import Contents
from torch_qfavar.report.request import Request
from torch_qfavar.report.rounds import Round

Stamp = tuple[int, int, int]


class UnsavedFitError(InputError):
    """The folder could not take the fit, which is still only in memory."""


def check_folder(out: Path, model: Specification, request: Request, keep: Sequence[Path]) -> None:
    """For the files that are sure to be written. The others are checked when they are."""
    tables = ["risk", "forecast", "density", "fitted", "checks"]
    tables += ["factors", "commonality", "irf", "fevd", "connectedness"] * model.has_factors
    tables += ["news"] * bool(request.previous and request.previous.causes)
    tables += ["scenarios", "scenario_risk"] * bool(request.scenarios)
    tables += ["backtest_summary"] * (request.backtest is not None)
    tables += ["projection_views", "projection_forecast", "balance_of_risks"] * bool(
        request.projection
    )
    tables += ["events"] * bool(request.events) + ["risk_drivers"] * bool(request.drivers)
    names = [folder.FIT, folder.REPORT, folder.WORKBOOK, folder.HISTORY]
    prepare(out, [*names, *(f"{it}.csv" for it in tables)], keep)


def stamp(file: Path) -> Stamp | None:
    """It changes when the file is replaced."""
    with suppress(OSError):
        status = file.stat()
        return status.st_ino, status.st_mtime_ns, status.st_size
    return None


def write(
    fit: Fit,
    out: Path,
    request: Request,
    keep: Sequence[Path] = (),
    *,
    own_previous: bool = False,
    loaded: Stamp | None = None,
) -> Summary:
    """Write every output into a folder that `check_folder` has passed.

    Args:
        keep: The job's inputs.
        own_previous: Whether the previous fit is one of the folder's rounds.
        loaded: The stamp of the file that the fit came from. If that is fit.nc, it stays as it is.
    """
    saved, previous = None, request.previous
    compared = Round(previous.last_date, fit.panel.simulated) if previous and own_previous else None
    try:
        with changing(out, keep) as change:
            if loaded is None or loaded != stamp(out / folder.FIT):
                fit.save(out / folder.UNREPORTED)
                saved = out / folder.UNREPORTED
                change.copy(folder.FIT, saved, leaving=True)
            rounds.keep(change, Round.of(fit.panel), compared)
            summary = _add_report(fit, request, change)
            change.commit()
            if saved is not None:
                saved.unlink()
    except Exception as error:
        if saved is not None:
            _say_where(error, _surfaced(saved, out))
        elif isinstance(error, InputError):
            raise UnsavedFitError(str(error)) from error
        raise
    return summary


def _surfaced(saved: Path, out: Path) -> Path:
    """The fit becomes fit.nc, unless that would put it beside another's report."""
    if not any((out / name).exists() for name in (folder.FIT, folder.REPORT)):
        with suppress(OSError):
            os.rename(saved, out / folder.FIT)
            return out / folder.FIT
    return saved


def _say_where(error: Exception, fit: Path) -> None:
    text = f"The fit is saved as {fit}, from which `qfavar report` can go on."
    if isinstance(error, InputError):
        error.args = (f"{error} {text}",)
    else:
        error.add_note(text)


def _add_report(fit: Fit, request: Request, change: Change) -> Summary:
    contents = Contents.of(fit, request)
    # A table travels without the report, so it carries the label itself.
    label = {"data": "simulated"} if fit.panel.simulated else {}
    tables = {name: table.assign(**label) for name, table in contents.tables.items()}
    for name in folder.TABLES:
        change.write(f"{name}.csv", csv_text(tables[name]) if name in tables else None)
    _add_to_history(contents, change)
    change.write(folder.REPORT, page.render(contents))
    try:
        change.write(folder.WORKBOOK, workbook.render(contents, tables))
    except FileCreateError as error:  # it wraps the OSError of a temporary file
        raise error.args[0] from None
    return contents.summary


def _add_to_history(contents: Contents, change: Change) -> None:
    units, previous = contents.request.units, contents.request.previous
    rows = runs.of_this_run(contents.tables["risk"], units)
    with contents.attempting("history", "This run's entry in the history"):
        history = runs.extended(change.out / folder.HISTORY, rows, previous)
        change.write(folder.HISTORY, csv_text(history))
        contents.runs = runs.comparable(history, rows, units)
