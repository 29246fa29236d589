"""xlsx workbooks. Each sheet is written out as tab-separated text, and then read as any such file is."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, time, timedelta
from typing import Any

from mgnode.errors import InputError, need_extra
from mgnode.forecast.amounts import is_amount
from mgnode.forecast.delimited import read_delimited
from mgnode.forecast.stamps import is_counted, is_stamp
from mgnode.forecast.table import MAX_COLUMNS, Table, check_extent
from mgnode.forecast.text import printable

MAX_UNPACKED_BYTES = 200_000_000
MAX_RATIO = 100  # Real sheets pack to about a tenth. The ratio counts only above a megabyte.
MAX_PARTS = 2_000

_FORMAT_TEXT = re.compile(r'"([^"]+)"|\[\$([^-\]]+)')  # The kWh of 0.00 "kWh", and the € of [$€-407]0.00


def read_workbook(data: bytes, file: str) -> dict[str, Table | InputError]:
    """The visible sheets that have rows of data, by name. What the others say is added to their notes."""
    _check_archive(data, file)
    try:
        for module in ("openpyxl", "defusedxml"):  # openpyxl refuses XML entities only if it finds defusedxml.
            need_extra(module, "xlsx")
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    sheets = _sheets(data, file)
    with_data = [name for name, (lines, _) in sheets.items() if _has_data(lines)] or list(sheets)[:1]
    remarks = [line for name, (lines, _) in sheets.items() if name not in with_data for line in lines[:100]]
    found: dict[str, Table | InputError] = {}
    for name in with_data:
        lines, formats = sheets[name]
        try:
            table = read_delimited("\n".join(lines) + "\n", f"{file}[{printable(name)}]")
        except InputError as error:
            found[name] = error
            continue
        notes = "\n".join([table.layout.notes, name, *remarks, *(f"({text})" for text in formats)])
        table.layout = replace(table.layout, notes=notes, decimal_point=True, sections=(name,))
        found[name] = table
    if not found:
        raise InputError(f"{file}: the workbook has no visible sheet; add one with times and values")
    return found


def _check_archive(data: bytes, file: str) -> None:
    """The sizes that the archive declares can be trusted, as zipfile reads no further than that."""
    try:
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise InputError(f"{file}: this spreadsheet or ZIP archive is damaged or cut off; save it again") from None
    unpacked = sum(part.file_size for part in parts)
    if len(parts) > MAX_PARTS or unpacked > min(MAX_UNPACKED_BYTES, max(1_000_000, MAX_RATIO * len(data))):
        raise InputError(
            f"{file}: unpacks to {unpacked:,} bytes in {len(parts):,} parts, over the limit of "
            f"{MAX_UNPACKED_BYTES / 1e6:g} MB, {MAX_RATIO} times its size or {MAX_PARTS:,} parts; save it as CSV"
        )
    if not any(part.filename.startswith("xl/") and part.filename.endswith("workbook.xml") for part in parts):
        raise InputError(f"{file}: this is a ZIP archive, or a spreadsheet that is not xlsx; save it as CSV or xlsx")


def _sheets(data: bytes, file: str) -> dict[str, tuple[list[str], set[str]]]:
    import openpyxl

    sheets, cells = {}, 0
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            sheet: Any
            for sheet in book.worksheets:
                if sheet.sheet_state != "visible":
                    continue
                sheet.reset_dimensions()  # Some programs declare a wrong size.
                rows = []
                for row in sheet.iter_rows(values_only=True):
                    rows.append(row)
                    cells += max(len(row), 20)
                    check_extent(file, len(rows), cells // len(rows))
                sheets[sheet.title] = _lines(rows), _format_texts(sheet.iter_rows(max_row=50))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise InputError(
            f"{file}: this spreadsheet is damaged, or has XML entities ({type(error).__name__}); save it again"
        ) from None
    return sheets


def _format_texts(rows: Iterable[Iterable[Any]]) -> set[str]:
    """A number's format may show a unit that is in no cell."""
    formats = {cell.number_format for row in rows for cell in row if isinstance(cell.value, int | float)}
    return {"".join(match).strip() for text in formats for match in _FORMAT_TEXT.findall(text)}


def _lines(rows: list[tuple[object, ...]]) -> list[str]:
    """Midnight is written with its time only in a column that has other times of day."""
    timed = {k for row in rows for k, cell in enumerate(row) if isinstance(cell, datetime) and cell.time() != time()}
    texts = [[_text(cell, k in timed) for k, cell in enumerate(row[: MAX_COLUMNS + 1])] for row in rows]
    width = max(map(len, texts), default=0)
    return ["\t".join(row) + "\t" * (width - len(row)) if any(row) else "" for row in texts]


def _text(cell: object, timed: bool) -> str:
    if isinstance(cell, datetime) and cell.year <= 1900:  # A time of day of 24:00 or more.
        cell = cell - datetime(1899, 12, 31, tzinfo=cell.tzinfo)
    if isinstance(cell, time):
        cell = timedelta(hours=cell.hour, minutes=cell.minute, seconds=cell.second, microseconds=cell.microsecond)
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, datetime):  # A fraction of a day is seldom a whole second.
        return f"{cell + timedelta(seconds=0.5):%Y-%m-%d %H:%M:%S}" if timed else f"{cell:%Y-%m-%d}"
    return "" if cell is None else " ".join(str(cell).replace('"', "'").replace("\0", " ").split())


def _has_data(lines: list[str]) -> bool:
    """Whether two rows have a time and a number, or one has times across. A cover sheet may have a date too."""

    rows = 0
    for line in lines[:400]:
        cells = line.split("\t")[:30]
        times = [cell for cell in cells if is_stamp(cell)] or [cell for cell in cells if is_counted(cell)][:1]
        rows += bool(times) and any(is_amount(cell) for cell in cells if cell not in times)
        if rows > 1 or len(times) > 2:
            return True
    return False
