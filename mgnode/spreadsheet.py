"""CSV that a spreadsheet opens without running any of it."""

import csv
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import TextIO


def write_csv(file: TextIO, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Pass numbers as numbers: text that could be a formula, such as "-5", gets a leading apostrophe."""
    # Spreadsheets in much of Europe split at semicolons, so text is always quoted.
    writer = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)


class _Digits(Decimal):
    def __str__(self) -> str:
        return f"{self:f}"


def _cell(value: object) -> object:
    if isinstance(value, str) and (value.startswith(("\t", "\r")) or value.lstrip().startswith(("=", "+", "-", "@"))):
        return f"'{value}"
    return _Digits(value) if isinstance(value, Decimal) else value
