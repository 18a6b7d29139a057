"""The output folder and the files in it."""

import os
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from torch_qfavar.errors import InputError, warn

FIT = "fit.nc"
REPORT = "report.html"
PREVIOUS = "previous.nc"
WORKBOOK = "tables.xlsx"
HISTORY = "history.csv"
TABLES = {
    "risk": "At-risk values, and the probability of the worst tenth of each series' history",
    "news": "Why the at-risk values and probabilities changed since the previous fit",
    "forecast": "Predictive quantiles",
    "nowcast": "Predictive quantiles up to the last date, for series that end early",
    "density": "Predictive densities at the main horizons",
    "scenario_risk": "Each scenario's at-risk values and probabilities, and its plausibility",
    "scenarios": "Each scenario's predictive quantiles",
    "factors": "Factors, with 68% bands",
    "fitted": "Fitted quantiles, with 68% bands",
    "risk_response": "How each shock changes the predictive quantiles, with 68% bands",
    "links": "What a source does to an indicator in the same country, with 95% bands",
    "spillovers": "How a shock in one country changes another's at-risk value, with 68% bands",
    "irf": "Generalised responses of the globals and factors, with 68% bands",
    "irf_country": "Generalised responses of each series' quantiles, with 68% bands",
    "fevd": "Generalised shares of forecast-error variance, for the globals and factors",
    "fevd_country": "Generalised shares of forecast-error variance, for each series' quantiles",
    "historical_decomposition": "What each recursive shock contributed at each date",
    "connectedness": "The share of each target's forecast-error variance from each source",
    "connectedness_indices": "What each global and factor gives to and takes from the others",
    "commonality": "The R² of each series on its indicator's factors",
    "checks": "By indicator: in-sample coverage, crossing of factors, and R-hat",
    "backtest_summary": "The backtest's scores",
}

_FILES = (FIT, REPORT, WORKBOOK, HISTORY, *(f"{table}.csv" for table in TABLES))


def prepare(out: Path, keep: Sequence[Path] = (), names: Sequence[str] = _FILES) -> None:
    """Make the folder and check that the outputs can be written, without replacing ``keep``."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
        for path in filter(Path.exists, (out / name for name in names)):
            for source in filter(path.samefile, keep):
                raise InputError(f"An output would replace {source}. Choose another folder.")
            path.open("r+b").close()
    except OSError as error:
        raise _unwritable(Path(error.filename or out), error) from error


def is_own_fit(out: Path, file: Path | None) -> bool:
    return file is not None and file.resolve() == (out / FIT).resolve()


def set_aside(out: Path, previous: Path | None) -> None:
    """Keep a copy of the previous fit, if the new one is about to replace it."""
    if is_own_fit(out, previous):
        try:
            shutil.copyfile(out / FIT, out / PREVIOUS)
        except OSError as error:
            # The new fit matters more than the copy, so this must not stop it being saved.
            warn(f"The previous fit was not kept: {error}.")


def replace(path: Path, content: str | bytes | None) -> None:
    """Replace a file in one step. None removes it, lest an earlier fit's pass for this one's."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        if content is None:
            path.unlink(missing_ok=True)
        else:
            partial.write_bytes(content.encode() if isinstance(content, str) else content)
            partial.replace(path)
    except OSError as error:
        raise _unwritable(path, error) from error
    finally:
        partial.unlink(missing_ok=True)


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot write to {path}: {error.strerror}. Choose another folder, or close the program "
        "that has the file open."
    )
