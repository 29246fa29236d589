"""Tables with the times across the top, turned into one row for each time."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from mgnode.errors import InputError
from mgnode.forecast.providers import RecordFormat
from mgnode.forecast.stamps import CLOCK, is_stamp, tidy
from mgnode.forecast.table import Layout, Row, Table
from mgnode.forecast.text import quote

# "00:30", "0:00 - 0:30 (kWh)", "H7", "Hour Ending 07"
_HEADING = re.compile(
    r"(?P<before>\D*)(?P<time>\d\d?(?::\d\d){0,2}(?: ?[ap]m)?(?: ?[-–] ?\d\d?(?::\d\d){1,2}(?: ?[ap]m)?)?|\d{3,4})"
    r"(?P<after>\D*)",
    re.IGNORECASE,
)
_FEWEST_CLOCKS = 4
PERIODS_A_DAY = {23, 24, 25, 46, 48, 50, 92, 96, 100, 288}


def stamps_across(layout: Layout, rows: Iterable[Row], first: int, *, finished: bool) -> Table:
    """The headers from column `first` on are time stamps. `finished`: the text ends with a line break."""
    names = layout.names if any(layout.names[-1:]) else layout.names[:-1]

    def long_rows() -> Iterator[Row]:
        line, cells = 0, names
        for line, cells in rows:
            if any(cell.strip() for cell in cells[len(names) :]):
                raise InputError(f"{layout.file}:{line}: more cells than there are times above; correct the row")
            for time, value in zip(names[first:], cells[first:], strict=False):
                yield line, [*cells[:first], time, value]
        if not finished and len(cells) < len(names):
            raise InputError(f"{layout.file}:{line}: the last row is cut off; complete or remove it")

    notes = "\n".join([layout.notes, *names[:first]])
    table = Table(replace(layout, names=[*names[:first], "time", "value"], notes=notes, value=first + 1), long_rows())
    if not table.lines:
        raise table.error("found times but no values below them; check the quotes")
    return table


def days_across(table: Table) -> Table | None:
    """If each row is a day, and the headers are its times or the numbers of its periods."""
    groups: dict[tuple[str, str], dict[int, str]] = {}
    for column, name in enumerate(table.names):
        if match := _HEADING.fullmatch(name):
            groups.setdefault((match["before"], match["after"]), {})[column] = match["time"]
    (before, after), times = max(groups.items(), key=lambda group: len(group[1]), default=(("", ""), {}))
    if len(times) in PERIODS_A_DAY:  # "0030" is 00:30, where so many columns cannot be years or meters.
        times = {column: re.sub(r"^([01]\d|2[0-4])(00|15|30|45)$", r"\1:\2", time) for column, time in times.items()}
    headings = list(times.values())
    if len(headings) >= _FEWEST_CLOCKS and all(map(CLOCK.fullmatch, headings)):
        name = "time"
        if re.fullmatch(r"0?0:00(:00)?|12(:00)? ?am", headings[-1], re.IGNORECASE):  # The midnight that ends the day.
            times[max(times)] = "24:00"
    elif _count_periods(headings):
        name = "hour" if len(headings) <= 25 else "period"
    else:
        return None
    others = [column for column in range(len(table.names)) if column not in times]
    dates = [cell for column in others for cell in table.sample(column)[:1] if is_stamp(cell)]
    if not dates or any(re.search(r"[1-9]\d?:\d\d", date) for date in dates):
        return None

    def long_rows() -> Iterator[Row]:
        for line, *cells in zip(table.lines, *map(table.cells, range(len(table.names))), strict=True):
            # "2026-06-15 00:00" is that day. Columns for the longest day of the year are empty on the others.
            labels = [re.sub(r"[ T]0?0:00(:00)?$", "", tidy(cells[column])) for column in others]
            last = max((column for column in times if cells[column].strip()), default=-1)
            yield from ((line, [*labels, time, cells[column]]) for column, time in times.items() if column <= last)

    words = f"{before} {after}".strip()
    names = [*(table.names[column] for column in others), f"{name} {words}".strip(), f"value {words}".strip()]
    # A header such as "Total (kWh)" may be all that is said of the unit.
    notes = "\n".join([table.layout.notes, *names[:-2]])
    long = Table(replace(table.layout, names=names, stacked={}, notes=notes, value=len(names) - 1), long_rows())
    return long if long.lines else None


def _count_periods(headings: list[str]) -> bool:
    if len(headings) not in PERIODS_A_DAY or not all(map(str.isdecimal, headings)):
        return False
    return list(map(int, headings)) in (list(range(len(headings))), list(range(1, len(headings) + 1)))


def read_records(text: str, file: str, form: RecordFormat) -> Table:
    """A file in which the days stand under lines that describe them."""
    names = [*form.labels, "start", "length", "value"]
    return Table(Layout(file, names, decimal_point=True, value=len(names) - 1), _periods(text, file, form))


def _periods(text: str, file: str, form: RecordFormat) -> Iterator[Row]:
    labels: list[str] = []
    day: list[Row] = []
    minutes, days = 0, 0
    for line, content in enumerate(text.split("\n"), 1):
        kind, *_ = cells = [cell.strip() for cell in content.split(",")]
        try:
            if kind == form.heading:
                labels, minutes = [cells[field] for field in form.labels.values()], int(cells[form.minutes])
            elif kind == form.day:
                yield from day
                day, days = [(line, [*labels, *period]) for period in _day(cells, minutes, form)], days + 1
            elif kind == form.event and cells[3].startswith(form.void):
                for _, period in day[int(cells[1]) - 1 : int(cells[2])]:
                    period[-1] = ""
        except (IndexError, ValueError):
            raise InputError(
                f"{file}:{line}: this {quote(kind)} record is incomplete, or does not fit the {quote(form.heading)} "
                "record above it; correct it, or see if the file is cut off"
            ) from None
    if not days:
        raise InputError(f"{file}: found no {quote(form.day)} record with a day's values; export the file again")
    yield from day


def _day(cells: list[str], minutes: int, form: RecordFormat) -> list[list[str]]:
    if minutes <= 0 or 1440 % minutes or not cells[2 + 1440 // minutes][:1].isalpha():
        raise ValueError
    *values, quality = cells[2 : 3 + 1440 // minutes]
    if any(value[:1].isalpha() for value in values):
        raise ValueError
    return [
        [f"{cells[1]}T{start // 60:02}:{start % 60:02}{form.offset}", f"PT{minutes}M", value * (quality != form.void)]
        for start, value in zip(range(0, 1440, minutes), values, strict=True)
    ]
