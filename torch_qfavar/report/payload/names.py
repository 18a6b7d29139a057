"""What the page calls its series, units and dates, and the quantile levels that it shows."""

from typing import Any

import numpy as np
import pandas as pd

from torch_qfavar.data.calendar.dates import PERIOD_NAMES
from torch_qfavar.data.frames import series_name
from torch_qfavar.data.panel import Panel
from torch_qfavar.report import labels, months, words
from torch_qfavar.report.contents import Contents
from torch_qfavar.report.payload.layout import unit_labels
from torch_qfavar.report.percent import in_log_points, log_series
from torch_qfavar.report.request import Request


def named(request: Request, panel: Panel) -> dict[str, Any]:
    """A ``key`` is the panel's own name, which links and downloads use."""
    views, history, spelt = request.tails.named_views, request.units.history, request.labels
    names = views["indicator"]
    indicators = [
        {"key": key, "suffix": key.removeprefix(name), **spelt.indicators[name]._asdict()}
        for key, name in zip(views["name"], names, strict=True)
    ]
    return {
        "indicators": indicators,
        "countries": [{"key": it, **spelt.countries[it]._asdict()} for it in panel.countries],
        "countryOrder": list(map(panel.countries.index, labels.in_order(panel))),
        "units": unit_labels(history.units, names),
        "fittedUnits": unit_labels(request.units.labels(panel, {}), names),
        # Responses and parts add up in logs, so they stay in them.
        "modelUnits": unit_labels(in_log_points(panel, log_series(panel, {})), names),
        "responseUnits": unit_labels(in_log_points(history, request.units.logs), names),
        "derived": [
            [series_name(it, place) in panel.derived for place in panel.countries] for it in names
        ],
        "decimals": [words.decimals(history, name) for name in names],
        "upper": [side == "upper" for side in views["tail"]],
        "quarterly": [name in panel._quarterly for name in names],
        "simulated": panel.simulated,
    }


def calendar(panel: Panel, dates: pd.PeriodIndex) -> dict[str, Any]:
    year = panel.periods_per_year
    return {
        # A quarterly series is drawn to the end of its last quarter.
        "labels": [months.label(date) for date in (*dates, dates[-1] + 1, dates[-1] + 2)],
        "observed": len(panel.dates),
        "perYear": year,
        "firstYear": dates[0].year,
        "phase": int(dates[0].ordinal % year),
        "period": PERIOD_NAMES[year],
    }


def shown_levels(contents: Contents) -> list[float]:
    """Of the levels fitted, those nearest to the two at-risk levels and to the median."""
    fitted = np.array(contents.fit._posterior.specification.quantiles)
    tails = contents.request.tails
    nearest = np.abs(fitted[:, None] - [tails.lower, 0.5, tails.upper]).argmin(0)
    return np.unique(fitted[nearest]).tolist()
