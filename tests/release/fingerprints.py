"""A few numbers that stand for an array, and their comparison to rounding."""

import zlib

import numpy as np
import pandas as pd

FREQUENCIES = np.sqrt([2.0, 3.0])


def of_array(values):
    """The shape, the count of missing values, the norm, and sums with fixed, erratic weights."""
    values = np.asarray(values, dtype=float)
    flat = np.nan_to_num(values.ravel())
    weights = np.cos(np.outer(FREQUENCIES, np.arange(1, flat.size + 1) ** 1.5))
    numbers = [np.linalg.norm(flat), *(weights @ flat)]
    exact = f"{values.shape}, {np.isnan(values).sum()} missing"
    return [exact, *(float(f"{number:.10g}") for number in numbers)]


def of_labels(labels):
    text = "|".join("" if pd.isna(label) else str(label) for label in labels)
    return [f"{zlib.crc32(text.encode()):08x}"]


def of_frame(name, frame):
    """Column by column, so that a column added later is passed over."""
    return {
        f"{name}: {column}": of_array(values) if values.dtype.kind == "f" else of_labels(values)
        for column, values in frame.items()
    }


def of_result(name, result):
    return of_frame(name, result.to_frame()) | {f"{name}: draws": of_array(result.draws)}


def of_fit(fit):
    posterior = fit.to_arviz().posterior
    return {name: of_array(values) for name, values in posterior.data_vars.items()}


def differences(recorded, found, tolerance):
    return [
        f"{name}: {found.get(name, 'nothing')}, and was {old}"
        for name, old in recorded.items()
        if name not in found or not _agree(old, found[name], tolerance)
    ]


def _agree(old, new, tolerance):
    if old[0] != new[0] or len(old) == 1:
        return old == new
    # A sum can cancel to nothing, so its error is judged against the array's norm.
    return np.allclose(new[1:], old[1:], rtol=0, atol=tolerance * old[1] + 1e-12)
