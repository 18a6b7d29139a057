"""Why the at-risk values have changed since the previous fit."""

from collections.abc import Container, Iterator
from dataclasses import dataclass, replace

import pandas as pd

from torch_qfavar.data.frames import series_name
from torch_qfavar.data.measures import as_percent, log_changes
from torch_qfavar.data.panel import Panel
from torch_qfavar.fit import Fit
from torch_qfavar.forecast.result import Forecast
from torch_qfavar.forecast.table import PathTable
from torch_qfavar.news.result import Change, News, largest_parts
from torch_qfavar.news.split import ESTIMATION, REVISIONS, Stages, stages
from torch_qfavar.news.vintages import check_comparable
from torch_qfavar.report import months, words
from torch_qfavar.report.labels import Labels
from torch_qfavar.report.outlook import SERIES
from torch_qfavar.report.percent import TWIN, with_twins
from torch_qfavar.report.units import Units

MOST_SHOWN = 3
_VALUES = ["value", "before", "after"]
_COLUMNS = ["date", "horizon", *SERIES, "tail", "figure", "source", *_VALUES]
_BARS = {
    REVISIONS: "Revised data",
    ESTIMATION: "Re-estimation",
    "other releases": "Other new data",
}
_NEWS = "new data"
_MOST = 0.75
_MINOR = 0.25  # a sentence leaves out a cause smaller than this share of the largest


@dataclass(frozen=True, eq=False)
class Causes:
    """All that the previous fit has to give, so that it need not stay in memory."""

    stages: dict[int, Stages]
    before: PathTable
    left_out: list[str]  # a cumulative change starts anew with each release

    @classmethod
    def of(
        cls, previous: Fit, shown: Forecast, panel: Panel, units: Units, horizons: list[int]
    ) -> "Causes":
        """`shown` is what its own report forecast, which may stop short of today's last date."""
        check_comparable(previous.panel, panel)
        passed = panel.dates[-1].ordinal - previous.panel.dates[-1].ordinal
        measures = {name: it for name, it in units.drawn.items() if it != "cumulative"}
        if (last := months.reach(panel, horizons[-1]) + passed) > shown._table.horizons[-1]:
            shown = previous.forecast(last, method="simulate", measure=measures or None)
        found = stages(
            previous._posterior, panel, [0, *horizons], measures, previous._posterior.seed(None)
        )
        return cls(found, shown._whole, [name for name in units.drawn if name not in measures])

    def table(self, forecast: Forecast, thresholds: pd.DataFrame, units: Units) -> pd.DataFrame:
        """The parts of each at-risk value and probability. Horizon 0 has the nowcasts' values."""
        parts, tails = [], thresholds[~thresholds["indicator"].isin(self.left_out)]
        differ = (tails["threshold"] != tails["map_threshold"]).any()
        for horizon, found in self.stages.items():
            rows = tails[tails["horizon"] == (horizon or tails["horizon"].min())]
            change = Change.of(found, self.before, forecast._whole, horizon)
            frames = [_at_risk(change, rows)]
            for kind in ("", "map_")[: 1 + differ] if horizon else ():
                frames += _probabilities(change, rows, kind)
            if units.converted:
                published = [_at_risk(_in_percent(change, units), rows), *frames[1:]]
                frames = [with_twins(*it, _VALUES) for it in zip(frames, published, strict=True)]
            twins = [it + TWIN for it in _VALUES if units.converted]
            parts += [it.assign(horizon=horizon)[_COLUMNS + twins] for it in frames]
        return pd.concat(parts, ignore_index=True)


def _at_risk(change: Change, rows: pd.DataFrame) -> pd.DataFrame:
    news = News.of_quantiles(change, tuple(rows["quantile"].unique()) or (0.5,))
    return news.to_frame().merge(rows[[*SERIES, "quantile", "tail"]]).assign(figure="at_risk")


def _probabilities(change: Change, rows: pd.DataFrame, kind: str) -> Iterator[pd.DataFrame]:
    for tail, own in rows.groupby("tail"):
        names = map(series_name, own["indicator"], own["country"])
        edges = dict(zip(names, own[f"{kind}threshold"], strict=True))
        side = {"above" if tail == "upper" else "below": edges}
        chance = News.of_quantiles(change, (0.5,)).probability(**side)
        yield chance.to_frame().assign(figure=f"{kind}probability", tail=tail)


def _in_percent(change: Change, units: Units) -> Change:
    """Parts in logs do not convert one by one, so the paths are converted and split anew."""
    logs = log_changes(units.fitted, units.drawn)[units.fitted.present][:, None]
    sources, *paths, rebasing = change.stages
    found = Stages._make([sources, *(as_percent(it, logs) for it in paths), rebasing])
    before, after = (as_percent(it, logs) for it in (change.before, change.after))
    return replace(change, stages=found, before=before, after=after)


