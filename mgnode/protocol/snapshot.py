"""A `Node` at one moment, as plain values. Status pages, supervisors and the simulator read this, and not the node."""

from dataclasses import dataclass
from typing import Self

from mgnode.market.terms import Rule
from mgnode.pricing.dialogue import TracePoint
from mgnode.protocol.context import Context
from mgnode.protocol.effects import Now
from mgnode.protocol.history.catch_up import Comparison
from mgnode.protocol.history.history import History
from mgnode.protocol.line.neighbor import Neighbor
from mgnode.protocol.records import Agreement
from mgnode.protocol.slot.agenda import SlowLink
from mgnode.protocol.slot.clearing import Clearing
from mgnode.protocol.slot.phases import Phase


@dataclass(frozen=True)
class NeighborView:
    name: str
    up: bool  # there is a session
    usable: bool  # it is up, has the same terms, and is not on probation
    on_probation: bool
    difference: str | None  # between its terms and ours
    suspension: str | None  # why this site leaves it out
    their_suspension: str | None  # why it leaves this site out
    round_trip: float  # this and the next mean something only while it is up
    clock_offset: float
    comparison: Comparison | None  # of the two ledgers; None until the first, and with a neighbor on 0.1.0

    @classmethod
    def of(cls, neighbor: Neighbor, comparison: Comparison | None) -> Self:
        link, conduct = neighbor.link, neighbor.conduct
        return cls(
            neighbor.name,
            link.up,
            neighbor.usable,
            neighbor.on_probation,
            neighbor.difference,
            conduct.reason,
            conduct.their_reason,
            link.round_trip,
            link.clock_offset,
            comparison,
        )


@dataclass(frozen=True)
class SlotView:
    phase: Phase
    attempt: int | None  # the number of the one under way
    agreement: Agreement | None  # the latest that the site has signed, or is storing
    tried: bool  # some attempt has got past its roll call, and ended
    complete: bool  # settled, with no site missing anywhere in the market
    concluded: bool  # settled, and no other site in the group means to call again
    # Of the latest attempt that got as far as rounds, which may still be under way:
    rule: Rule | None
    sites: tuple[str, ...]
    round: int
    trace: tuple[TracePoint, ...]

    @classmethod
    def of(cls, clearing: Clearing, now: Now) -> Self:
        attempt, last, latest = clearing.attempt, clearing.last, clearing.negotiated
        agent = latest.rounds.agent if latest else None
        return cls(
            phase=clearing.phase,
            attempt=attempt.wave.attempt if attempt else None,
            agreement=(attempt.agreement if attempt else None) or (last.agreement if last else None),
            tried=bool(last or clearing.effort.method),
            complete=bool(clearing.settled and last and last.complete),
            concluded=clearing.settled and (not last or now.steady >= clearing.conclusion.at),
            rule=latest.agenda.rule if latest and latest.agenda else None,
            sites=tuple(agent.group.sites) if agent else (),
            round=agent.round if agent else 0,
            trace=tuple(agent.trace) if agent else (),
        )


@dataclass(frozen=True)
class Snapshot:
    neighbors: dict[str, NeighborView]
    slots: dict[int, SlotView]  # those that are open, or about to be, or still storing signatures
    ledger_error: str | None  # while it is set, the site signs nothing
    slow_link: SlowLink | None  # the link that left the latest attempt short of time, anywhere in its group
    idle: bool  # no attempt is under way or due, and nothing is unstored or unacknowledged
    quiet: bool  # idle, no ledgers are being compared, and no neighbor is waiting to be let into an open slot

    def complete(self, slot: int) -> bool:
        return not self.ledger_error and slot in self.slots and self.slots[slot].complete


def snapshot_of(context: Context, clearings: dict[int, Clearing], history: History, now: Now) -> Snapshot:
    neighbors, writes = context.neighbors.values(), context.writes
    done = bool(writes.error) or (writes.idle and all(clearing.settled for clearing in clearings.values()))
    idle = done and all(n.link.settled and not n.on_probation for n in neighbors)
    comparing = history.busy and not writes.error
    disputed = any(n.conduct.probing or (n.conduct.suspended and n.usable) for n in neighbors)
    return Snapshot(
        neighbors={n.name: NeighborView.of(n, history.lines[n.name].comparison) for n in neighbors},
        slots={slot: SlotView.of(clearing, now) for slot, clearing in sorted(clearings.items())},
        ledger_error=writes.error,
        slow_link=context.slow_link,
        idle=idle,
        quiet=idle and not comparing and not (disputed and clearings),
    )
