"""A backtest in words: whether each indicator's ranges held, overall and in named episodes."""

from typing import Any, NamedTuple

import pandas as pd

from torch_qfavar.report import words
from torch_qfavar.report.request import Request
from torch_qfavar.report.track_record import TrackRecord

# The first and last calendar years of the outcomes that count.
EPISODES = {
    "Financial crisis": (2008, 2009),
    "Euro debt crisis": (2011, 2012),
    "Pandemic": (2020, 2020),
    "Inflation surge": (2021, 2022),
}
# Rules of thumb. Outcomes overlap and countries move together, so a formal test has little power.
FEWEST_ORIGINS, COVERAGE_SLACK, TAIL_SLACK, LOSS_SLACK = 12, 0.07, 0.07, 0.02
_COVERAGE, _TAIL = 0.8, 0.1
_TOO_FEW = "not tested often enough to judge"


class Verdict(NamedTuple):
    grade: str  # completes "its ranges were …"
    text: str


def verdict(record: TrackRecord, indicator: str, horizon: int) -> Verdict | None:
    """Of the first model. None if it made no such forecast."""
    scores, forecasts, pits = (
        it[(it["indicator"] == indicator) & (it["horizon"] == horizon)]
        for it in (record.scores, record.forecasts, record.pits)
    )
    own = scores[scores["model"] == record.model]
    if own.empty or forecasts.empty:
        return None
    coverage, origins = own["coverage"].iloc[0], forecasts["origin"].nunique()
    text = (
        f"In forecasts from {origins} past date{'s' * (origins > 1)}, {coverage:.0%} of outcomes "
        f"fell inside the range that should hold {_COVERAGE:.0%}."
    )
    below, above = pits["value"].iloc[[0, -1]] if len(pits) else (_TAIL, _TAIL)
    if len(pits):
        text += f" {below:.0%} fell below it and {above:.0%} above."
    grade = _grade(coverage, below, above) if origins >= FEWEST_ORIGINS else _TOO_FEW
    return Verdict(grade, text + _against_rivals(scores, record.model))


def on_event(scores: pd.DataFrame, model: str) -> str:
    """From every model's Brier score on one event."""
    own = scores.set_index("model").loc[model]
    text = (
        f"On average it was given a chance of {words.odds(own['predicted'])}, and it happened in "
        f"{own['observed']:.0%} of {own['count']:,.0f} cases."
    )
    if pd.isna(own["skill"]):
        return text
    grade = (
        "about as well as"
        if abs(own["skill"]) < LOSS_SLACK
        else "better than"
        if own["skill"] > 0
        else "worse than"
    )
    return f"{text} Those chances scored {grade} a constant {own['observed']:.0%} would have."


def in_brief(request: Request) -> str:
    """One sentence on every indicator, at the horizon nearest to the main message's."""
    if (record := request.backtest) is None:
        return ""
    tested = record.forecasts["horizon"].unique().tolist()
    horizon = min(tested, key=lambda it: abs(it - request.headline_horizon))
    by_grade: dict[str, list[str]] = {}
    for name in request.units.history.indicators:
        if found := verdict(record, name, horizon):
            by_grade.setdefault(found.grade, []).append(request.labels.indicators[name].text)
    parts = [f"{grade} for {words.joined(names, 4)}" for grade, names in by_grade.items()]
    return f"The ranges of past forecasts were {'; '.join(parts)}."


def episodes(record: TrackRecord, dates: pd.PeriodIndex, levels: list[float]) -> pd.DataFrame:
    """By ``indicator``, ``horizon`` and ``episode``: the ``count`` of outcomes, and how many fell
    ``below`` the first of these levels and ``above`` the last."""
    rows: Any = record.forecasts
    origins = dates[dates.astype(str).get_indexer(rows["origin"])]
    years = (origins + rows["horizon"].to_numpy()).year
    first, last = (rows["quantile"] == levels[at] for at in (0, -1))
    marks = pd.DataFrame(
        {
            "count": first,
            "below": first & (rows["actual"] < rows["value"]),
            "above": last & (rows["actual"] > rows["value"]),
        }
    ).join(rows[["indicator", "horizon"]])
    named = [
        marks[(years >= start) & (years <= end)].assign(episode=name)
        for name, (start, end) in EPISODES.items()
    ]
    return pd.concat(named).groupby(["indicator", "horizon", "episode"], as_index=False).sum()


def _grade(coverage: float, below: float, above: float) -> str:
    if coverage < _COVERAGE - COVERAGE_SLACK:
        return "too narrow"
    # A range of the right width can still lie to one side.
    if max(below, above) > _TAIL + TAIL_SLACK:
        return "set too high" if below > above else "set too low"
    return "too wide" if coverage > _COVERAGE + COVERAGE_SLACK else "about right"


def _against_rivals(scores: pd.DataFrame, model: str) -> str:
    losses = scores.set_index("model")["tail_loss"]
    if (rivals := losses.drop(model)).empty or not rivals.min() > 0:
        return ""
    gap, best = losses[model] / rivals.min() - 1, rivals.idxmin()
    size = f"{abs(gap):.0%} {'larger' if gap > 0 else 'smaller'} than"
    which = "the best other model" if len(rivals) > 1 else "the other model"
    compared = "about as large as" if abs(gap) < LOSS_SLACK else size
    return f" Errors at the range's two ends were {compared} those of {which}, {best}."
