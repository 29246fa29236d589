"""How the time to the gate is shared out: no attempt takes all of it, and the last stretch is kept for mending."""

from collections.abc import Collection

from mgnode.protocol.context import Context
from mgnode.protocol.contract import Entry

RESERVE = 3  # timeouts: one to miss a signature, one to notice a lost neighbor, and one to spare
LARGEST_RESERVE = 1 / 3  # of the time from opening to gate
SHARE = 2 / 3  # of the time until the reserve, for one attempt; should it overrun, the rest is for a smaller group


def last_start(context: Context, slot: int) -> float:
    """From this wall-clock time on, attempts only mend. There is room for an attempt to half bind, and for one more."""
    terms = context.site.terms
    reserve = min(RESERVE * terms.timeout + 2 * context.attempt_seconds, LARGEST_RESERVE * (terms.lead - terms.gate))
    return context.calendar.closes(slot) - reserve


def is_late(context: Context, slot: int) -> bool:
    return context.now.wall >= last_start(context, slot)


def time_allowed(context: Context, slot: int) -> float:
    """The seconds that an attempt may take if it begins now."""
    wall, gate, reserve_begins = context.now.wall, context.calendar.closes(slot), last_start(context, slot)
    share = max(SHARE * (reserve_begins - wall), (gate - reserve_begins) / 2, context.site.terms.timeout)
    left = max(gate - wall, 0.0)
    return left if wall >= reserve_begins else min(share, left)


def half_bound(entries: Collection[Entry]) -> bool:
    """Whether the latest attempt that bound the site on any line failed to on another."""
    latest = max((entry.contract.attempt for entry in entries if entry.countersignature), default=0)
    return any(entry.contract.attempt == latest and not entry.countersignature for entry in entries)
