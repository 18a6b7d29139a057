"""Options that mirror the Python API. One that is left out is None, and the API's default holds."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import click

from torch_qfavar.errors import InputError

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

FILE = click.Path(dir_okay=False, path_type=Path)
FILE_OR_FOLDER = click.Path(path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)


class Levels(click.ParamType):
    name = "levels"

    def convert(self, value: str, param: Any, ctx: Any) -> tuple[float, ...]:
        try:
            return tuple(float(part) for part in value.replace(",", " ").split())
        except ValueError:
            self.fail(f"{value!r} is not a list of numbers such as 0.1,0.5,0.9.", param, ctx)


class Tail(click.ParamType):
    name = "NAME=lower|upper|both"

    def get_metavar(self, *_: Any, **__: Any) -> str:
        return self.name

    def convert(self, value: str, param: Any, ctx: Any) -> tuple[str, str]:
        name, _, side = value.rpartition("=")
        if not name or side.lower() not in ("lower", "upper", "both"):
            self.fail(f"{value!r} is not like HICP=upper or IP=lower.", param, ctx)
        return name, side.lower()


class OptionGroup:
    """Options that go to one call. Decorates a command, and later picks out those given."""

    def __init__(self, **options: dict[str, Any]) -> None:
        self._options = options

    def __call__(self, command: Callable[..., Any]) -> Callable[..., Any]:
        for name, settings in reversed(self._options.items()):
            spelling = "--" + name.replace("_", "-")
            if settings.get("is_flag"):
                spelling += f"/--no-{spelling[2:]}"
            command = click.option(spelling, name, default=None, **settings)(command)
        return command

    def given(self, options: Mapping[str, Any]) -> dict[str, Any]:
        return {
            name: options[name] for name in self._options if options.get(name) not in (None, ())
        }

    def types(self) -> dict[str, Any]:
        """Each option's type, or None for a switch."""
        return {name: settings.get("type") for name, settings in self._options.items()}


def _value(kind: Any, help: str) -> dict[str, Any]:
    return {"type": kind, "help": help}


def _choice(choices: str, help: str) -> dict[str, Any]:
    return _value(click.Choice(choices.split(), case_sensitive=False), help)


def _switch(help: str) -> dict[str, Any]:
    return {"is_flag": True, "help": help}


