"""Which columns say when a row holds."""

import re
from dataclasses import dataclass, replace

from mgnode.forecast.durations import iso_seconds
from mgnode.forecast.spec import DateOrder, SeriesSpec
from mgnode.forecast.stamps import CLOCK, is_counted, is_stamp, tidy
from mgnode.forecast.table import Table, words
from mgnode.forecast.text import listing, quote

_START = {"start", "starts", "starting", "begin", "beginning", "from", "von", "ab", "beginn", "début", "van", "inicio"}
_END = {"end", "ends", "ending", "to", "until", "till", "stop", "bis", "ende", "fin", "tot", "endtime", "enddate"}
_END |= {"endzeit", "endzeitpunkt", "hasta"}
_TIME = re.compile(r"time|date|stamp|epoch|unix|zeit|datum|period|^(ts?|dt|index)$", re.IGNORECASE)
_HOUR = {"hour", "hr", "he", "stunde", "heure", "hora", "uur"}
_PERIOD = _HOUR | {"ora", "godzina", "time", "period", "periodo", "période", "periode", "interval", "sp", "ptu", "isp"}
_NUMBERED = re.compile(r"(?:[a-z]{1,2} ?)?([0-9]{1,3})", re.IGNORECASE)  # "7", "H07"
# The length of a period, by the last number of a day. A clock change adds or takes an hour.
_STEPS = {number: 3600 // n for n in (1, 2, 4, 12) for number in (23 * n, 24 * n - 1, 24 * n, 25 * n)}
_OPEN = re.compile(r"\D*|\W*(2[2-9]|[3-9]\d)\d\d-.*|.*[./]9999\b.*")  # "", "null", "9999-12-31", "31.12.9999"
_FORMATS: dict[str, DateOrder] = {r"dd\Wmm\Wyy": "day-first", r"mm\Wdd\Wyy": "month-first"}
_HEADER_ZONE = re.compile(r"(?<![a-z/])(?:utc|gmt)(?: ?([+-]\d\d?(?::?\d\d)?))?(?![a-z/])", re.IGNORECASE)


@dataclass(frozen=True)
class Numbering:
    """Rows that give their day, and the number of their period in it."""

    dates: list[str]
    numbers: list[int]
    step: int


@dataclass(frozen=True)
class TimeColumn:
    """Time stamps from one column, or put together from a date and a time of day."""

    columns: tuple[int, ...]
    header: str
    cells: list[str]
    numbering: Numbering | None = None

    @property
    def is_start(self) -> bool:
        return not _START.isdisjoint(words(self.header))

    @property
    def date_order(self) -> DateOrder | None:
        """The order that the header states, as in "Date (DD/MM/YYYY)"."""
        slashed = re.match(r"\d\d?[-/]", self.cells[0])
        return next((o for form, o in _FORMATS.items() if slashed and re.search(form, self.header.lower())), None)

    @property
    def is_end(self) -> bool:
        return not _END.isdisjoint(words(self.header)) and not self.is_start

    @property
    def zone(self) -> str | None:
        """The offset that the header states, as in "Time (UTC)"."""
        match = _HEADER_ZONE.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.header))
        return (match[1] or "UTC") if match else None


@dataclass(frozen=True)
class Axis:
    times: TimeColumn
    ends: TimeColumn | None
    durations: list[float] | None
    columns: frozenset[int]  # All that hold times, used or not: none of them is the value.


def is_open(cell: str) -> bool:
    """Whether a cell in a column of ends says that the period has none yet."""
    return _OPEN.fullmatch(cell) is not None


