"""A run's history in few rows: what several sites notice at about the same time is told once."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from mgnode.lab.report.listing import Listing
from mgnode.lab.run import Happening, Run
from mgnode.protocol.effects import Event
from mgnode.times import iso

PAUSE = 2.0  # seconds without news, after which the same news is a new row
MOST_NAMED = 6


@dataclass
class Row:
    time: float
    gist: str
    slot: int | None = None
    latest: float = 0.0
    sites: set[str] = field(default_factory=set)  # empty for a fault
    details: set[str] = field(default_factory=set)


def story(run: Run) -> Listing:
    rows, sites, several = _rows(run.history), run.study.sites, len(run.study.slots) > 1
    cells = [
        (
            f"{row.time:.3f}",
            *[iso(row.slot) if row.slot is not None else ""] * several,
            _who(row.sites, sites) if row.sites else "FAULT",
            _what(row),
        )
        for row in rows
    ]
    faults = [index for index, row in enumerate(rows) if not row.sites]
    return Listing("Timeline", (">Seconds", *["Slot"] * several, "Sites", "What"), cells, stressed=faults)


def _rows(history: Sequence[Happening]) -> list[Row]:
    rows: list[Row] = []
    recent: dict[tuple[int | None, str], Row] = {}
    for time, site, what, _ in history:
        if isinstance(what, str):
            rows.append(Row(time, what))
            recent.clear()
        elif isinstance(what, Event) and site:
            gist, detail = _split(site, what)
            row = recent.get((what.slot, gist))
            if not row or time - row.latest > PAUSE:
                if what.kind == "agreed":  # what follows from a consensus is never told before it
                    recent = {key: older for key, older in recent.items() if not older.gist.startswith("schedule")}
                row = recent[what.slot, gist] = Row(time, gist, what.slot)
                rows.append(row)
            row.latest = time
            row.sites.add(site)
            row.details.update([detail] if detail else [])
    return rows


def _split(site: str, event: Event) -> tuple[str, str | None]:
    """What sites have in common, and what else is worth telling."""
    if event.kind == "neighbor_up" and event.peer:
        return "ready to trade", "–".join(sorted((site, event.peer)))
    if event.kind == "scheduled":
        return event.text.partition(", ")[0], None
    if event.kind in ("stored", "confirmed"):
        gist, _, terms = event.text.partition(": ")
        return gist, terms if event.kind == "confirmed" and terms != f"no trade with {event.peer}" else None
    return event.text, None


def _who(sites: set[str], everyone: Collection[str]) -> str:
    others = [name for name in everyone if name not in sites]
    if len(sites) > 2 and not others:
        return "all"
    if len(sites) <= MOST_NAMED:
        return ", ".join(name for name in everyone if name in sites)
    return f"all but {', '.join(others)}" if len(others) < MOST_NAMED else f"{len(sites)} sites"


def _what(row: Row) -> str:
    details = sorted(row.details)
    if len(details) > MOST_NAMED:
        details[MOST_NAMED - 1 :] = [f"and {len(details) - MOST_NAMED + 1} more"]
    if row.slot is None:
        return ": ".join(filter(None, (row.gist, ", ".join(details))))
    return "\n  ".join((row.gist, *details))
