"""CSV and its relatives. The time stamps show the separator and where the rows begin and end."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, dropwhile, islice, pairwise

from mgnode.errors import InputError
from mgnode.forecast.amounts import is_amount, is_blank
from mgnode.forecast.headers import DAMAGED_STAMP, read_header
from mgnode.forecast.stamps import is_counted, is_stamp, shape, shape_decides
from mgnode.forecast.table import Layout, Row, Table, check_extent, fold
from mgnode.forecast.text import quote
from mgnode.forecast.wide import stamps_across

HEAD_LINES = 300

_SEPARATORS = ("\t", ";", "|", ",", " ")
_COMMENT = re.compile(r"\s*(#|//)")
_RULE = re.compile(r"[-=_*:+\s]*")
# Spaces part columns, except before a time of day, an offset or a unit.
_SPACES = re.compile(r" {2,}| (?!\d\d?:\d\d|[(\[]|[AP]M\b|UTC\b|[+-]\d\d:?\d\d )")
# A spreadsheet that took each line for one cell saves it as "10:00,""41.2""", perhaps with empty cells after it.
_WRAPPED = re.compile(r'^"((?:[^"\n]|"")*+)"[;,\t]*$', re.MULTILINE)


def read_delimited(text: str, file: str) -> Table:
    breaks = text.count("\n")
    check_extent(file, breaks, 1)
    if _is_wrapped(head := _head(text)):
        text = _WRAPPED.sub(lambda match: match[1].replace('""', '"'), text)
        head = _head(text)
    if across := _find_stamps_across(head):
        separator, line, column = across
        rows: Iterator[Row] = dropwhile(lambda row: row[0] < line, _rows(_lines(text), separator, file))
        names = [cell.strip() for cell in next(rows, (0, []))[1]]
        layout = Layout(file, names, notes=_notes(head[: line - 1]), decimal_point=separator == ",")
        return stamps_across(layout, rows, column, finished=text.endswith("\n"))
    separator, anchor = _find_times(head, file)
    rows = _rows(_lines(text), separator, file)
    preamble, first = _skip_preamble(rows, anchor, file)
    above = head[: first[0][0] - 1]
    width = max(len(cells) for _, cells in first)
    header = read_header(preamble, anchor, width, file)
    if header.line is None and above and _COMMENT.match(above[-1]):  # As numpy writes it: "# time,load".
        cells = next(_split([above[-1].lstrip("#/ ")], separator))[1]
        header = read_header([(len(above), cells)] if len(cells) == width else [], anchor, width, file)
    if header.line and separator == " " and len(header.names) != width:
        raise InputError(
            f"{file}:{header.line}: the header does not line up with the rows; separate columns with commas"
        )
    layout = Layout(file, header.names, header.units, header.stacked, decimal_point=separator == ",")
    unfinished = None if text.endswith("\n") else breaks + 1
    table = Table(layout, _body(chain(first, rows), layout, anchor, unfinished))
    below = min(breaks + 1 - table.lines[-1], HEAD_LINES)
    footer = text[-100_000:].split("\n")[-below:] if below else []
    titles = [
        content
        for line, content in enumerate(above, 1)
        if line != header.line and not (header.units and line > (header.line or 0))
    ]
    table.layout = replace(layout, title=_notes(titles), notes=_notes(titles + footer))
    return table


def _head(text: str) -> list[str]:
    # A line that is long enough to be cut here is over the limit of columns anyway.
    return [line[:100_000] for line in islice(_lines(text), HEAD_LINES)]


def _notes(lines: list[str]) -> str:
    return "\n".join(line[:1000] for line in lines)


def _is_wrapped(head: list[str]) -> bool:
    content = [line for line in head if line.strip()]
    inner = [match[1] for line in content if (match := _WRAPPED.match(line))]
    return 2 * sum(bool(re.search(r"[,;|\t]", line)) and not is_stamp(line) for line in inner) > len(content)


def _find_stamps_across(head: list[str]) -> tuple[str, int, int] | None:
    """The separator, the line and the first column of a header of time stamps that has numbers below it."""
    content = [(line, text) for line, text in enumerate(head[:30], 1) if text.strip() and not _COMMENT.match(text)]
    for (line, upper), (_, lower) in pairwise(content):
        for separator in filter(upper.__contains__, _SEPARATORS[:-1]):
            names, cells = (next(_split([text[:3000]], separator))[1][:20] for text in (upper, lower))
            if len(upper) > 3000 or not names[-1].strip():
                names.pop()
            if not names or not is_stamp(names[-1]):
                continue
            first = next(column for column, name in enumerate(names) if is_stamp(name))
            values = [cell for cell in cells[first : len(names)] if not is_blank(cell)]
            stamps = len(names) - first > 1 and all(map(is_stamp, names[first:]))
            if stamps and values and all(map(is_amount, values)) and not any(map(is_stamp, cells)):
                return separator, line, first
    return None


def _lines(text: str) -> Iterator[str]:
    """One at a time, so that a large file is not in memory once more."""
    return (match[0] for match in re.finditer(r"^.*", text, re.MULTILINE))