def find_axis(table: Table, spec: SeriesSpec) -> Axis:
    found = _time_columns(table)
    used = frozenset(column for candidate in found for column in candidate.columns)
    if spec.time_column is not None:
        column = table.find(spec.time_column, "time_column")
        named = [candidate for candidate in found if column in candidate.columns]
        found = named or [TimeColumn((column,), table.names[column], table.cells(column))]
        used |= {column}
    if not found:
        raise table.error("found no column of time stamps; set `time_column`")
    # A time that many rows share is their day, or when they were issued.
    variety = [len(set(candidate.cells)) for candidate in found]
    found = [candidate for candidate, count in zip(found, variety, strict=True) if 2 * count > max(variety)]
    starts, ends = [c for c in found if not c.is_end], [c for c in found if c.is_end]
    if len(starts) == 2 and not ends and _follows(*starts):
        starts, ends = starts[:1], starts[1:]
    times = _choose(table, starts or ends, spec)
    end = _choose(table, ends, spec) if starts and ends else None
    if end and not end.zone and times.zone:
        end = replace(end, header=times.header)
    return Axis(times, end, _durations(table), used)


def _follows(first: TimeColumn, second: TimeColumn) -> bool:
    """Whether the second column holds the ends of the first: each is the next row's start."""
    a, b = ([tidy(cell) for cell in column.cells[:50]] for column in (first, second))
    other_zone = first.zone != second.zone or "local" in words(first.header + " " + second.header)
    return not other_zone and len(a) > 1 and (a[1:] == b[:-1] or a[:-1] == b[1:])


def _choose(table: Table, found: list[TimeColumn], spec: SeriesSpec) -> TimeColumn:
    """Of several columns for the same thing, the one whose zone is certain."""
    local = [c for c in found if {"local", "lokal"} & set(words(c.header))]
    preferences = (
        [c for c in found if c.is_start],
        [c for c in found if c.zone or _has_offset(tidy(c.cells[0]))],
        [c for c in found if (c in local) != (spec.timezone in ("UTC", "Etc/UTC", None))],
    )
    for preferred in preferences:
        found = [candidate for candidate in found if candidate in preferred] or found
    # Columns that are written differently are taken for one time in two forms.
    rivals = [c for c in found[1:] if c.cells != found[0].cells and _form(c) == _form(found[0])]
    if rivals:
        labels = listing(table.label(candidate.columns[-1]) for candidate in found)
        raise table.error(f"several columns hold times; set `time_column` to one of {labels}")
    return found[0]


def _form(column: TimeColumn) -> str:
    return re.sub(r"\d+", "0", tidy(column.cells[0]))


def _has_offset(cell: str) -> bool:
    return re.search(r"\d:\d\d(\.\d+)? ?(Z|UTC|[+-]\d\d:?\d\d)$|^\d{9,19}(\.\d+)?$", cell) is not None


def _time_columns(table: Table) -> list[TimeColumn]:
    written: list[int] = []
    counted: list[int] = []
    clocks: list[int] = []
    for column, name in enumerate(table.names):
        sample = [tidy(cell) for cell in table.sample(column)[:5]]
        if _END.intersection(words(name)[-1:]):
            sample = [cell for cell in sample if not is_open(cell)]
            if not sample and len(table.lines) == 1:
                written.append(column)
        if not sample:
            continue
        if all(is_stamp(cell) or is_counted(cell) for cell in sample):
            (counted if all(re.fullmatch(r"\d+([.,]\d+)?", cell) for cell in sample) else written).append(column)
        elif all(CLOCK.fullmatch(_with_minutes(cell)) for cell in sample) or (
            _HOUR.intersection(words(name)[:1]) and all(map(_is_hour, sample))
        ):
            clocks.append(column)
    # A number is a time only under a header that says so, or for want of any other. A spreadsheet's count of
    # days comes last, because it looks like a load in watts.
    long = [column for column in counted if re.match(r"\d{8}", tidy(table.sample(column)[0]))]
    named = [c for c in counted if _TIME.search(table.names[c]) or (_START | _END).intersection(words(table.names[c]))]
    columns = sorted({*written, *set(long).intersection(named)}) or long[:1] or named or counted[:1]
    found = [TimeColumn((column,), _header(table, column), table.cells(column)) for column in columns]
    days = [c for c in found if not re.search(r"\d:\d|^\d{9}", c.cells[0]) and not (c.is_end and is_open(c.cells[0]))]
    if days and not clocks and 2 * len(set(days[0].cells)) <= len(days[0].cells):
        clocks = [column for column in range(len(table.names)) if _numbers_periods(table, column)][:1]
    if not days or not clocks:
        return found
    joined = [_join(table, days, clock) for clock in clocks]
    if len(joined) == 2 and len(days) == 1 and not joined[0].is_end and (joined[1].is_end or _follows(*joined)):
        # As one interval, an end at midnight falls on the next day.
        cells = [f"{start} - {tidy(end)}" for start, end in zip(joined[0].cells, table.cells(clocks[1]), strict=True)]
        joined = [TimeColumn((*joined[0].columns, clocks[1]), joined[0].header, cells)]
    return joined + [candidate for candidate in found if candidate not in days]


