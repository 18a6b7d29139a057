"""How the risks have changed since the previous fit, on one basis for the whole page."""

import pandas as pd

from torch_qfavar.report.contents import Contents
from torch_qfavar.report.outlook import SERIES

_FIGURES = ("at_risk", "probability")
_KEYS = ["horizon", *SERIES, "tail"]


def is_for_same_date(contents: Contents) -> bool:
    """Causes explain a change for a fixed date. Without them there is only the same horizon."""
    return "news" in contents.tables


def compared(contents: Contents) -> pd.DataFrame:
    """The page's risk table. Its columns ``previous_…`` are on its basis, unlike risk.csv's."""
    risk = contents.shown["risk"]
    if not is_for_same_date(contents):
        return risk
    news = contents.shown["news"].drop_duplicates([*_KEYS, "figure"])
    for figure in _FIGURES:
        before = news.loc[news["figure"] == figure, [*_KEYS, "before"]]
        column = f"previous_{figure}"
        risk = risk.drop(columns=column).merge(before.rename(columns={"before": column}), "left")
    return risk
