"""The numbers behind the page's charts, as nested lists in which None is a missing value.

Series are found by position, indicator and then country, so that no name is ever a key. An
indicator with two bad tails comes twice. Where the page can show the common factors in place of a
country, they come after the last country.
"""

from typing import Any

import numpy as np
import pandas as pd

from torch_qfavar.data.measures import as_percent, log_changes
from torch_qfavar.report import message, months, words
from torch_qfavar.report.contents import Contents
from torch_qfavar.report.payload.forecasts import by_year, earlier_runs, news, outlook, scenarios
from torch_qfavar.report.payload.layout import listed
from torch_qfavar.report.payload.model import in_sample, structure, vulnerabilities
from torch_qfavar.report.payload.names import calendar, named, shown_levels
from torch_qfavar.report.payload.policy import policy_round
from torch_qfavar.report.payload.record import backtest


def of(contents: Contents, lead: Any) -> dict[str, Any]:
    """The page opens on the series of `lead`, a row of the risk table."""
    request = contents.request
    panel = request.units.fitted
    views = request.tails.views
    series = {"indicator": views, "country": panel.countries}
    rows = pd.Index(panel.indicators).get_indexer(views["indicator"])
    dates = pd.period_range(panel.dates[0], periods=len(panel.dates) + request.horizons[-1])
    levels, history = shown_levels(contents), request.units.history
    logs = log_changes(panel, {}) & request.units.percent
    return {
        **named(request, panel),
        "calendar": calendar(panel, dates),
        "horizons": request.horizons,
        "opening": {
            "row": views.to_numpy().tolist().index([lead.indicator, lead.tail]),
            "column": panel.countries.index(lead.country),
            "step": request.horizons.index(request.headline_horizon),
        },
        "limits": {"raised": message.RAISED, "change": words.LEAST_POINTS},
        "levels": levels,
        "data": listed(
            months.stepped(np.moveaxis(history.values, 0, -1)[rows], panel, views["indicator"]),
            digits=5,
        ),
        "fittedData": listed(np.moveaxis(as_percent(panel.values, logs), 0, -1)[rows], 5)
        if request.units.asked or panel._quarterly
        else None,
        **outlook(contents, series, dates),
        **policy_round(contents, series, dates),
        "years": by_year(contents, series),
        "scenarios": scenarios(contents, series),
        "news": news(contents),
        "runs": earlier_runs(contents, series),
        **in_sample(contents, series, levels),
        **structure(contents, series, levels),
        **vulnerabilities(contents, series),
        "backtest": backtest(request, series, panel),
    }