def _header(table: Table, column: int) -> str:
    return " ".join(table.layout.stacked.get(column) or (table.names[column], table.layout.units.get(column, "")))


def _numbers_periods(table: Table, column: int) -> bool:
    if _PERIOD.isdisjoint(words(table.names[column])):
        return False
    cells = set(map(tidy, set(table.cells(column))))
    return len(cells) > 4 and all(map(_NUMBERED.fullmatch, cells))


def _numbering(table: Table, column: int, dates: list[str], times: list[str]) -> Numbering | None:
    """For periods that are numbered, and for a clock that runs to 25:00."""
    if not {"25:00", "25:00:00"}.isdisjoint(times):
        times = [re.sub(r"(:00)+$", "", time) for time in times]
    matches = {time: _NUMBERED.fullmatch(time) for time in set(times)}
    if not all(matches.values()):
        return None
    numbers = [int(match[1]) for time in times if (match := matches[time])]
    hourly = max(numbers) <= 25 and not _HOUR.isdisjoint(words(table.names[column]))
    if not (step := 3600 if hourly else _STEPS.get(max(numbers))):
        raise table.error(
            f"the periods in column {quote(table.label(column))} are numbered up to {max(numbers)}, which does not "
            "show how long they are; give whole days, or times of day"
        )
    return Numbering(dates, numbers, step)


def _with_minutes(cell: str) -> str:
    """ "07 - 08" is the hour from 07:00 to 08:00."""
    match = re.fullmatch(r"([0-2]?[0-9]) ?[-–] ?([0-2]?[0-9])", cell)
    return f"{match[1]}:00 - {match[2]}:00" if match and (int(match[2]) - int(match[1])) % 24 == 1 else cell


def _is_hour(cell: str) -> bool:
    return re.fullmatch(r"[01]?\d|2[0-5]", cell) is not None


def _join(table: Table, days: list[TimeColumn], clock: int) -> TimeColumn:
    day = next((day for day in reversed(days) if day.columns[0] < clock), days[0])
    times = [tidy(cell) for cell in table.cells(clock)]
    if "" in times:
        raise table.error(f"no time of day in column {quote(table.label(clock))}; fill it in", times.index(""))
    dates = [re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", tidy(cell)) for cell in day.cells]
    numbering = _numbering(table, clock, dates, times)
    times = [f"{time}:00" if _is_hour(time) else _with_minutes(time) for time in times]
    cells = [f"{date} {time}" for date, time in zip(dates, times, strict=True)]
    return TimeColumn((*day.columns, clock), f"{day.header} {_header(table, clock)}", cells, numbering)


def _durations(table: Table) -> list[float] | None:
    """The rows' lengths, from a column such as "period": "PT30M"."""
    for column in range(len(table.names)):
        if any(map(iso_seconds, table.sample(column)[:1])):
            cells = table.cells(column)
            lengths = {cell: float(iso_seconds(cell) or 0) for cell in set(cells)}
            # A day is not always 24 hours, so longer rows are measured by the next.
            if min(lengths.values()) > 0 and max(lengths.values()) < 86_400:
                return [lengths[cell] for cell in cells]
    return None
