"""The clearest domestic links, in words."""

import pandas as pd

from torch_qfavar.model.measurement.domestic import NEIGHBOURS
from torch_qfavar.report.labels import Labels

_MOST_TOLD = 6
_EFFECTS = {"location": ("lower", "higher"), "scale": ("less uncertain", "more uncertain")}


def in_words(table: pd.DataFrame, labels: Labels) -> list[str]:
    """A sentence for each of the clearest rows of links.csv whose band leaves out zero."""
    clarity = table["value"].abs() / (table["upper"] - table["value"])
    told = []
    for link in table.loc[clarity[clarity > 1].nlargest(_MOST_TOLD).index].to_dict("records"):
        *slow, effect = link["effect"].split()
        target = labels.indicators[link["indicator"]].text
        is_abroad = link["source"] == NEIGHBOURS
        source = f"{target} next door" if is_abroad else labels.source(link["source"]).text
        outcome = _EFFECTS[effect][link["value"] > 0]
        told.append(f"After {'years of ' * bool(slow)}high {source}, expect {outcome} {target}.")
    return told
