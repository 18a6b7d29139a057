"""What a command is asked to do, from a panel file or a config, and from its own options."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Any

from torch_qfavar.cli import options
from torch_qfavar.cli.config import TABLES, read_config
from torch_qfavar.data.downloads.archive import Archive
from torch_qfavar.data.files.patterns import matching
from torch_qfavar.data.messages import naming, unknown
from torch_qfavar.data.panel import Panel
from torch_qfavar.data.reading.readers import read_panel
from torch_qfavar.errors import InputError

if TYPE_CHECKING:
    from torch_qfavar.models import Model

_GROUPS = {"model": options.MODEL, "fit": options.ESTIMATION, "report": options.FORECAST}


@dataclass(frozen=True)
class Job:
    """A panel, the files that it came from, and the config's tables under the command's options."""

    panel: Panel
    files: tuple[Path, ...]
    tables: Mapping[str, Mapping[str, Any]]
    archive: Archive | None = None  # of the sources that are downloaded

    def options(self, table: str) -> dict[str, Any]:
        """What was set in "model", "fit", "report" or "backtest". The rest is left out."""
        return {key: value for key, value in self.tables.get(table, {}).items() if key != "models"}

    def model(self) -> "Model":
        return make_model(**self.options("model"))

    def backtest_models(self) -> dict[str, Any]:
        """The [backtest.models.NAME] tables, if any. Each stands apart from [model]."""
        tables, models = self.tables.get("backtest", {}).get("models", {}), dict[str, Any]()
        # Pools come last, since they are made of the others.
        for name in sorted(tables, key=lambda name: tables[name].get("model") == "pool"):
            with naming(f"[backtest.models.{name}]"):
                models[name] = make_entrant(others=models, **tables[name])
        return {name: models[name] for name in tables}


def load_job(path: Path, given: Mapping[str, Any] | None = None) -> Job:
    """Read a panel file or a TOML config.

    ``given`` holds the command's options as click passes them. Those of `options.MODEL`,
    `ESTIMATION` and `FORECAST` override the config; `READING` and ``global_names`` describe a
    panel file. Any others are the command's own business.
    """
    given = given or {}
    reading = options.READING.given(given)
    if given.get("global_names"):
        reading["globals"] = given["global_names"]
    declared = options.by_name("declare", given.get("declare", ()), "GDP=log_diff")
    if not is_config(path):
        check_no_downloads(given)
        panel = read_panel(path, **reading)
        return job_for(
            panel.declare(declared) if declared else panel, given, files=tuple(matching(path))
        )
    if declared:
        raise InputError("With a config, set declare under [data] instead.")
    if reading:
        raise InputError(f"With a config, set {next(iter(reading))} under [[source]] instead.")
    from torch_qfavar.data.reading.sources import assemble

    config = read_config(path)
    data = {"name": path.stem, **config.pop("data", {})} | options.DOWNLOADS.given(given)
    with naming(path):
        sources, archive = _local(config.pop("source", []), data, path.parent)
        panel = assemble(sources, **data)
        for indicator in config.get("report", {}).get("tails", {}):
            if indicator not in panel.indicators:
                raise unknown("indicator in report.tails", indicator, panel.indicators)
    job = job_for(
        panel, given, config, (path, *(it for source in sources for it in matching(source["file"])))
    )
    return replace(job, archive=archive)


def check_no_downloads(given: Mapping[str, Any]) -> None:
    for name in options.DOWNLOADS.given(given):
        raise InputError(f"{name} is for a config whose sources have a url.")


def _local(
    sources: list[dict[str, Any]], data: dict[str, Any], home: Path
) -> tuple[list[dict[str, Any]], Archive | None]:
    """The sources, with a file for each url. The keys that concern downloads leave `data`."""
    from torch_qfavar.data.reading.sources import observations

    asked: dict[str, Any] = {
        name: data.pop(name) for name in ("vintage", "offline") if name in data
    }
    archive, found = Archive(data.pop("downloads", home / "downloads"), **asked), []
    for source in sources:
        if {"file", "url"} <= source.keys():
            raise InputError("A source has a file or a url, not both.")
        if isinstance(url := source.get("url", source.get("file")), str):
            count = partial(observations, source, data.get("freq"))
            source = source | {"file": archive.file(url, count)}
        found.append(source)
    if not archive.used:
        check_no_downloads(asked)
    return found, archive if archive.used else None


def job_for(
    panel: Panel,
    given: Mapping[str, Any],
    config: Mapping[str, Any] | None = None,
    files: tuple[Path, ...] = (),
) -> Job:
    tables = dict(config or {})
    for name, group in _GROUPS.items():
        tables[name] = tables.get(name, {}) | group.given(given)
    for typed, other in (("grid", "quantiles"), ("quantiles", "grid")):
        if given.get(typed) is not None and given.get(other) is None:
            tables["model"].pop(other, None)
    if measure := options.typed_measure(given):
        tables["report"]["measure"] = measure
    return Job(panel, files, tables)


def is_config(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


def make_entrant(
    model: str = "qfavar", others: Mapping[str, Any] | None = None, **settings: Any
) -> Any:
    """A model, a rival, or a pool of the ``others`` that its ``members`` name."""
    from torch_qfavar.rivals import DirectQR, Historical, PanelGARCH, Pool

    def pool(members: tuple[str, ...] = (), weights: Any = "equal", quantiles: Any = None) -> Pool:
        known = others or {}
        if len(set(members)) < 2:
            raise InputError(
                'A pool needs members: the names of two other models, such as ["A", "B"].'
            )
        for name in members:
            if name not in known:
                raise unknown("member", name, known)
        return Pool({name: known[name] for name in members}, weights, quantiles=quantiles)

    makers: dict[str, Callable[..., Any]] = {
        "garch": PanelGARCH,
        "direct-qr": DirectQR,
        "historical": Historical,
        "pool": pool,
    }
    taken = signature(makers[model]).parameters if model in makers else TABLES["model"]
    for name in settings:
        if name not in taken:
            raise InputError(f"The model {model!r} has no option {name!r}.")
    return makers.get(model, partial(make_model, model))(**settings)


def make_model(
    model: str = "qfavar", priors: Mapping[str, float] | None = None, **settings: Any
) -> "Model":
    """A model by its name on the command line. ``priors`` change that model's own."""
    from torch_qfavar.model.basis.functions import USUAL_SIZE, grid
    from torch_qfavar.models import FAVAR, QAR, QDFM, QFAVAR

    makers: dict[str, Callable[..., Model]] = {
        "qfavar": QFAVAR,
        "paper": QFAVAR.paper,
        "favar": FAVAR,
        "qdfm": QDFM,
        "qar": QAR,
        "qar-x": partial(QAR, exogenous=True),
    }
    if (size := settings.pop("grid", None)) is not None:
        if "quantiles" in settings:
            raise InputError("grid and quantiles both set the levels. Give one of them.")
        settings["quantiles"] = grid(size)
        if model in ("qfavar", "qdfm") and size >= USUAL_SIZE:
            settings.setdefault("basis", USUAL_SIZE)
    if settings.get("basis") == 0:  # a config has no None
        del settings["basis"]
    make = partial(makers[model], **settings)
    return make(priors=replace(make().priors, **priors)) if priors else make()