MODEL = OptionGroup(
    model=_choice("qfavar paper favar qdfm qar qar-x", "The model; 'paper' is QFAVAR.paper()."),
    quantiles=_value(Levels(), "Quantile levels, such as 0.05,0.5,0.95."),
    grid=_value(int, "So many evenly spaced levels, such as 99. It implies a basis of 4."),
    basis=_value(int, "Components that span the levels, from 2 to 6; 0 for a factor for each."),
    lags=_value(int, "Lags of the VAR."),
    own_lag=_choice("adaptive relative level none", "How a series' own past enters its equation."),
    moving_scale=_switch("Let each series' error scale follow its recent errors."),
    seasonal=_switch("Seasonal terms for all series, or none.  [default: where a test finds them]"),
    tied_levels=_switch("Move an indicator's factors as one.  [default: if it has few countries]"),
    drift=_switch("Allow in forecasts for a shift in a persistent indicator's trend."),
    domestic=_switch("Let a series' location and scale follow its own country's indicators."),
    skew=_switch("Give forecasts joint crashes, on the side of each indicator's longer tail."),
    neighbours=_value(FILE, "A table of trade or financial weights, countries by countries."),
    copula=_switch("Draw the countries' errors jointly in forecasts."),
    global_loadings=_switch("Let globals enter each series' equation."),
    stochastic_volatility=_switch("Let the VAR's shock variances move over time."),
    state_volatility=_switch("Let those variances depend on the last globals and indicators."),
    shock_dof=_value(float, "Degrees of freedom, for Student-t shocks to the VAR."),
    stationary=_switch("Keep the VAR stable in every draw."),
    normalization=_choice("mean anchor", "What fixes each factor's scale."),
    var_prior=_choice("structural reduced", "The form of the VAR that the horseshoe shrinks."),
    forecast_method=_choice("simulate plugin", "Simulate the shocks, or use the paper's plug-in."),
)
ESTIMATION = OptionGroup(
    method=_value(str, "The estimator: gibbs, vb (variational Bayes) or svi (Pyro)."),
    draws=_value(int, "Draws kept per chain.  [default for Gibbs: until it has converged]"),
    warmup=_value(int, "Sweeps discarded at the start of each chain."),
    thin=_value(int, "Sweeps per kept draw."),
    chains=_value(int, "Number of chains."),
    seed=_value(int, "The same seed gives the same results."),
    device=_value(str, "auto, cpu, cuda, cuda:1, ..."),
    dtype=_choice("float64 float32", "Floating-point precision."),
    state_sampler=_choice("auto precision blocks cyclic kalman", "How Gibbs draws the factors."),
    compile=_switch("Compile the Gibbs sweep with torch.compile."),
    max_iterations=_value(int, "The most iterations of variational Bayes."),
    tolerance=_value(float, "The gain in the ELBO at which variational Bayes stops."),
    checkpoint=_value(FILE, "Where Gibbs saves its progress, and resumes from."),
    checkpoint_every=_value(float, "Seconds between checkpoints."),
    progress=_switch("Show a progress bar."),
)
# Finished origins take the place of checkpoints.
BACKTEST_FIT = OptionGroup(
    **{name: it for name, it in ESTIMATION._options.items() if not name.startswith("checkpoint")}
)
FORECAST = OptionGroup(
    horizon=_value(int, "Periods to forecast.  [default: two years]"),
    previous=_value(FILE, "An earlier fit.nc. The report shows how risk has changed since."),
    scenarios=_value(FILE, "A CSV file or workbook of scenarios, to show beside the baseline."),
    projection=_value(FILE, "A CSV file or workbook with the staff projection."),
    percent=_switch(
        "Show percentage changes, as published, and read conditions so.  [default: show only]"
    ),
    backtest=_value(
        FOLDER,
        "A folder that `qfavar backtest` wrote.  [default: the output folder, if it has one]",
    ),
)
READING = OptionGroup(
    freq=_value(str, "monthly, quarterly or annual: picks that frequency, or averages to it."),
    sheet=_value(str, "The workbook's sheet to read.  [default: all that hold data]"),
    encoding=_value(str, "The file's encoding, such as cp1252, if it is not Unicode."),
    decimal=_choice(". ,", "The decimal mark, if the file leaves it in doubt."),
    dayfirst=_switch("Whether 01/02/2020 is in February, if the file leaves it in doubt."),
    missing=_value(str, "A further mark for a missing value, such as -999."),
    exclude=_value(str, "A series, indicator or country to leave out. Can be repeated.")
    | {"multiple": True},
    projections=_switch("Keep the values that the file marks as forecasts."),
)

DOWNLOADS = OptionGroup(
    vintage=_value(str, "Use vintages and downloads as they were on this day, such as 2024-06-30."),
    offline=_switch("Use the config's last downloads, and fetch nothing."),
)

delay = click.option(
    "--delay",
    multiple=True,
    metavar="NAME=PERIODS",
    help="How late a series is published, such as GDP=2. Can be repeated.",
)
tails = click.option(
    "--tail",
    "tails",
    type=Tail(),
    multiple=True,
    help="An indicator's bad tail. Can be repeated.  [default: by its name, or both]",
)
measure = click.option(
    "--measure",
    multiple=True,
    metavar="[NAME=]MEASURE",
    help="The units of forecasts: yoy, cumulative, annualized, annual_average, rolling_average or "
    "level. Alone it applies to the differenced indicators. With names, it can be repeated.",
)
declare = click.option(
    "--declare",
    multiple=True,
    metavar="NAME=TRANSFORMATION",
    help="Say that the file holds changes already, such as GDP=log_diff. Can be repeated.",
)
global_names = click.option(
    "--global",
    "global_names",
    multiple=True,
    metavar="NAME",
    help="Read this column as a global, though its name has a dot. Can be repeated.",
)


def by_name(option: str, entries: Iterable[str], example: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for entry in entries:
        name, _, value = entry.rpartition("=")
        if not name or name in found:
            raise InputError(
                f"--{option} takes one entry for each name, such as {example}, not {entry!r}."
            )
        found[name] = value
    return found


def typed_measure(given: Mapping[str, Any]) -> str | dict[str, str] | None:
    entries = list(given.get("measure") or ())
    if len(entries) == 1 and "=" not in entries[0]:
        return entries[0]
    return by_name("measure", entries, "HICP=yoy") or None


def out(files: str = "report.html, fit.nc, tables.xlsx", **settings: Any) -> Decorator:
    text = f"Folder for {files} and the CSV files."
    return click.option("--out", type=FOLDER, help=text, **settings)
