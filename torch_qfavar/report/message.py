"""The main message: what a reader should know who reads nothing else."""

from typing import Any, NamedTuple

import pandas as pd

from torch_qfavar.report import causes, changes, labels, months, verdicts, words
from torch_qfavar.report.contents import Contents

# In percent. A chance of the worst tenth is called raised from here, where the heat map darkens.
RAISED = 16
_MOST_NAMED = 3
_SIDES = {"lower": ("low", "below", "lowest"), "upper": ("high", "above", "highest")}


class Point(NamedTuple):
    topic: str
    text: str
    section: str  # the id of the one that says more


class Message:
    """It is about one horizon, whatever the reader picks. If there are aggregates, they lead."""

    def __init__(self, contents: Contents) -> None:
        self._contents, request = contents, contents.request
        self._labels, self._history = request.labels, request.units.history
        risk = changes.compared(contents)
        risk = risk[risk["horizon"] == request.headline_horizon]
        self._risk = risk.sort_values("probability", ascending=False, kind="stable")
        self._aggregates = labels.aggregates(self._history)
        leading = self._risk[self._risk["country"].isin(self._aggregates)]
        self.lead: Any = next((leading if len(leading) else self._risk).itertuples())

    @property
    def headline(self) -> str:
        if words.points(self.lead.probability) >= RAISED:
            return f"The main risk is {self._danger(self.lead)}"
        if self.lead.country in self._aggregates:
            return f"No risk stands out for {self._labels.countries[self.lead.country].text}"
        return "No risk stands out"

    @property
    def explanation(self) -> str:
        row, history = self.lead, self._history
        _, beyond, extreme = _SIDES[row.tail]
        chance = (
            f"The chance of {self._labels.series(row.indicator, row.country).text} being {beyond} "
            f"{words.amount(row.threshold, history, row.indicator)} in "
            f"{words.date_of(row.date, history, row.indicator)} is {words.odds(row.probability)}."
        )
        return f"{chance} That would be among the {extreme} tenth on record, so 10% is normal."

    @property
    def points(self) -> list[Point]:
        found = [
            Point("Other risks", self._others(), "risk"),
            Point("Since the last round", self._changes(), "news"),
            Point("Track record", verdicts.in_brief(self._contents.request), "backtest"),
        ]
        return [it for it in found if it.text]

    def outlooks(self) -> list[tuple[str, str]]:
        """Each indicator's name, and its central forecasts in a sentence."""
        series = self._risk.drop_duplicates(["indicator", "country"])
        return [
            (
                self._labels.indicators[name].title,
                self._outlook(name, series[series["indicator"] == name]),
            )
            for name in self._history.indicators
        ]

    def _outlook(self, indicator: str, rows: pd.DataFrame) -> str:
        def told(row: Any) -> str:
            place = self._labels.countries[row.country].text
            return f"{words.amount(row.median, self._history, indicator)} in {place}"

        whole = rows["country"].isin(self._aggregates)
        parts = list(map(told, rows[whole].itertuples()))
        ranked = list(map(told, rows[~whole].sort_values("median").itertuples()))
        parts += [f"from {ranked[0]} to {ranked[-1]}"] if len(ranked) > 1 else ranked
        is_quarterly = indicator in self._history._quarterly
        when = words.date_of(rows["date"].iloc[0], self._history, indicator)
        return "; ".join(parts) + f" ({when})" * is_quarterly + "."

    def _danger(self, row: Any) -> str:
        return f"{_SIDES[row.tail][0]} {self._labels.series(row.indicator, row.country).text}"

    def _others(self) -> str:
        others = self._risk.drop(self.lead.Index)
        raised = others[others["probability"].map(words.points) >= RAISED]
        if raised.empty:
            return "None is clearly above normal." if len(others) else ""
        named = [
            f"{self._danger(it)} ({words.odds(it.probability)})"
            for it in raised.head(_MOST_NAMED).itertuples()
        ]
        count = f"{len(raised)} of the other {len(others)} {'is' if len(raised) == 1 else 'are'}"
        lead_in = ", led by" if len(raised) > len(named) else ":"
        return f"{count} above normal{lead_in} {words.joined(named)}."

    def _changes(self) -> str:
        if (previous := self._contents.request.previous) is None:
            return ""
        rows = self._risk.dropna(subset="previous_probability")
        now, then = (rows[it].map(words.points) for it in ("probability", "previous_probability"))
        moves, sentences = (now - then).astype(int), []
        for verb, sign in (("rose", 1), ("fell", -1)):
            if len(moved := (sign * moves)[sign * moves >= changes.LEAST_POINTS]):
                row: Any = next(rows.loc[[moved.idxmax()]].itertuples())
                count = "One risk" if len(moved) == 1 else f"{len(moved)} risks"
                sentences.append(
                    f"{count} {verb}{':' if len(moved) == 1 else ', most of all'} "
                    f"{self._danger(row)}, from {words.odds(row.previous_probability)} to "
                    f"{words.odds(row.probability)}{self._because(row)}."
                )
        calm = (
            f"No risk has moved by {changes.LEAST_POINTS} points or more since the data to "
            f"{months.label(previous.last_date)}."
        )
        return " ".join(sentences) or calm * bool(len(rows))

    def _because(self, row: Any) -> str:
        if (news := self._contents.tables.get("news")) is None:
            return ""
        keys = {it: getattr(row, it) for it in ("horizon", "indicator", "country", "tail")}
        own = news.merge(pd.DataFrame([keys | {"figure": "probability"}]))
        return causes.because(own, self._history, self._labels)
