"""Output for people and for programs. Users' text is never read as markup."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table


def out(*, stderr: bool = False) -> "Console":
    from rich.console import Console

    # In a pipe, a narrow default width would only cut numbers short.
    width = None if (sys.stderr if stderr else sys.stdout).isatty() else 160
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def table(*headers: str, title: str | None = None) -> "Table":
    """A header that starts with ">" is for numbers, and its column is aligned right."""
    from rich import box
    from rich.table import Table

    made = Table(title=title, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD, show_edge=False)
    for header in headers:
        made.add_column(
            header.removeprefix(">"), justify="right" if header.startswith(">") else "left", overflow="fold"
        )
    return made


def print_json(data: object) -> None:
    print(json.dumps(data, allow_nan=False))


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[float, str], None]]:
    """Yields a function that takes how much is done, and a note. The bar shows on a terminal only."""
    if not sys.stderr.isatty():
        yield lambda done, note: None
        return
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn(label), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(
        *columns, TextColumn("{task.description}", markup=False), console=out(stderr=True), transient=True
    ) as bar:
        task = bar.add_task("", total=total)
        yield lambda done, note: bar.update(task, completed=done, description=note)
