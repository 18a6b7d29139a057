"""The named events of a report: their chances, and the shocks that would bring them about."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import pandas as pd

from torch_qfavar.data.calendar.dates import PERIOD_NAMES
from torch_qfavar.data.measures import measured_panel
from torch_qfavar.errors import InputError
from torch_qfavar.evaluation.events import read_events
from torch_qfavar.forecast.events.rule import Rule
from torch_qfavar.forecast.result import Forecast
from torch_qfavar.report import words
from torch_qfavar.report.labels import Labels
from torch_qfavar.report.units import Units

MAX_EVENTS = 20


class NamedEvent(NamedTuple):
    arguments: dict[str, Any]  # of a forecast's `event`
    rule: Rule
    unit: str


def checked(given: Any, units: Units, horizon: int) -> dict[str, NamedEvent]:
    if isinstance(given, Mapping) and len(given) > MAX_EVENTS:
        raise InputError(f"There are {len(given):,} events; the limit is {MAX_EVENTS}.")
    panel, found = units.fitted, {}
    rules = read_events(given, panel, units.asked, units.percent)
    for (name, rule), arguments in zip(rules.items(), (given or {}).values(), strict=True):
        if not name.strip():
            raise InputError("Every event needs a name.")
        if rule.within > horizon:
            raise InputError(
                f"The event {name!r} looks {rule.within} periods ahead, and the report only "
                f"{horizon}. Raise horizon, or lower within."
            )
        if not len(rule.horizons(panel.dates[-1].ordinal)):
            raise InputError(f"The event {name!r} ends before its next value is due. Raise within.")
        unit = units.labels(measured_panel(panel, rule.measures), rule.measures)
        asked = {**arguments, "measure": rule.measure or "fitted"}
        found[name] = NamedEvent(asked, rule, unit.get(rule.indicator, ""))
    return found


def tables(
    events: Mapping[str, NamedEvent],
    forecast: Forecast,
    staff: Forecast | None,
    units: Units,
    labels: Labels,
) -> dict[str, pd.DataFrame]:
    """The forecasts are in the page's kind of change. A country has no causes if the event is
    too rare there, or too certain."""
    chances, causes = [], []
    for name, (arguments, rule, _) in events.items():
        event = forecast.event(**arguments)
        frame = event.to_frame().rename(columns={"value": "probability"})
        if staff is not None:
            frame["with_projection"] = staff.event(**arguments).to_frame()["value"]
        frame.insert(0, "event", name)
        subject = labels.indicators[rule.indicator].title
        chances.append(frame.assign(definition=f"{subject} {described(events[name], units)}"))
        for country in frame["country"]:
            with suppress(InputError):
                keys = {"event": name, "indicator": rule.indicator, "country": country}
                causes.append(pd.DataFrame(keys | dict(event.causes(country).to_frame())))
    found = {"events": chances, "event_causes": causes}
    return {name: pd.concat(it, ignore_index=True) for name, it in found.items() if it}


def described(event: NamedEvent, units: Units) -> str:
    """As "below 0% q/q for 2 quarters in a row, by 2025 Q4"."""
    arguments, rule, unit = event
    side, panel = "above" if rule.upper else "below", units.fitted
    edges = {*given.values()} if isinstance(given := arguments[side], Mapping) else {given}
    edge = (
        words.with_unit(words.typed(edges.pop()), unit)
        if len(edges) == 1
        else "each one's threshold"
    )
    period = PERIOD_NAMES[panel.periods_per_year // rule.interval]
    run = f" for {rule.in_a_row} {period}s in a row" if rule.in_a_row > 1 else f" in any {period}"
    last = panel.dates[-1] + int(rule.horizons(panel.dates[-1].ordinal)[-1])
    return f"{side} {edge}{run}, by {words.date_of(last, panel, rule.indicator)}"


def cause(shock: str, size: float, labels: Labels) -> str:
    """The words for a row of `Event.causes`."""
    name, _, where = shock.rpartition(", ")
    is_abroad = where in ("other countries", "single countries") and name in labels.indicators
    subject = labels.source(name if is_abroad else shock).text
    place = f" in {where}" if is_abroad else " everywhere" * (shock in labels.national)
    return f"{'Higher' if size > 0 else 'Lower'} {subject}{place}"
