"""What a program can rely on in the things that it gets, and what counts as breaking that.

A description maps "label: aspect" to plain data. The aspect names the rule that compares it.
"""

import inspect
import json
from contextlib import closing
from pathlib import Path

import openpyxl
import pandas as pd
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure

Parameter = inspect.Parameter


class Ordered(list):
    """Names to which others may be added anywhere, as long as these keep their order."""


class Members(list):
    """Names to which others may be added, in any order."""


class Signature:
    def __init__(self, function):
        self.parameters = [_spelt(it) for it in inspect.signature(function).parameters.values()]


def describe(part):
    found = {key: value for label, thing in part() for key, value in _aspects(label, thing)}
    return json.loads(json.dumps(found))


def breaches(recorded, found):
    return [
        f"{key} is {found.get(key, 'gone')}, and was {old}"
        for key, old in recorded.items()
        if key not in found or not RULES[key.rpartition(": ")[2]](old, found[key])
    ]


def _aspects(label, thing):
    match thing:
        case Signature():
            yield f"{label}: signature", thing.parameters
        case Ordered():
            yield f"{label}: order", list(thing)
        case Members():
            yield f"{label}: members", sorted(set(thing))
        case pd.DataFrame():
            yield f"{label}: order", list(thing.columns)
            yield f"{label}, kinds: members", [f"{name} {_kind(it)}" for name, it in thing.items()]
            yield f"{label}, index: value", [*thing.index.names, _kind(thing.index)]
        case pd.Index():
            yield f"{label}: value", _kind(thing)
        case xr.DataArray():
            yield f"{label}, dimensions: value", thing.dims
        case Figure():
            pyplot.close(thing)
            yield f"{label}: value", "a figure"
        case Path():
            yield from _of_folder(label, thing)
        case bool() | int() | str() | list() | tuple():
            yield f"{label}: value", thing
        case _:
            yield from _of_object(label, thing)


def _of_object(label, thing):
    """A model, a panel, a fit or a result. Its class is private, and may be called anything."""
    for name in dir(type(thing)):
        if not name.startswith("_") and callable(getattr(type(thing), name)):
            yield from _aspects(f"{label}.{name}", Signature(getattr(thing, name)))
    if hasattr(thing, "to_frame"):
        yield from _aspects(f"{label}.to_frame()", thing.to_frame())
    if hasattr(thing, "draws"):
        yield from _aspects(f"{label}.draws", thing.draws)
        yield from _aspects(f"{label}.plot()", thing.plot())


def _of_folder(label, folder):
    yield f"{label}: members", sorted(path.name for path in folder.iterdir())
    for path in sorted(folder.glob("*.csv")):
        yield f"{label}/{path.name}: order", list(pd.read_csv(path, nrows=0))
    for path in sorted(folder.glob("*.xlsx")):
        with closing(openpyxl.load_workbook(path, read_only=True)) as book:
            yield f"{label}/{path.name}: order", book.sheetnames
            for name in book.sheetnames:
                if name != "about":  # which is prose
                    yield f"{label}/{path.name}/{name}: order", _first_row(book[name])


def _first_row(sheet):
    return [cell for cell in next(sheet.iter_rows(values_only=True)) if cell is not None]


def _kind(values):
    if isinstance(values.dtype, pd.PeriodDtype):
        return "period"
    return "number" if pd.api.types.is_numeric_dtype(values) else "text"


def _spelt(parameter):
    """As `name` if required or `name=` if not, after `*` if it can only be given by keyword."""
    if parameter.kind in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD):
        return "**" if parameter.kind is Parameter.VAR_KEYWORD else "*"
    marks = {Parameter.KEYWORD_ONLY: "*", Parameter.POSITIONAL_ONLY: "/"}
    optional = parameter.default is not Parameter.empty
    return marks.get(parameter.kind, "") + parameter.name + "=" * optional


def _in_order(old, new):
    rest = iter(new)
    return all(name in rest for name in old)


def _takes_the_same_calls(old, new):
    def positional(parameters):
        return [it.rstrip("=") for it in parameters if not it.startswith("*")]

    def names(parameters):
        return [it.strip("*=") or it for it in parameters]

    def required(parameters):
        return {it.lstrip("*") for it in parameters if not it.endswith(("=", "*"))}

    places = positional(old)
    in_place = positional(new)[: len(places)] == places
    return in_place and _in_order(names(old), names(new)) and required(new) <= required(old)


RULES = {
    "value": lambda old, new: old == new,
    "members": lambda old, new: set(old) <= set(new),
    "order": _in_order,
    "signature": _takes_the_same_calls,
}
