"""Time stamps as people and programs write them, to readings of a clock."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import TypeVar

from mgnode.forecast.spec import DateOrder
from mgnode.forecast.text import quote

DAY = 86_400

K = TypeVar("K")

# The first letters of the months in English, German, French, Spanish, Italian, Dutch and Portuguese.
_MONTH_NAMES = (
    "jan jän ene gen|feb fév fev|mar mär mrz mrt maa|apr avr abr|may mai mei mag|jun juin giu|"
    "jul juil lug|aug aoû ago|sep set|oct okt ott out|nov|dec dez déc dic"
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES.split("|"), 1) for name in names.split()}
_NAME = rf"(?:{'|'.join(_MONTHS)})[^\W\d_]{{0,7}}\.?"
_COMPACT = r"(?:19|20|21)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
_DATE = (
    r"\d{4}[-/.年] ?\d\d?[-/.月] ?\d\d?[日.]?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d(?!\d))"
    rf"|\d\d?(?:st|nd|rd|th|\.)?[-/ ]?{_NAME},?[-/ ]?(?:\d{{4}}|\d\d(?!\d))"
    rf"|{_NAME}[- ]\d\d?(?:st|nd|rd|th)?,?[- ]\d{{4}}|\d{{4}}[-/ ]{_NAME}[-/ ]\d\d?|{_COMPACT}"
)
_HALF = r" ?[ap]\.? ?m\.?"
_CLOCK = rf"\d\d?[:.h]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?(?:{_HALF}| uhr| ?h)?|\d\d?{_HALF}"
_OFFSET = r"[+-]\d\d?(?::?\d\d)?"
# "Z", "+02:00", "UTC+2", "CEST", and a name before an offset: "CEST+0200", "Europe/Berlin +02:00"
_NAMED_OFFSET = rf"(?:[a-z]{{3,5}}|[a-z]+/[a-z_]+) ?(?:(?:utc|gmt){_OFFSET}|[+-]\d\d:?\d\d|\+\d\d)"
_ZONE = rf"z|(?:utc|gmt)?{_OFFSET}|{_NAMED_OFFSET}|[a-z]{{3,4}}"
_TO = r" ?(?:-{1,2}|[–—/~]|to|bis) ?"


def _stamp(part: str, date_is: str) -> str:
    return (
        rf"(?:(?:[^\W\d_]{{2,10}}\.?,? )??(?P<{part}date>{_DATE})){date_is}"
        rf"(?:(?:,? (?:at |- )?|[t_:-])?(?P<{part}clock>{_CLOCK}|(?:\d\d){{1,3}})"
        rf"(?: ?\(?(?P<{part}zone>{_ZONE})\)?(?: ?[(\[][^)\]]+[)\]]| [a-z]{{3,4}})??)?)?"
    )


_STAMP = re.compile(rf"{_stamp('', '')}(?:{_TO}{_stamp('end', '?')})?", re.IGNORECASE)
CLOCK = re.compile(rf"(?=\d\d?(?::|h|{_HALF}))({_CLOCK})(?:{_TO}({_CLOCK}))?(?: ?(?:{_ZONE}))?", re.IGNORECASE)
_EPOCH = re.compile(r"(?:[1-4]\d{9}|[6-9]\d{8})(?:\d{3}){0,3}(?:[.,]\d+)?", re.ASCII)
_SERIAL = re.compile(r"[3-6]\d{4}(?:[.,]\d+)?", re.ASCII)  # A spreadsheet's count of days since 1900.
_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_ORDERS: dict[DateOrder, str] = {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"}


class BadStamp(ValueError):
    def __init__(self, problem: str, row: int) -> None:
        super().__init__(problem)
        self.row = row


@dataclass(frozen=True)
class Readings:
    """What a clock showed at each row, in seconds since 1970 on that clock, and what the cell said of its zone."""

    seconds: list[float]
    zones: list[str | None]


def tidy(cell: str) -> str:
    return " ".join(cell.split()).strip("'\"=").replace("−", "-")


def is_stamp(cell: str) -> bool:
    """Whether the cell is written as a date, with or without a time."""
    return len(cell) < 200 and _STAMP.fullmatch(tidy(cell)) is not None


def shape(text: str) -> bytes:
    """The text with zeros for its digits. A column has few shapes, and cells of one shape are read alike."""
    return text.encode(errors="replace").translate(_ZEROS)


def shape_decides(form: bytes) -> bool:
    """In 20260601 or an epoch, it is the digits that show a time."""
    return len(form) < 200 and b"00000" not in form.partition(b":00.")[0]


def is_counted(cell: str) -> bool:
    """Whether the cell is a number that could be a time, counted from 1970 or from 1900."""
    return bool(_EPOCH.fullmatch(tidy(cell)) or _SERIAL.fullmatch(tidy(cell)))


def read_stamps(cells: list[str], order: DateOrder | None) -> tuple[Readings, Readings | None]:
    """A column's times, and their ends if the cells are intervals. Raises BadStamp."""
    forms = set(shape("\0".join(cells)).decode().split("\0"))
    if any(tidy(form[:200]) != form for form in forms):
        cells = [tidy(cell[:200]) for cell in cells]
    cells = _space_intervals(cells)
    # Digits alone are a date (2026060110) only if they all are.
    if all(map(is_counted, cells)) and not all(map(_is_compact, cells)):
        counted = [_count(cell) for cell in cells]
        return Readings([seconds for seconds, _ in counted], [zone for _, zone in counted]), None
    dates, clocks, zones, end_dates, end_clocks, end_zones = _split(cells)
    days = _days(_first_rows(end_dates) | _first_rows(dates), order)
    seconds = _convert(_first_rows(end_clocks) | _first_rows(clocks), _seconds, "a time of day") | {None: 0.0}
    starts = [days[day] + seconds[clock] for day, clock in zip(dates, clocks, strict=True)]
    if not any(end_dates) and not any(end_clocks):
        return Readings(starts, zones), None
    ends = []
    for row, (day, clock) in enumerate(zip(end_dates, end_clocks, strict=True)):
        if not day and not clock:
            raise BadStamp(f"{quote(cells[row])} has no end, as the other rows do; add it", row)
        ends.append(days[day or dates[row]] + seconds[clock])
        if not day and ends[-1] <= starts[row] - 2 * 3600:  # Less than that is the clock going back.
            ends[-1] += DAY
    # "10:00 - 11:00 UTC" names the zone once.
    return (
        Readings(starts, [zone or other for zone, other in zip(zones, end_zones, strict=True)]),
        Readings(ends, [zone or other for zone, other in zip(end_zones, zones, strict=True)]),
    )


