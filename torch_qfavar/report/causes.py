"""Why the at-risk values have changed since the previous fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from torch_qfavar.data.frames import series_name
from torch_qfavar.data.panel import Panel
from torch_qfavar.fit import Fit
from torch_qfavar.forecast.result import Forecast
from torch_qfavar.forecast.table import PathTable
from torch_qfavar.news.result import Change, News, largest_parts
from torch_qfavar.news.split import Stages, stages
from torch_qfavar.news.vintages import check_comparable
from torch_qfavar.report import months
from torch_qfavar.report.outlook import SERIES
from torch_qfavar.report.units import Units

MOST_SHOWN = 3
_COLUMNS = ["date", "horizon", *SERIES, "tail", "figure", "source", "value", "before", "after"]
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
        """`shown` is what its own report forecast. The horizons that reaches are explained."""
        check_comparable(previous.panel, panel)
        passed = panel.dates[-1].ordinal - previous.panel.dates[-1].ordinal
        measures = {name: it for name, it in units.drawn.items() if it != "cumulative"}
        reached = [
            it for it in horizons if months.reach(panel, it) + passed <= shown._table.horizons[-1]
        ]
        if not reached:
            reached, last = horizons, months.reach(panel, horizons[-1]) + passed
            shown = previous.forecast(last, method="simulate", measure=measures or None)
        found = stages(
            previous._posterior, panel, [0, *reached], measures, previous._posterior.seed(None)
        )
        return cls(found, shown._whole, [name for name in units.drawn if name not in measures])

    def table(self, forecast: Forecast, thresholds: pd.DataFrame) -> pd.DataFrame:
        """The parts of each at-risk value and probability. Horizon 0 has the nowcasts' values."""
        parts, tails = [], thresholds[~thresholds["indicator"].isin(self.left_out)]
        for horizon, found in self.stages.items():
            rows = tails[tails["horizon"] == (horizon or tails["horizon"].min())]
            change = Change.of(found, self.before, forecast._whole, horizon)
            news = News.of_quantiles(change, tuple(rows["quantile"].unique()) or (0.5,))
            frames = [
                news.to_frame().merge(rows[[*SERIES, "quantile", "tail"]]).assign(figure="at_risk")
            ]
            for tail, own in rows.groupby("tail") if horizon else ():
                edges = dict(
                    zip(
                        map(series_name, own["indicator"], own["country"]),
                        own["threshold"],
                        strict=True,
                    )
                )
                chance = news.probability(**{"above" if tail == "upper" else "below": edges})
                frames.append(chance.to_frame().assign(figure="probability", tail=tail))
            parts += [it.assign(horizon=horizon)[_COLUMNS] for it in frames]
        return pd.concat(parts, ignore_index=True)


def waterfalls(table: pd.DataFrame, history: Panel, views: pd.DataFrame) -> list[dict]:
    """One for each at-risk value, the largest change first, in its series' standard deviations."""
    found, spreads = [], history.to_frame().std()
    places = {(it.indicator, it.tail): it.Index for it in views.itertuples()}
    for (indicator, country, tail, horizon), rows in table[table["figure"] == "at_risk"].groupby(
        [*SERIES, "tail", "horizon"]
    ):
        parts, (date, before, after) = (
            largest_parts(rows),
            rows.iloc[0][["date", "before", "after"]],
        )
        spread = spreads[series_name(indicator, country)]
        when = date.asfreq("Q") if indicator in history._quarterly else date
        name = views.at[places[indicator, tail], "name"]
        subject = f"{name} at risk in {country} for {months.label(when)}"
        decimals = int(max(0, 2 - np.floor(np.log10(3 * spread))))
        found.append(
            {
                "row": places[indicator, tail],
                "column": history.countries.index(country),
                "horizon": int(horizon),
                "size": float(abs(after - before) / spread),
                "title": subject,
                "sentence": _sentence(
                    subject,
                    before,
                    after,
                    in_words(rows, history),
                    history.units.get(indicator),
                    decimals,
                ),
                "decimals": decimals,
                "before": float(f"{before:.6g}"),
                "parts": [[name, float(f"{value:.6g}")] for name, value in parts.items()],
            }
        )
    return sorted(found, key=lambda it: -it["size"])


def largest(waterfalls: list[dict]) -> list[int]:
    """The places of the first few: for other indicators where possible, or else other countries."""
    by_row, by_series = dict[int, int](), dict[tuple[int, int], int]()
    for place, it in enumerate(waterfalls):
        by_row.setdefault(it["row"], place)
        by_series.setdefault((it["row"], it["column"]), place)
    return sorted([*dict.fromkeys([*by_row.values(), *by_series.values()])][:MOST_SHOWN])


def in_words(rows: pd.DataFrame, panel: Panel) -> pd.Series:
    """One figure's parts. An indicator's releases are one cause, unless one makes up most of it."""
    parts = rows.set_index("source")["value"]
    owners = {series_name(i, j): i for i in panel.indicators for j in panel.countries}
    found = {"revised data": parts.iloc[-2], "re-estimation": parts.iloc[-1]}
    for name, own in parts.iloc[:-2].groupby(lambda source: owners.get(source, source)):
        first = own.abs().idxmax()
        if abs(own[first]) >= _MOST * own.abs().sum():
            found[f"the release of {first}"] = own[first]
        else:
            found[f"the releases of {name}"] = own.sum()
    return pd.Series(found)


def _sentence(
    subject: str, before: float, after: float, parts: pd.Series, unit: str | None, decimals: int
) -> str:
    def number(value: float, sign: str = "") -> str:
        return f"{value:{sign}z.{decimals}f}".replace("-", "−")

    unit = f" ({unit})" if unit else ""
    if number(before) == number(after):
        return f"{subject} stayed at {number(after)}{unit}."
    causes = parts[parts * (after - before) > 0].sort_values(key=abs, ascending=False)
    main = causes[causes.abs() >= _MINOR * causes.abs().max()].iloc[:2]
    listed = [f"{name} ({number(it, '+')})" for name, it in main.items()]
    because = f", mainly through {' and '.join(listed)}" if listed else ""
    moved = "rose" if after > before else "fell"
    change = f"{moved} from {number(before)} to {number(after)}{unit}"
    return f"{subject} {change}{because}."
