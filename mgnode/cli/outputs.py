"""`--report` and `--csv`. Both are checked before the run starts, so that a long run is not lost to a wrong path."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mgnode.cli import options
from mgnode.cli.console import out
from mgnode.errors import InputError, need_extra

if TYPE_CHECKING:
    from mgnode.lab.chaos.campaign import Summary
    from mgnode.lab.chaos.draw import Recipe
    from mgnode.lab.compare.rules import Comparison
    from mgnode.lab.guarantees import Violation
    from mgnode.lab.report.tidy import Table
    from mgnode.lab.result import Result
    from mgnode.lab.run import Run


@dataclass(frozen=True)
class Outputs:
    report: Path | None
    csv: Path | None

    def of_run(
        self, run: "Run", result: "Result", violations: "Sequence[Violation] | None", alone: "Result | None"
    ) -> None:
        from mgnode.lab.report import tidy

        if self.csv:
            _write_tables(self.csv, tidy.of_result(result) | tidy.of_run(run))
        if self.report:
            from mgnode.lab.report.run import run_report

            _write_report(self.report, run_report(run, result, violations, alone))

    def of_comparison(self, comparison: "Comparison") -> None:
        from mgnode.lab.report import tidy

        if self.csv:
            _write_tables(self.csv, tidy.of_comparison(comparison))
        if self.report:
            from mgnode.lab.report.comparison import comparison_report

            _write_report(self.report, comparison_report(comparison))

    def of_campaign(self, summary: "Summary", recipe: "Recipe") -> None:
        from mgnode.lab.report import tidy

        if self.csv:
            _write_tables(self.csv, tidy.of_campaign(summary))
        if self.report:
            from mgnode.lab.report.campaign import campaign_report

            _write_report(self.report, campaign_report(summary, recipe))


def _check_report(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    if path:
        need_extra("matplotlib", "report")
        if path.suffix.lower() not in (".html", ".htm"):  # so that no slip overwrites a market file
            raise InputError(f"{path}: a report is a web page; give --report a name that ends in .html")
        _check_writable(path, folder=False)
    return path


def _check_csv(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    if path:
        _check_writable(path, folder=True)
    return path


report_option = click.option(
    "--report", type=options.PATH, metavar="FILE.html", callback=_check_report, help="Write a report with plots."
)
csv_option = click.option(
    "--csv", type=options.PATH, metavar="DIR", callback=_check_csv, help="Write the tables into this folder."
)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{error.filename or path}: cannot write here ({error.strerror}); choose another place"
        ) from None


def _check_writable(path: Path, *, folder: bool) -> None:
    """Folders that are missing will be made, so it is the nearest thing that exists that counts."""
    with _writing(path):
        nearest = next(place for place in (path, *path.absolute().parents) if place.exists())
        if nearest.is_dir() != (folder or nearest != path):
            found, wanted = ("folder", "file") if nearest.is_dir() else ("file", "folder")
            raise InputError(f"{nearest}: is a {found}, where a {wanted} is needed; choose another place")
        if not os.access(nearest, os.W_OK):
            raise InputError(f"{nearest}: cannot write here; choose another place")


def _write_report(path: Path, html: str) -> None:
    with _writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(html, encoding="utf-8")
    out(stderr=True).print(f"Wrote {path}", style="dim", soft_wrap=True)


def _write_tables(folder: Path, tables: Mapping[str, "Table"]) -> None:
    from mgnode.spreadsheet import write_csv

    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for name, table in tables.items():
            with (folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
                write_csv(file, table.columns, table.cells())
    out(stderr=True).print(f"Wrote {', '.join(f'{name}.csv' for name in tables)} in {folder}", style="dim")