def _split(cells: list[str]) -> list[list[str | None]]:
    """The cells' dates, clocks and zones, and those of their ends. The pattern is matched once for each shape."""
    forms = shape("\0".join(cells)).split(b"\0")
    if not all(map(shape_decides, set(forms))):
        return list(map(list, zip(*(_match(cell, row).groups() for row, cell in enumerate(cells)), strict=True)))
    matches = {form: _match(cells[row], row) for form, row in _first_rows(forms).items()}
    cuts = {form: [slice(*match.span(k + 1)) for k in range(_STAMP.groups)] for form, match in matches.items()}
    by_row = [cuts[form] for form in forms]
    return [
        [cell[cut[group]] or None for cell, cut in zip(cells, by_row, strict=True)]
        if any(cut[group].start >= 0 for cut in cuts.values())
        else [None] * len(cells)
        for group in range(_STAMP.groups)
    ]


def _match(cell: str, row: int) -> re.Match[str]:
    if not (match := _STAMP.fullmatch(cell)):
        raise BadStamp(f"{quote(cell)} is not a time stamp; write it as 2026-06-01 10:00", row)
    return match


def _space_intervals(cells: list[str]) -> list[str]:
    """Tells "10:00-11:00" the interval from "10:00-11:00" the offset: an offset stays as the clock moves."""
    pattern = re.compile(r" (\d\d?:\d\d)((?: ?[A-Za-z]{3,4})?) ?-(\d\d?:\d\d)$")
    pairs = set()
    for cell in cells:
        if not (match := pattern.search(cell)):
            return cells
        pairs.add((match[1], match[3]))
    clocks, tails = map(set, zip(*pairs, strict=True))
    if len(tails) > 2 or (len(tails) == len(clocks) and tails & clocks):
        return [pattern.sub(r" \1\2 - \3", cell) for cell in cells]
    return cells


