"""A table made for reading, which the terminal and the HTML report each draw in their own way."""

from collections.abc import Sequence
from typing import NamedTuple


class Listing(NamedTuple):
    title: str
    headers: Sequence[str]  # one that starts with ">" is for numbers
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    stressed: Sequence[int] = ()  # rows
