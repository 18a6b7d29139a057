"""A finished backtest as netCDF. Reading the file never runs code from it."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from torch_qfavar.data.panel import Panel
from torch_qfavar.errors import InputError

FILE = "backtest.nc"
FORMAT, FORMAT_VERSION = "torch-qfavar backtest", 1

_NAMED_AXES = ("model", "indicator", "country", "event")
_FILTERS = {"fletcher32": True, "shuffle": True, "compression": "gzip", "compression_opts": 1}


def to_bytes(data: xr.Dataset, panel: Panel) -> bytes:
    import h5netcdf

    content = io.BytesIO()
    # The panel is kept for its labels, and for the countries' mean.
    whole = xr.Variable(("date", "panel_indicator", "panel_country"), panel.values)
    with h5netcdf.File(content, "w") as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)
        file.attrs["labels"] = json.dumps(_labels(data, panel))
        file.dimensions = {**data.sizes, **whole.sizes}
        for name, it in [*data.data_vars.variables.items(), ("panel", whole)]:
            values = it.values.astype(np.uint8) if it.dtype == bool else it.values
            file.create_variable(name, it.dims, data=values, chunks=True, **_FILTERS)
    return content.getvalue()


def read(path: Path) -> tuple[xr.Dataset, Panel]:
    import h5netcdf

    try:
        with h5netcdf.File(path, "r") as file:
            kind, version = str(file.attrs["format"]), int(file.attrs["format_version"])
            if kind == FORMAT and version <= FORMAT_VERSION:
                arrays = {name: (it.dimensions, it[...]) for name, it in file.variables.items()}
                return _rebuilt(arrays, json.loads(file.attrs["labels"]))
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise InputError(
            f"{path} is truncated, damaged or not a saved backtest ({error}). Copy it again, or "
            "run the backtest anew."
        ) from error
    if kind != FORMAT:
        raise InputError(f"{path} is not a saved backtest. A saved fit opens with qf.load.")
    raise InputError(
        f"{path} has a newer format ({version}) than this version of torch-qfavar reads "
        f"({FORMAT_VERSION}). Upgrade torch-qfavar to open it."
    )


def _labels(data: xr.Dataset, panel: Panel) -> dict[str, object]:
    axes = {name: it.tolist() for name, it in data.indexes.items() if name != "origin"}
    return {
        "axes": axes | {"origin": data.indexes["origin"].asi8.tolist()},
        "attributes": data.attrs,
        "first_date": panel.dates[0].ordinal,
        "frequency": panel.dates.freqstr,
        "panel": {
            "indicators": panel.indicators,
            "countries": panel.countries,
            "name": panel.name,
            "simulated": panel.simulated,
            "units": {key: it for key, it in panel.units.items() if key in panel.indicators},
            "frequencies": {key: panel.frequencies[key] for key in panel.indicators},
            "derived": {name: dict(weights) for name, weights in panel.derived.items()},
        },
    }


def _rebuilt(arrays: dict, labels: dict) -> tuple[xr.Dataset, Panel]:
    _, values = arrays.pop("panel")
    freq, axes = labels["frequency"], labels["axes"]
    dates = pd.PeriodIndex.from_ordinals(labels["first_date"] + np.arange(len(values)), freq=freq)
    axes["origin"] = pd.PeriodIndex.from_ordinals(axes["origin"], freq=freq, name="origin")
    axes |= {name: np.array(axes[name], object) for name in _NAMED_AXES if name in axes}
    variables = {
        name: (dims, it.astype(bool) if it.dtype == np.uint8 else it)
        for name, (dims, it) in arrays.items()
    }
    data = xr.Dataset(variables, axes, labels["attributes"])
    return data, Panel(dates=dates, values=values, **labels["panel"])