def _split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        lines, separator = (_SPACES.sub("\t", line.strip()) for line in lines), "\t"
    remaining, line = iter(lines), 1
    for text in remaining:
        if '"' in text:
            # The reader takes as many further lines as a quoted cell spans.
            ended = (f"{part}\n" for part in chain([text], remaining))
            reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
            yield line, next(reader)
            line += reader.line_num
        else:  # Splitting takes a third of the reader's time.
            yield line, text.split(separator) if text else []
            line += 1


def _rows(lines: Iterable[str], separator: str, file: str) -> Iterator[Row]:
    """The rows that have any content. Comments go first, because a quote in one would swallow the rows below."""
    line, cells = 0, [""]
    try:
        # The empty line that is added comes back as an empty row, unless a quote is still open.
        for line, cells in _split(("" if _COMMENT.match(text) else text for text in chain(lines, [""])), separator):
            if cells and cells[-1].endswith("\n\n"):
                break
            if not all(map(_RULE.fullmatch, cells)):
                yield line, cells
    except csv.Error:
        raise InputError(f"{file}:{line + 1}: a cell is too long, or a quote is never closed; correct it") from None
    if cells:
        raise InputError(f"{file}:{line}: a quote is never closed; is the file cut off?")


def _is_time(cell: str) -> bool:
    return is_stamp(cell) or is_counted(cell)


def _find_times(head: list[str], file: str) -> tuple[str, int]:
    """The separator and the column that give the most time stamps beside another cell."""
    content = [line for line in head if line.strip() and not _COMMENT.match(line)]
    if not content:
        raise InputError(f"{file}: the file has no rows; add rows of a time and a value")
    votes: Counter[tuple[str, int]] = Counter()
    for separator in _SEPARATORS:
        for line in content:
            if separator not in line or (separator == " " and re.search(r"[;|\t]", line)):
                continue
            cells = next(_split([line], separator))[1][:20]
            dated = [column for column, cell in enumerate(cells) if is_stamp(cell)]
            counted = [column for column, cell in enumerate(cells) if is_counted(cell)]
            counted.sort(key=lambda column: not cells[column][:9].isdigit())
            if len(cells) > 1 and (found := dated or counted):
                # A number may be a value, a date with no number beside it may be in a title, and spaces are everywhere.
                signs = (bool(dated), sum(map(is_amount, cells)) > (not dated), separator != " ")
                votes[separator, found[0]] += 4 ** sum(signs)
    if not votes:
        index = head.index(content[min(1, len(content) - 1)])
        raise InputError(
            f"{file}:{index + 1}: found no row with a date, a time and a value, as in 2026-06-01 10:00,12.5; "
            f"this line is {quote(head[index])}"
        )
    return votes.most_common(1)[0][0]


def _skip_preamble(rows: Iterator[Row], anchor: int, file: str) -> tuple[list[Row], list[Row]]:
    """The rows above the data, and the first rows of data. A title may hold a date too, but stands alone."""
    head = list(islice(rows, HEAD_LINES))
    timed = [len(cells) > max(anchor, 1) and _is_time(cells[anchor]) for _, cells in head]
    for index, (_, cells) in enumerate(head):
        beside = cells[:anchor] + cells[anchor + 1 :]
        if timed[index] and (any(map(is_amount, beside)) or all(timed[index + 1 : index + 2])):
            return head[:index], head[index:]
    raise InputError(f"{file}: found no row with a time and a value; check the quotes above the first row")


def _body(rows: Iterable[Row], layout: Layout, anchor: int, unfinished: int | None) -> Iterator[Row]:
    """The rows of data, all of one width. Other rows are passed over only where they cannot be data."""
    width, header = len(layout.names), list(map(fold, layout.names))
    stray: str | None = None
    previous, usual = 0, None  # The width of the last row, and a shape that is sure to be a time.
    for line, cells in rows:
        time = cells[anchor].strip() if anchor < len(cells) else ""
        if (form := shape(time)) == usual:
            pass
        elif _is_time(time):
            usual = form if shape_decides(form) else None
        else:
            problem = f"{layout.file}:{line}: {quote(time)} is not a time stamp; correct or remove the row"
            if DAMAGED_STAMP.match(time):
                raise InputError(problem)
            remark = not any(cell.strip() for cell in cells[1:]) and not time[:1].isdigit()
            if not remark and list(map(fold, cells)) != header:
                stray = stray or problem  # It is a footer, unless data follows.
            continue
        if stray:
            raise InputError(stray)
        if line == unfinished and len(cells) < min(width, previous):
            raise InputError(f"{layout.file}:{line}: the last row is cut off; complete or remove it")
        previous = len(cells)
        if len(cells) != width:
            if any(cell.strip() and not _COMMENT.match(cell) for cell in cells[width:]):
                raise InputError(
                    f"{layout.file}:{line}: {len(cells)} cells where there are {width} columns; "
                    "name every column, and put quotes around a number that has a comma"
                )
            cells = (cells + [""] * width)[:width]
        yield line, cells
