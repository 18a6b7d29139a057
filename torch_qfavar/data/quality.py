"""Signs that usable data are not what was meant."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from torch_qfavar.data.messages import listed, warn
from torch_qfavar.data.panel import Panel

_SHORTEST_TREND = 20
_FEWEST_ZEROS = 6
_MISSING_CODES = (-99.99, -999, -999.9, -999.99, -9999, -99999)


def warn_of_oddities(frame: pd.DataFrame) -> None:
    """Warn of exact copies, trending levels, and numbers that may stand for missing ones."""
    series = dict(zip(frame.columns, frame.to_numpy().T, strict=True))
    if copies := _copies(series):
        warn(
            f"Some series are exact duplicates: {listed(' = '.join(same) for same in copies)}. "
            "Each copy counts as evidence of its own. Keep one, unless they are meant to be equal."
        )
    if trending := [name for name, values in series.items() if _trends(values)]:
        warn(
            f"Some series look like untransformed trending levels: {listed(trending)}. The model "
            "is meant for rates and changes: transform them, for example by 'yoy' or 'diff'."
        )
    if coded := [f"{name} ({code:g})" for name, v in series.items() for code in _placeholders(v)]:
        warn(
            f"Some series have a number that may stand for a missing value: {listed(coded)}. If "
            "it does, empty those cells, or name the number with the reading option missing."
        )


def lone_country(panel: Panel) -> str:
    """What to tell the user if an indicator has too few countries for a factor."""
    for indicator, present in zip(panel.indicators, panel.present, strict=True):
        if present.sum() < 2:
            return (
                f"The indicator {indicator!r} has one country "
                f"({panel.countries[present.argmax()]!r}), and a factor needs at least two, "
                "unless its levels are tied, as they are by default. Make it a global, leave it "
                "out, or use QAR."
            )
    return ""


def _placeholders(values: np.ndarray) -> list[float]:
    """Codes such as -999, and a run of zeros that opens a series which is never zero again."""
    seen = values[~np.isnan(values)]
    zeros = np.count_nonzero(seen == 0)
    padded = zeros >= _FEWEST_ZEROS and not seen[:zeros].any()
    codes = [code for code in _MISSING_CODES if seen.min(initial=0) == code]
    return [0.0, *codes] if padded else codes


def _copies(series: dict[str, np.ndarray]) -> list[Iterable[str]]:
    groups: dict[bytes, list[str]] = {}
    for name, values in series.items():
        # Equal numbers need equal bytes: one kind of NaN, and no negative zero.
        key = np.where(np.isnan(values), np.inf, values + 0.0).tobytes()
        groups.setdefault(key, []).append(name)
    return [same for same in groups.values() if len(same) > 1]


def _trends(values: np.ndarray) -> bool:
    """Close to a line over time. Interest rates fell for decades, so a fall must also be steady."""
    periods = np.flatnonzero(~np.isnan(values))
    if len(periods) < _SHORTEST_TREND:
        return False
    seen = values[periods] / np.abs(values[periods]).max()
    steps = np.diff(seen)
    steady = abs(steps.mean()) * np.sqrt(len(steps)) > 3 * steps.std()
    correlation = np.corrcoef(periods, seen)[0, 1]
    return bool(correlation > 0.95 or (steady and abs(correlation) > 0.85))
