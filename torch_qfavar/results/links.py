"""The domestic links and the crashes that a fit found, as a table and in words."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.model.measurement.adaptive import Adaptive
from torch_qfavar.model.measurement.domestic import EFFECTS

COLUMNS = ["indicator", "source", "effect", "value", "lower", "upper"]
CLEAR = 0.95  # the band that must leave out zero, for a link to be told

_MOST_TOLD = 8
_WORDS = {"location": ("lowers", "raises"), "scale": ("narrows", "widens")}


def table(posterior: Posterior, band: float) -> pd.DataFrame:
    """A location is in the units of the indicator's average country, at its usual scale."""
    sample, frame = posterior.sample, posterior.sample.equation.frame
    if not (isinstance(frame, Adaptive) and frame.linking):
        return pd.DataFrame(columns=COLUMNS)
    memory = sample.equation.of_frame(sample.equation.memory.unbind(2))
    unit = frame.linking.unit(frame.unpacked(memory).spread, frame.parameters["usual_scale"])
    usual = np.median(unit.numpy(), -1) * sample.spread
    units = np.stack([np.mean(usual, 1, where=sample.panel.present), np.ones(len(usual))])[
        ..., None
    ]
    means = units * frame.parameters["links"].numpy()
    variances = frame.parameters["link_covariance"].diagonal(0, -2, -1).numpy()
    reach, layout = ndtri(0.5 + band / 2) * units * np.sqrt(variances), frame.linking.layout
    rows = []
    for row, source, effect in np.argwhere(layout.allowed().transpose(1, 2, 0)):
        (name, span), at = layout.sources[source], (effect, row, source)
        kind = EFFECTS[effect] if span == "last" else f"{span} {EFFECTS[effect]}"
        figures = means[at] + np.array([0, -1, 1]) * reach[at]
        rows.append([layout.indicators[row], name, kind, *figures])
    return pd.DataFrame(rows, columns=COLUMNS)


def in_words(posterior: Posterior) -> list[str]:
    """The clear links, the clearest first."""
    found = table(posterior, CLEAR)
    clarity = (found["value"].abs() / (found["upper"] - found["value"])).astype(float)
    told = []
    for link in found.loc[clarity[clarity > 1].nlargest(_MOST_TOLD).index].itertuples():
        *slow, effect = str(link.effect).split()
        source = f"{link.indicator} next door" if link.source == "neighbours" else link.source
        verb, whose = _WORDS[effect][link.value > 0], "the fan of " * (effect == "scale")
        told.append(
            f"{'lastingly high' if slow else 'high'} {source} {verb} {whose}{link.indicator}"
        )
    return told


def crashes_in_words(posterior: Posterior) -> str:
    crashes, indicators = posterior.crashes, posterior.sample.panel.indicators
    assert crashes
    sides = [
        f"{name} {'up' if size > 0 else 'down'} by {abs(size):.1f}"
        for name, size in zip(indicators, crashes.sizes, strict=True)
        if size
    ]
    if not sides:
        return "none: no indicator's errors are clearly skewed"
    return f"{', '.join(sides)} typical errors, each with a chance of {crashes.chance:.1%} a period"