def _is_compact(cell: str) -> bool:
    return re.fullmatch(rf"{_COMPACT}(?:[01]\d|2[0-4])", cell) is not None


def _count(cell: str) -> tuple[float, str | None]:
    number = float(cell.replace(",", "."))
    if _SERIAL.fullmatch(cell):
        return round((number - 25_569) * DAY / 10) * 10, None  # The fraction of a day was rounded when it was saved.
    while number >= 5e9:
        number /= 1000
    return number, "Z"


def _first_rows(texts: Sequence[K | None]) -> dict[K, int]:
    if texts.count(None) == len(texts):
        return {}
    rows = dict(zip(reversed(texts), range(len(texts) - 1, -1, -1), strict=True))
    return {text: rows[text] for text in dict.fromkeys(texts) if text is not None}


def _convert(texts: dict[str, int], read: Callable[[str], float], what: str) -> dict[str | None, float]:
    values: dict[str | None, float] = {}
    for text, row in texts.items():
        try:
            values[text] = read(text)
        except (ValueError, KeyError):
            raise BadStamp(f"{quote(text)} is not {what}; correct it", row) from None
    return values


def _days(dates: dict[str, int], order: DateOrder | None) -> dict[str | None, float]:
    """Reads every date in each possible order, and takes the result if only one remains."""
    orders: list[DateOrder] = [order] if order else ["day-first", "month-first"]
    if not order and all(re.fullmatch(r"\d\d-\d\d-\d\d", text) for text in dates):
        orders.append("year-first")
    if not order and all("." in text for text in dates):
        orders = ["day-first"]  # No country writes the month first with dots.
    readings: dict[DateOrder, dict[str | None, float]] = {}
    failures = []
    for candidate in orders:
        try:
            what = f"a date from 1970 to 2199, with `date_order: {candidate}`"
            readings[candidate] = _convert(dates, _date_reader(_ORDERS[candidate]), what)
        except BadStamp as failure:
            failures.append(failure)
    if not readings:
        raise max(failures, key=lambda failure: failure.row)
    first, *others = readings.values()
    for text, row in dates.items():
        if any(other[text] != first[text] for other in others):
            raise BadStamp(f"the date {quote(text)} is ambiguous; set `date_order` to {' or '.join(readings)}", row)
    return first


def _date_reader(order: str) -> Callable[[str], float]:
    def read(text: str) -> float:
        numbers = re.findall(r"\d+", text)
        if name := re.search(r"[^\W\d_]{3,}", text.casefold()):
            year, day = numbers if len(numbers[0]) == 4 else reversed(numbers)
            numbers = [year, str(_MONTHS.get(name[0][:4]) or _MONTHS[name[0][:3]]), day]
        elif len(numbers) == 1:
            numbers = [text[:4], text[4:6], text[6:]]
        elif len(numbers[0]) != 4:
            numbers = [numbers[order.index(part)] for part in "ymd"]
        when = date(int(numbers[0]) + (2000 if len(numbers[0]) == 2 else 0), int(numbers[1]), int(numbers[2]))
        if not 1970 <= when.year < 2200:
            raise ValueError(text)
        return (when - date(1970, 1, 1)).days * DAY

    return read


def _seconds(clock: str) -> float:
    numbers = re.findall(r"\d\d" if clock.isdigit() else r"\d+", clock)
    hour, minute, second = (int(number) for number in [*numbers, "0", "0"][:3])
    if half := re.search(r"([ap])\.? ?m", clock.lower()):
        if hour > 12 and half[1] == "a":
            raise ValueError(clock)
        hour = hour % 12 + (12 if half[1] == "p" else 0)
    total = hour * 3600 + minute * 60 + second + (float(f"0.{numbers[3]}") if len(numbers) > 3 else 0)
    if minute > 59 or second > 60 or total > DAY:
        raise ValueError(clock)
    return total