def waterfalls(
    table: pd.DataFrame, history: Panel, views: pd.DataFrame, labels: Labels
) -> list[dict]:
    """One for each at-risk value, the largest change first, in its series' standard deviations."""
    found, spreads = [], history.to_frame().std()
    places = {(it.indicator, it.tail): it.Index for it in views.itertuples()}
    for (indicator, country, tail, horizon), both in table.groupby([*SERIES, "tail", "horizon"]):
        if (rows := both[both["figure"] == "at_risk"]).empty:
            continue
        date, before, after = rows.iloc[0][["date", "before", "after"]]
        when, parts = words.date_of(date, history, indicator), largest_parts(rows)
        found.append(
            {
                "row": places[indicator, tail],
                "column": history.countries.index(country),
                "horizon": int(horizon),
                "size": float(abs(after - before) / spreads[series_name(indicator, country)]),
                "title": f"{labels.series(indicator, country).title}, {when}",
                "sentence": sentence(both, history, labels),
                "before": float(f"{before:.6g}"),
                "parts": [
                    [_BARS.get(name) or labels.listed(name), float(f"{value:.6g}")]
                    for name, value in parts.items()
                ],
            }
        )
    return sorted(found, key=lambda it: -it["size"])


def largest(waterfalls: list[dict], horizons: Container[int]) -> list[int]:
    """The places of the first few at these horizons: for other indicators where possible, or else
    for other countries."""
    by_row, by_series = dict[int, int](), dict[tuple[int, int], int]()
    for place, it in enumerate(waterfalls):
        if it["horizon"] in horizons:
            by_row.setdefault(it["row"], place)
            by_series.setdefault((it["row"], it["column"]), place)
    return sorted([*dict.fromkeys([*by_row.values(), *by_series.values()])][:MOST_SHOWN])


def in_words(rows: pd.DataFrame, panel: Panel, labels: Labels) -> pd.Series:
    """One figure's parts. An indicator's releases are one cause, unless one makes up most of it."""
    parts = rows.set_index("source")["value"]
    owners = {series_name(i, j): i for i in panel.indicators for j in panel.countries}
    found = {"revised data": parts.iloc[-2], "re-estimating the model": parts.iloc[-1]}
    for name, own in parts.iloc[:-2].groupby(lambda source: owners.get(source, source)):
        first = own.abs().idxmax()
        alone = abs(own[first]) >= _MOST * own.abs().sum()
        source, size = (first, own[first]) if alone else (name, own.sum())
        found[f"{_NEWS} on {labels.source(source).text}"] = size
    return pd.Series(found)


def sentence(both: pd.DataFrame, history: Panel, labels: Labels) -> str:
    """It says first which way the risk went, since a value that rises can be either. `both` has
    the parts of a series' at-risk value and of its probability."""
    rows, chances = (both[both["figure"] == it] for it in ("at_risk", "probability"))
    row = rows.iloc[0]
    indicator, change = row["indicator"], row["after"] - row["before"]
    before, after = (words.amount(row[it], history, indicator) for it in ("before", "after"))
    side = "high" if row["tail"] == "upper" else "low"
    risk = f"The risk of {side} {labels.series(indicator, row['country']).text}"
    case = f"The bad case for {words.date_of(row['date'], history, indicator)}"
    is_worse, why = (change > 0) == (side == "high"), because(rows, history, labels)
    values = f"is still {after}" if before == after else f"is now {after}, against {before} before"
    then, now = chances.iloc[0][["before", "after"]] if len(chances) else (0, 0)
    points = words.points(now) - words.points(then)
    # The heat map's arrow shows the probability, which need not move with the bad case.
    if abs(points) >= words.LEAST_POINTS and (before == after or (points > 0) != is_worse):
        return (
            f"{risk} has changed shape. {case} {values}. Yet the chance of a bad "
            f"outcome has {'risen' if points > 0 else 'fallen'} from {words.odds(then)} to "
            f"{words.odds(now)}."
        )
    moved = "is unchanged" if before == after else f"has {'risen' if is_worse else 'eased'}{why}"
    return f"{risk} {moved}. {case} {values}."


def because(rows: pd.DataFrame, history: Panel, labels: Labels) -> str:
    """A clause with the one or two largest causes that pushed the way the figure went."""
    parts = in_words(rows, history, labels)
    causes = parts[parts * rows["value"].sum() > 0].abs().sort_values(ascending=False)
    main = list(causes[causes >= _MINOR * causes.max()].index[:2])
    if len(main) == 2 and all(it.startswith(_NEWS) for it in main):
        main[1] = main[1].removeprefix(f"{_NEWS} ")
    return f", mainly through {' and '.join(main)}" if main else ""
