"""The statistical offices' formats of exchange, as the table that SDMX-CSV would give."""

import json
import math
import re
from typing import Any

import pandas as pd

from torch_qfavar.data import limits
from torch_qfavar.data.calendar.labels import is_date
from torch_qfavar.data.files import sdmx_messages
from torch_qfavar.data.files.binary import as_grid
from torch_qfavar.data.files.dimensions import COUNTRY_HEADINGS
from torch_qfavar.data.files.grid import Grid, heading
from torch_qfavar.data.files.sdmx_messages import TIME, VALUE
from torch_qfavar.errors import InputError

_XML = re.compile(rb"\s*<(\?xml|!--|!doctype|html|[\w.:-]+\s+[\w:]+=|[\w:-]+>\s*<)", re.IGNORECASE)
_JSON = re.compile(rb'\s*(\{\s*["}]|\[\s*["{\[\]])')
_CODE = re.compile(r"[\w@$-]+")


def is_message(raw: bytes) -> bool:
    return bool(_XML.match(raw[:300]) or _JSON.match(raw[:300]))


def read_grid(raw: bytes) -> Grid:
    """Of text in UTF-8."""
    if re.search(rb"<(!doctype html|html)", raw[:500], re.IGNORECASE):
        raise InputError("The file is a web page. Download the data as CSV, Excel or SDMX.")
    kind = "XML" if _XML.match(raw[:300]) else "JSON"
    try:
        frame = sdmx_messages.from_xml(raw) if kind == "XML" else _from_json(json.loads(raw))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the parsers raise many kinds for a message that is off
        cause = error.__cause__ or error
        raise InputError(
            f"The {kind} is damaged, cut short or not as its standard says "
            f"({type(cause).__name__}: {str(cause)[:200]}). Download it again, or as CSV."
        ) from error
    if frame.empty:
        raise InputError("The message holds no observations.")
    return as_grid(frame)


def _from_json(tree: Any) -> pd.DataFrame:
    tree = tree if isinstance(tree, dict) else {}
    if sdmx_messages.is_json(tree):
        return sdmx_messages.from_json(tree)
    # JSON-stat 1 wraps its datasets in a bundle.
    cubes = [it for it in (tree, *tree.values()) if isinstance(it, dict) and "dimension" in it]
    if len(cubes) > 1:
        raise InputError("The JSON-stat bundle has several datasets. Download one at a time.")
    if not cubes:
        problem = tree.get("errors") or tree.get("error")
        said = f" It reports an error: {str(problem)[:300]}." if problem else ""
        raise InputError(
            f"The file is JSON, but holds no data in SDMX-JSON or JSON-stat.{said} Download the "
            "data in one of those, or as CSV or Excel."
        )
    return _from_json_stat(cubes[0])


def _from_json_stat(cube: dict[str, Any]) -> pd.DataFrame:
    from pyjstat import pyjstat

    shape = cube if "id" in cube else cube["dimension"]
    size = math.prod(shape["size"])
    limits.check(size, limits.MAX_ROWS, "rows")
    limits.check(size * len(shape["size"]), limits.MAX_CELLS, "cells")
    if not cube["value"]:
        return pd.DataFrame()
    cube = cube | {"id": shape["id"], "size": shape["size"], "version": "2.0", VALUE: cube["value"]}
    sizes = [len(pyjstat.get_dim_index(cube, name)) for name in cube["id"]]
    if sizes != cube["size"] or (isinstance(cube[VALUE], list) and len(cube[VALUE]) != size):
        raise ValueError("its values or categories do not match its size")
    frame = pyjstat.generate_df(cube, "id", VALUE)
    if status := cube.get("status"):
        status = status[0] if isinstance(status, list) and len(status) == 1 else status
        is_shared = isinstance(status, str)
        frame["OBS_STATUS"] = status if is_shared else pyjstat.get_values(cube, "status")
    return _with_roles(frame, cube, shape.get("role") or {})


def _with_roles(frame: pd.DataFrame, cube: dict[str, Any], roles: dict[str, Any]) -> pd.DataFrame:
    """The dimensions under SDMX's names, and in its order: the dates come last."""
    labels = {it: cube["dimension"][it]["category"].get("label") or {} for it in cube["id"]}
    dated = [it for it in cube["id"] if all(map(is_date, frame[it].unique()))]
    times = roles.get("time") or [it for it in cube["id"] if heading(it) == "time"] or dated
    if len(times) != 1:
        raise InputError("The JSON-stat dataset needs one dimension of time, and has none or two.")
    found = {}
    for name in (it for it in cube["id"] if it not in times):
        is_area = name in roles.get("geo", ())[:1] and heading(name) not in COUNTRY_HEADINGS
        found["REF_AREA" if is_area else name.upper()] = _labelled(frame[name], labels[name])
    found[TIME] = frame[times[0]] if times[0] in dated else frame[times[0]].map(labels[times[0]])
    return pd.DataFrame(found).join(frame.drop(columns=cube["id"]))


def _labelled(codes: pd.Series, labels: dict[str, str]) -> pd.Series:
    """As SDMX-CSV writes both: "DE: Germany"."""
    if all(_CODE.fullmatch(code) and labels.get(code) for code in codes.unique()):
        return codes.map({code: f"{code}: {label}" for code, label in labels.items()})
    return codes
