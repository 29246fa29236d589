"""A file of any format as tables, and the choice among them."""

import re
from functools import cache

from mgnode.errors import InputError
from mgnode.forecast.amounts import is_amount
from mgnode.forecast.delimited import read_delimited
from mgnode.forecast.entsoe import read_xml
from mgnode.forecast.providers import RECORD_FORMATS
from mgnode.forecast.records import read_json
from mgnode.forecast.spec import SeriesSpec, listed
from mgnode.forecast.stamps import is_counted
from mgnode.forecast.table import Table, fold
from mgnode.forecast.text import decode, listing, quote
from mgnode.forecast.wide import days_across, read_records
from mgnode.forecast.workbook import read_workbook

_JSON = re.compile(r"((?:\s*+(?://|#).*+)*+)\s*(?:\{|\[\s*(?:[\[{\]]|\Z))")  # "{" or "[{", after any comments
_XML = re.compile(r"\s*<[?!a-zA-Z]")


class Document:
    def __init__(self, data: bytes, name: str, encoding: str | None) -> None:
        self._name = name
        self._broken: dict[str, InputError] = {}  # Sheets that cannot be read, which matters only if they are meant.
        self._long = cache(days_across)
        self.ends_cleanly = True  # If not, the last row may have been cut short.
        if data.startswith(b"PK\x03\x04"):
            sheets = read_workbook(data, name)
            self._tables = [sheet for sheet in sheets.values() if isinstance(sheet, Table)]
            self._broken = {title: sheet for title, sheet in sheets.items() if isinstance(sheet, InputError)}
        else:
            # Times and numbers are ASCII, so a wrong guess at the code page can only spoil a name, and that is noticed.
            self._tables = self._read(decode(data, name, legacy=encoding or "cp1252"))
        self.rows = sum(len(table.lines) for table in self._tables)

    def _read(self, text: str) -> list[Table]:
        if _XML.match(text):
            return [read_xml(text, self._name)]
        if json := _JSON.match(text):
            return read_json("\n" * json[1].count("\n") + text[json.end(1) :], self._name)
        self.ends_cleanly = text.endswith("\n")
        form = next((form for form in RECORD_FORMATS if re.match(form.start, text)), None)
        return [read_records(text, self._name, form) if form else read_delimited(text, self._name)]

    def table(self, spec: SeriesSpec) -> tuple[Table, tuple[str, ...]]:
        """The table that the settings mean, and which of its sections if not all."""
        for title, error in self._broken.items():
            if (spec.section is None and not self._tables) or _within(title, spec.section or ""):
                raise InputError(str(error))
        if spec.section is None:
            if self._broken:
                raise InputError(f"{next(iter(self._broken.values()))}; or set `section` to another sheet")
            return self._shaped(self._choose(self._tables, spec), spec), ()
        found = [table for table in self._tables if any(_within(path, spec.section) for path in table.layout.sections)]
        if not found:
            known = listing(_sections(self._tables))
            cure = f"use one of {known}" if known else "remove `section`"
            raise InputError(f"{self._name}: there is no section {quote(spec.section)} with rows; {cure}")
        table = self._choose(found, spec)
        paths = tuple(path for path in table.layout.sections if _within(path, spec.section))
        return self._shaped(table, spec), paths if paths != table.layout.sections else ()

    def _shaped(self, table: Table, spec: SeriesSpec) -> Table:
        """A table with one row a day is turned, unless `column` picks one of its columns."""
        return table if any(map(table.matches, listed(spec.column))) else self._long(table) or table

    def _choose(self, tables: list[Table], spec: SeriesSpec) -> Table:
        """The columns that the settings name tell tables apart. So does having numbers, and more than one row."""
        if len(tables) == 1:
            return tables[0]
        wanted = [*listed(spec.column), *spec.where]
        found = [table for table in tables if all(name in table.names for name in wanted)]
        found = found or [table for table in tables if all(map(table.matches, wanted))]
        found = [table for table in found if _numeric(table)] or found
        found = [table for table in found if len(table.lines) > 1] or found
        if len(found) == 1:
            return found[0]
        names = listing(dict.fromkeys(name for table in tables for name in _numeric(table)))
        raise InputError(
            f"{self._name}: the file has several series; set `column` to a name that only one has, of {names}, "
            f"or `section` to one of {listing(_sections(tables))}"
        )


def _numeric(table: Table) -> list[str]:
    samples = ((name, table.sample(column)) for column, name in enumerate(table.names))
    return [name for name, cells in samples if any(is_amount(c) and not (len(c) > 8 and is_counted(c)) for c in cells)]


def _sections(tables: list[Table]) -> list[str]:
    return [path for table in tables for path in table.layout.sections if path]


def _within(path: str, section: str) -> bool:
    """ "hourly" is part of the path "data.hourly.values"."""
    return bool(section) and f".{fold(section)}." in f".{fold(path)}."
