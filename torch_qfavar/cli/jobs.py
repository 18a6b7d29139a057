"""The work behind the commands that write a folder of outputs."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from torch_qfavar.cli.console import note
from torch_qfavar.cli.inputs import Job, job_for
from torch_qfavar.data.messages import naming
from torch_qfavar.errors import InputError
from torch_qfavar.evaluation.tabulated import FORECASTS
from torch_qfavar.fit import Fit, load
from torch_qfavar.forecast.scenario.files import Scenarios, from_text, read_scenarios
from torch_qfavar.model.specification import Specification
from torch_qfavar.report import folder, outputs
from torch_qfavar.report.request import Request
from torch_qfavar.report.track_record import TrackRecord

TypedTails = Iterable[tuple[str, str]]


def fit_and_report(job: Job, out: Path, tails: TypedTails) -> None:
    # What can be refused is refused before the long wait.
    model = job.model()
    request = _request(job, model.specification, out, tails)
    folder.prepare(out, keep=_inputs(job))
    note(job.panel)
    _report(model.fit(job.panel, **job.options("fit")), out, request, save=True)


def report_again(saved: Path, out: Path, given: dict[str, Any]) -> None:
    fit = load(saved)
    model = fit._posterior.specification
    job = job_for(fit.panel, given)
    request = _request(job, model, out, given["tails"])
    folder.prepare(out, keep=_inputs(job))
    _report(fit, out, request, save=not folder.is_own_fit(out, saved))


def _request(job: Job, model: Specification, out: Path, tails: TypedTails) -> Request:
    asked = job.options("report")
    asked["tails"] = asked.get("tails", {}) | dict(tails)
    file, written = asked.get("scenarios"), job.options("scenarios")
    if file or written:
        asked["scenarios"] = _scenarios(file, written)
    # A monthly job compares with its own last fit, and its first run has none.
    if folder.is_own_fit(out, asked.get("previous")) and not asked["previous"].exists():
        note(f"There is no {asked.pop('previous')} yet, so the report shows no changes.")
    request = replace(Request.of(job.panel, model, **asked), archive=job.archive)
    if request.backtest is None and (out / FORECASTS).exists():
        try:
            return replace(request, backtest=TrackRecord.of(out, job.panel))
        except InputError as error:
            note(f"The report leaves out the backtest in {out}. {error}")
    return request


def _inputs(job: Job) -> list[Path]:
    return [*job.files, *filter(None, [job.options("report").get("scenarios")])]


def _scenarios(file: Path | None, written: dict[str, Any]) -> Scenarios:
    found = {} if file is None else read_scenarios(file)
    for name, table in written.items():
        with naming(f"[scenarios.{name}]"):
            if name in found:
                raise InputError(f"{file} has a scenario of that name too. Rename one.")
            paths = table.get("conditions", {}).items()
            found[name] = table | {"conditions": {key: from_text(path) for key, path in paths}}
    return found


def _report(fit: Fit, out: Path, request: Request, *, save: bool) -> None:
    note("Forecasting and writing the report...")
    summary, report = outputs.write(fit, out, request, save=save), out / folder.REPORT
    click.echo(f"{summary}\n\nWrote {report}, with the saved fit and the tables beside it.")
