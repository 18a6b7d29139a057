"""The ways in which one date is written."""

import datetime
import re
from functools import lru_cache
from typing import Any, NamedTuple


class Date(NamedTuple):
    """A label's first day, and the period that it spells out: "Y", "Q", "M", or "D" for a day."""

    day: datetime.date
    freq: str


_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
)
_MONTHS = {"mrz": 3} | {
    spelling: number
    for language in _MONTH_NAMES
    for number, name in enumerate(language.split(), start=1)
    for spelling in (name, name[:3], name[:4])
    if spelling != "jui"  # juin or juillet
}
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
# A two-digit year is the latest that lies at most this far ahead.
_YEARS_AHEAD = 5

_YEAR = r"(?P<year>[12]\d{3})"
_ANY_YEAR = r"(?P<year>[12]\d{3}|\d\d)"
_NAME = r"(?P<month>[^\W\d_]{3,10})\.?"
_TIME = r"(?:[ T]\d\d?:\d\d[\d:.]* ?(?:[AP]M|Z|UTC|[+-]\d\d:?\d*)?)?"
_PATTERNS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_YEAR}(?:\.0| \[YR\d{{4}}\])?",
        rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_TIME}",
        rf"{_YEAR}(?:[-/:]|[-/:_ ]?M)(?P<month>\d\d?)",
        rf"{_YEAR}[-/:._ ]?Q(?P<quarter>[1-4])",
        rf"Q(?P<quarter>[1-4])[-/ ']*{_ANY_YEAR}",
        rf"(?P<quarter>[1-4])Q[-/ ']*{_ANY_YEAR}",
        rf"{_YEAR}[-/ ]?{_NAME}",
        rf"{_NAME}[-/ ,']*{_ANY_YEAR}",
        rf"(?P<month>\d\d?)[-/]{_YEAR}",
        rf"(?P<day>\d\d?)[-/. ]*{_NAME}[-/ ,]*{_ANY_YEAR}{_TIME}",
        rf"{_NAME} (?P<day>\d\d?),? {_YEAR}{_TIME}",
        rf"{_YEAR}M(?P<month>\d\d)D(?P<day>\d\d)",
        rf"{_YEAR}-?W(?P<week>\d\d)",
        r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)?",
        r"(?P<serial>[1-6]\d{4})(?:\.0+)?",
    )
]
_YEAR_LAST = re.compile(rf"(\d\d?)[-/.](\d\d?)[-/.]([12]\d{{3}}|\d\d){_TIME}", re.IGNORECASE)


def readings(label: Any) -> dict[str, Date]:
    """What a label can mean, by the order of its parts: "dmy", "mdy", "ymd", or "" if plain."""
    if isinstance(label, datetime.date):
        return {"": Date(datetime.date(label.year, label.month, label.day), "D")}
    text = str(label)
    return _readings(" ".join(text.split())) if len(text) < 60 else {}


def is_date(label: Any) -> bool:
    return bool(readings(label))


@lru_cache(maxsize=4096)
def _readings(text: str) -> dict[str, Date]:
    if match := _YEAR_LAST.fullmatch(text):
        first, second, last = match.groups()
        orders = {"dmy": (last, second, first), "mdy": (last, first, second)}
        if len(first) == len(last):
            orders["ymd"] = (first, second, last)
        found = {order: _date(*parts) for order, parts in orders.items()}
        return {order: date for order, date in found.items() if date}
    for pattern in _PATTERNS:
        if (match := pattern.fullmatch(text)) and (date := _date(**match.groupdict())):
            return {"": date}
    return {}


def _date(
    year: str = "",
    month: str = "",
    day: str = "",
    quarter: str = "",
    week: str = "",
    serial: str = "",
) -> Date | None:
    if serial:
        return Date(_EXCEL_EPOCH + datetime.timedelta(int(serial)), "D")
    number = int(year)
    if len(year) == 2:
        latest = datetime.date.today().year + _YEARS_AHEAD
        number = latest - (latest - number) % 100
    try:
        if week:  # a week belongs to the month of its Thursday
            return Date(datetime.date.fromisocalendar(number, int(week), 4), "D")
        if not month:
            first = datetime.date(number, 3 * int(quarter or 1) - 2, 1)
            return Date(first, "Q" if quarter else "Y")
        position = int(month) if month.isdigit() else _MONTHS.get(month.lower(), 0)
        return Date(datetime.date(number, position, int(day or 1)), "D" if day else "M")
    except ValueError:
        return None
