"""`mgnode ledger import`: a line's meter readings from a utility's export."""

import json
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mgnode.cli.ledger.selection import Selection, opened
from mgnode.cli.options import PATH, site_argument
from mgnode.errors import InputError
from mgnode.times import iso

if TYPE_CHECKING:
    from mgnode.config.site import SiteFile
    from mgnode.daemon.meters.registers import Register
    from mgnode.protocol.contract import Contract

BATCH = 2000  # readings in one request
PATIENCE = 120  # seconds for each


@click.command("import")
@site_argument
@click.argument("file", type=PATH)
@click.option("--neighbor", metavar="NAME", required=True, help="The other end of the line.")
@click.option("--imports", metavar="COLUMN", help="What came into this site. A negative value went out.")
@click.option("--exports", metavar="COLUMN", help="What went out of it. Give both for a meter with two registers.")
@click.option("--cumulative/--no-cumulative", default=None, help="Whether the values are readings of a counter.")
@click.option("--unit", help="As in kWh or kW. Default: what the file says.")
@click.option("--timezone", metavar="ZONE", help="Of time stamps with no offset, and of the dates given here.")
@click.option("--set", "settings", metavar="KEY=VALUE", multiple=True, help="Any other key of a series: stamp=end.")
@click.option("--month", metavar="YYYY-MM", help="Only slots that start in this month.")
@click.option("--from", "since", metavar="TIME", help="The first slot. Default: the line's first contract.")
@click.option("--until", metavar="TIME", help="Only slots that start before this.")
@click.option("--dry-run", is_flag=True, help="Show what was read, and sign nothing.")
def import_readings(site: Path, file: Path, neighbor: str, dry_run: bool, **options: Any) -> None:
    """Give the running daemon a line's meter readings from FILE, to sign and to send to the neighbor.

    FILE is read like any series. Importing it again changes only the slots whose values have changed.
    """
    from mgnode.daemon.meters.registers import net_energy

    selection = Selection.parse(options["since"], options["until"], options["month"], options["timezone"], neighbor)
    with opened(site, required=True) as (config, reader):
        if neighbor not in config.neighbors:
            known = ", ".join(config.neighbors) or "none"
            raise InputError(f"{site}: there is no neighbor {neighbor!r}; the neighbors are {known}")
        days = selection.records(site, config, reader)
        contracts = [entry.contract for entries, _ in days for entry in entries if entry.countersignature]
    registers = _registers(file, config, options)
    if selection.since is None and not contracts:
        raise InputError(f"{site}: there is no contract with {neighbor} yet; to import all the same, give --from")
    since = max(selection.since or contracts[0].start, *(register.first for register in registers))
    until = min(selection.until or time.time(), *(register.end for register in registers))
    slots = list(_slots(int(since), until, config.market.terms().slot, contracts))
    found = {start: energy for start, end in slots if (energy := net_energy(registers, start, end)) is not None}
    if not found:
        covered = f"covers {iso(registers[0].first)} to {iso(registers[0].end)}"
        raise InputError(
            f"{file}: {covered}, and so no whole slot of the period that is over; check --from and the file"
        )
    unit = f"{config.market.power_unit}h"
    came, went = (sum(max(sign * energy, 0) for energy in found.values()) for sign in (1, -1))
    click.echo(
        f"{len(found):,} slots from {iso(min(found))} to {iso(max(found))}, and {len(slots) - len(found):,} gaps"
    )
    click.echo(f"{came:,.3f} {unit} came in from {neighbor}, and {went:,.3f} {unit} went out")
    if not dry_run:
        counts = _send(site, neighbor, [{"start": iso(start), "energy": e} for start, e in found.items()])
        click.echo(
            "Signed {new:,} new readings and {corrected:,} corrections; {unchanged:,} are unchanged".format(**counts)
        )


def _registers(file: Path, config: "SiteFile", options: dict[str, Any]) -> list["Register"]:
    from mgnode.config.document import validate
    from mgnode.config.fields import PowerSeries
    from mgnode.config.inputs import quantity
    from mgnode.daemon.meters.registers import Register
    from mgnode.forecast.library import Library

    settings = {key: options[key] for key in ("unit", "timezone", "cumulative") if options[key] is not None}
    for setting in options["settings"]:
        key, equals, value = setting.partition("=")
        if not equals or key in ("file", "url", "column", "default", "where"):
            raise InputError(
                f"--set {setting}: write a key of a series that says how to read the file, as in stamp=end"
            )
        if key.startswith("where."):
            settings.setdefault("where", {})[key.removeprefix("where.")] = value
        else:
            settings[key] = value
    columns = [(sign, options[way]) for sign, way in ((1, "imports"), (-1, "exports")) if options[way]]
    if not columns:
        raise InputError("say which way the energy went: name the file's column with --imports, --exports or both")
    library, registers = Library(), []
    for sign, column in columns:
        spec = validate({**settings, "file": str(file), "column": column}, PowerSeries, "the options")
        registers.append(Register(library.series(spec, Path(), quantity(spec, config.market.terms())), sign))
    return registers


def _slots(since: int, until: float, length: int, contracts: Sequence["Contract"]) -> Iterator[tuple[int, int]]:
    """Those that are over. A slot is as long as its contract says, as the market's may have changed since."""
    ends = {contract.start: contract.end for contract in contracts}
    others = sorted(start for start in ends if start % length and start >= since)
    start, now = since, time.time()
    while start < until:
        end = ends.get(start, start + length)
        if start in ends or not start % length:
            if end <= now:
                yield start, end
            start = end
        else:
            start = min([start - start % length + length, *(other for other in others if other > start)])


def _send(site: Path, neighbor: str, readings: list[dict[str, object]]) -> Counter[str]:
    from mgnode.cli.admin import Daemon
    from mgnode.daemon.admin.messages import Error
    from mgnode.daemon.admin.metering import Recorded

    daemon = Daemon.of(site)
    token = daemon.token()
    counts = Counter(new=0, corrected=0, unchanged=0)
    for first in range(0, len(readings), BATCH):
        body = json.dumps({"line": neighbor, "readings": readings[first : first + BATCH]})
        done = f"{first:,} readings before that were taken" if first else "nothing was imported"
        code, reply = daemon.request("POST", "/v1/readings", token, PATIENCE, body.encode())
        if code != 200:
            refusal = daemon.parse(Error, reply)
            raise InputError(f"{refusal.error}; {refusal.cure} ({done})")
        counts.update(daemon.parse(Recorded, reply).model_dump())
    return counts
