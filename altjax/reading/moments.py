"""Dates, clock times and durations as people write them."""

import re
from collections.abc import Mapping
from datetime import datetime, timedelta

import numpy as np

from altjax.arrays import Floats
from altjax.data import headers, vocabulary
from altjax.data.column import Column, as_label
from altjax.reading import evidence

ORDERS = {"dmy": "the day is first", "mdy": "the month is first", "ymd": "the year is first"}
MONTH = rf"(?:{'|'.join(vocabulary.MONTHS)})[a-z]*\.?"
_CLOCK = r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)? ?(z|utc|[-+]\d\d:?\d\d)?"
_IN_ANY_ORDER = re.compile(r"(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d\d?)(?!\d)")
_DATE = (
    rf"\d{{4}}[-/.](\d{{1,2}}|{MONTH})[-/.]\d{{1,2}}|{_IN_ANY_ORDER.pattern}"
    rf"|\d{{1,2}}[-/ ]?{MONTH}[-/ ]?(\d{{4}}|\d\d)|{MONTH} \d{{1,2}},? \d{{4}}"
)
_MOMENT = re.compile(rf"({_DATE})([ t,]+{_CLOCK})?|{_CLOCK}", re.IGNORECASE)
_DURATION = re.compile(
    r"(?:(\d+) days?,? )?(\d+):(\d\d):(\d\d(?:\.\d+)?)|(\d+) (nano|micro|milli)seconds"
)
_EPOCH = datetime(2000, 1, 1)
_DAY_ZERO = datetime(1899, 12, 30)
"""The date from which spreadsheets count their days."""


def has_date(text: str) -> bool:
    """Whether the text begins with a date, and is not only a clock time."""
    return re.match(_DATE, text, re.IGNORECASE) is not None


def as_hours(column: Column) -> Column | None:
    """A column of durations such as `31:15:00`, as a spreadsheet or a DataFrame holds them."""
    hours = {}
    for text in filter(None, column.texts):
        if not (found := _DURATION.fullmatch(text)):
            return None
        days, whole, minutes, seconds, ticks = (float(each or 0) for each in found.groups()[:5])
        seconds += ticks * {"nano": 1e-9, "micro": 1e-6}.get(found[6], 1e-3)
        hours[text] = 24 * days + whole + minutes / 60 + seconds / 3600
    if not hours or headers.time_unit(column.header) not in (None, "h"):
        return None
    header = column.header if headers.time_unit(column.header) else f"{column.header} (h)"
    return Column(header, [hours.get(cell, cell) for cell in column.raw().tolist()], column.rows)


def _holds_moments(column: Column) -> bool:
    texts = [text for text in column.texts[:50] if any(map(str.isdigit, text))]
    return 2 * sum(_MOMENT.fullmatch(text) is not None for text in texts) > len(texts)


def _as_dates(column: Column) -> Column:
    def date(number: float) -> str:
        if number > 1e7:
            return re.sub(r"(....)(..)(..)", r"\1-\2-\3", str(int(number)))
        if np.isnan(number):
            return ""
        return str(_DAY_ZERO + timedelta(seconds=round(number * 86_400)))

    return column.holding([*map(date, column.numbers())])


def found_in(columns: Mapping[str, Column]) -> dict[str, tuple[Column, list[str]]]:
    """The columns of dates or clock times, with `Start date` and `Start time` joined."""
    found: dict[str, tuple[Column, list[str]]] = {}
    for header, given in columns.items():
        column = _as_dates(given) if evidence.holds_numbered_dates(given) else given
        if not _holds_moments(column):
            continue
        stem = re.sub("date|time|day", "", headers.key(header))
        is_clock = not has_date(next(filter(_MOMENT.fullmatch, column.texts)))
        days = (h for h in found if re.sub("date|time|day", "", headers.key(h)) == stem)
        if is_clock and (day := next(days, None)):
            pairs = zip(found[day][0].raw(), column.raw(), strict=True)
            cells = [f"{as_label(a).removesuffix(' 00:00:00')} {b}".strip() for a, b in pairs]
            found[day] = (found[day][0].holding(cells), [day, header])
        else:
            found[header] = (column, [header])
    return found


def parsed(text: str, order: str) -> datetime | None:
    """The moment in the text, in UTC if it has a time zone. `order` is one of `ORDERS`."""
    from dateutil import parser

    if not _MOMENT.fullmatch(text):
        return None
    if found := _IN_ANY_ORDER.match(text):
        parts = dict(zip(order, found.groups(), strict=True))
        if len(parts["y"]) == 1 or len(parts["d"]) > 2:
            return None
        year = int(parts["y"])
        year += 0 if year > 99 else 1900 if year > 68 else 2000
        if int(parts["m"]) > 12:
            return None
        text = f"{year}-{parts['m']}-{parts['d']}{text[found.end() :]}"
    try:
        moment = parser.parse(text, default=_EPOCH, yearfirst=order == "ymd")
    except (ValueError, OverflowError):
        return None
    return moment.replace(tzinfo=None) - (moment.utcoffset() or timedelta())


def seconds(column: Column, order: str) -> Floats:
    """Each row's moment in seconds from a fixed one, or NaN."""
    labels, places = column.levels()
    moments = (parsed(label, order) for label in labels)
    return np.array([(x - _EPOCH).total_seconds() if x else np.nan for x in moments])[places]
