"""Opening a site's ledger, and the options that choose a period and a neighbor in it."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Self

import click

from mgnode.errors import InputError
from mgnode.times import iso, parse_moment

if TYPE_CHECKING:
    from mgnode.config.site import SiteFile
    from mgnode.daemon.ledger.reader import Reader
    from mgnode.daemon.ledger.statement import Records


@contextmanager
def opened(site: Path, *, required: bool) -> Iterator[tuple["SiteFile", "Reader"]]:
    from mgnode.config.document import load
    from mgnode.config.site import SiteFile
    from mgnode.daemon.ledger.reader import Reader
    from mgnode.protocol.records import LedgerError

    config = load(site, SiteFile)
    try:
        with Reader.open(site.parent / config.daemon.state) as reader:
            if not reader.belongs_to(config.site.name):
                missing = f"{reader.path}: there is no ledger yet; run the daemon first, or check daemon.state"
                if required:
                    raise InputError(missing)
                click.echo(f"mgnode: {missing}", err=True)
            yield config, reader
    except LedgerError as error:
        raise click.ClickException(str(error)) from None


def selection_options(function: Callable[..., None]) -> Callable[..., None]:
    """The command hands them to `Selection.parse`."""
    for option in (
        click.option("--neighbor", metavar="NAME", help="Only the line to this neighbor."),
        click.option(
            "--timezone", metavar="ZONE", help="Where months and days begin, as in Europe/Berlin. Default: UTC."
        ),
        click.option("--month", metavar="YYYY-MM", help="Only slots that start in this month."),
        click.option("--until", metavar="TIME", help="Only slots that start before this, as in 2026-07-01."),
        click.option("--from", "since", metavar="TIME", help="Only slots that start at this time or later."),
    ):
        function = option(function)
    return function


@dataclass(frozen=True)
class Selection:
    since: int | None
    until: int | None
    zone: tzinfo
    neighbor: str | None

    @classmethod
    def parse(
        cls, since: str | None, until: str | None, month: str | None, timezone: str | None, neighbor: str | None
    ) -> Self:
        zone = UTC if timezone is None else _zone(timezone)
        if month is not None:
            if since or until:
                raise InputError("--month excludes --from and --until; give one or the other")
            since, until = _month(month)
        start, end = _moment("--from", since, zone), _moment("--until", until, zone)
        if start and end and start >= end:
            raise InputError(f"--from {iso(start)} is not before --until {iso(end)}; swap or widen them")
        return cls(start, end, zone, neighbor)

    def records(self, site: Path, config: "SiteFile", reader: "Reader") -> Iterator["Records"]:
        """A day at a time."""
        peer = self.neighbor
        if peer is not None and peer not in config.neighbors and peer not in (known := reader.peers()):
            names = ", ".join(sorted({*config.neighbors, *known})) or "none"
            raise InputError(f"{site}: there is no neighbor {peer!r}; the neighbors are {names}")
        days = reader.by_day(self.since or -math.inf, self.until or math.inf)
        if peer is None:
            return days
        return (
            ([e for e in entries if e.peer == peer], [r for r in readings if peer in (r.author, r.other)])
            for entries, readings in days
        )


def _zone(name: str) -> tzinfo:
    from zoneinfo import ZoneInfo

    from pydantic import TypeAdapter, ValidationError

    from mgnode.forecast.spec import Zone

    try:
        return ZoneInfo(TypeAdapter(Zone).validate_python(name))
    except ValidationError as error:
        raise InputError(f"--timezone: {error.errors()[0]['ctx']['error']}") from None


def _month(text: str) -> tuple[str, str]:
    """Its first day, and the next month's."""
    found = re.fullmatch(r"([0-9]{4})-(0?[1-9]|1[0-2])", text.strip())  # 2026-12
    if not found:
        raise InputError(f"--month: cannot read {text!r}; write it like 2026-12")
    year, month = map(int, found.groups())
    return f"{year:04}-{month:02}-01", f"{year + month // 12:04}-{month % 12 + 1:02}-01"


def _moment(option: str, text: str | None, zone: tzinfo) -> int | None:
    """A date alone is its midnight in `zone`."""
    if text is None:
        return None
    try:
        moment = parse_moment(text)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None
    written = datetime.fromisoformat(text.strip())
    return moment if written.tzinfo else int(written.replace(tzinfo=zone).timestamp())


def one_format(**chosen: object) -> None:
    if len(given := [f"--{name}" for name, value in chosen.items() if value]) > 1:
        raise InputError(f"{given[0]} and {given[1]} exclude each other; choose one")
