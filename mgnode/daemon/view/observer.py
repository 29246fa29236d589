"""Answers questions about a running daemon. Whatever needs the disk is read off the event loop."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import tzinfo
from typing import TypeVar

from mgnode.daemon.ledger.reader import Reader
from mgnode.daemon.service import Daemon
from mgnode.daemon.view import slots
from mgnode.daemon.view.accounts import Accounts, Disputes, accounts_of, differences
from mgnode.daemon.view.diagnosis import awaits_trade, neighbor_of, problems_of
from mgnode.daemon.view.models import Gate, History, Negotiation, Problem, Setpoint, Status
from mgnode.daemon.view.plan import Plan, missed_goals, out_of_service, plan_of, starts_of, state_of
from mgnode.protocol.records import LedgerError
from mgnode.protocol.scheduling.prospect import Prospect
from mgnode.protocol.snapshot import Snapshot
from mgnode.times import iso
from mgnode.version import VERSION

T = TypeVar("T")

PATIENCE = 5  # seconds for a read


class Observer:
    def __init__(self, daemon: Daemon) -> None:
        self.daemon = daemon
        self.checks: list[Callable[[], Problem | None]] = []  # of the parts around the daemon
        # A thread of its own, so that no number of readers can keep the ledger's writes waiting for one.
        self._reading = ThreadPoolExecutor(1, "observer")
        self._disputes = Disputes()
        self._plan: tuple[Prospect, Plan] | None = None

    def close(self) -> None:
        self._reading.shutdown(wait=False, cancel_futures=True)

    def snapshot(self) -> Snapshot:
        return self.daemon.node.snapshot(self.daemon.driver.now())

    def setpoint(self) -> Setpoint:
        return slots.setpoint_of(self.daemon.node, self.daemon.driver.now())

    def plan(self) -> Plan:
        node = self.daemon.node
        prospect = node.prospect(self.daemon.driver.now())
        if not self._plan or self._plan[0] is not prospect:
            self._plan = prospect, plan_of(node.site, prospect)
        return self._plan[1]

    async def status(self) -> Status:
        disputes, unconfirmed = await self._disputed(), await self._unconfirmed()
        node, driver = self.daemon.node, self.daemon.driver
        now, terms, calendar = driver.now(), node.site.terms, node.calendar
        wall, view, setpoint = now.wall, node.snapshot(now), slots.setpoint_of(node, now)
        troubles = {peer: self.daemon.peers.trouble(each.link) for peer, each in node.neighbors.items()}
        neighbors = {
            peer: neighbor_of(each, troubles.get(peer), terms.timeout) for peer, each in view.neighbors.items()
        }
        prospect, states = node.prospect(now), {name: state_of(found) for name, found in node.readings(now).items()}
        can_trade = any(each.usable for each in view.neighbors.values())
        problems = [
            *problems_of(self.daemon, view, wall, neighbors, unconfirmed),
            *missed_goals(node, prospect, lambda schedule: can_trade and awaits_trade(node, view, wall, schedule)),
            *out_of_service(states),
            *disputes,
            *differences({peer: each.comparison for peer, each in view.neighbors.items()}),
            *filter(None, (c() for c in self.checks)),
        ]
        slot = calendar.slot_at(max(wall + terms.gate, calendar.first - 1)) + terms.slot
        return Status(
            **dict(setpoint),
            market=terms.name,
            version=VERSION,
            power_unit=terms.power_unit,
            currency=terms.currency,
            slot_seconds=terms.slot,
            gate=Gate(slot=iso(slot), opens=calendar.opens(slot), closes=calendar.closes(slot)),
            neighbors=neighbors,
            batteries=node.site.stores,
            states=states,
            starts=starts_of(prospect),
            attention=sorted(problems, key=lambda problem: not problem.urgent),
        )

    async def _unconfirmed(self) -> dict[str, list[int]]:
        """Every contract is unconfirmed for a moment. That is news only once its neighbor is gone or its gate shut."""
        lines, stored = self.daemon.node.site.lines, dict[str, list[int]]()
        with suppress(LedgerError):  # the write queue meets the same error, and reports it
            stored = await self._read(lambda reader: {peer: reader.unconfirmed_slots(peer) for peer in lines})
        view = self.snapshot()
        usable = {peer for peer, neighbor in view.neighbors.items() if neighbor.usable}
        return {
            peer: [slot for slot in found if not (slot in view.slots and peer in usable)]
            for peer, found in stored.items()
        }

    async def _disputed(self) -> list[Problem]:
        config, wall = self.daemon.setup.config, self.daemon.driver.now().wall
        with suppress(LedgerError):
            return await self._read(lambda reader: self._disputes.problems(reader, config, wall))
        return []

    async def accounts(self, since: int, until: int, zone: tzinfo) -> Accounts:
        config = self.daemon.setup.config
        return await self._read(lambda reader: accounts_of(reader, config, since, until, zone))

    async def history(self, since: float, until: float, limit: int) -> History:
        node, wall = self.daemon.node, self.daemon.driver.now().wall
        still_open = set(self.snapshot().slots)

        def read(reader: Reader) -> History:
            found = reader.schedules(since, until, limit + 1)
            closed = {s.start for s in found if wall >= node.calendar.closes(s.start)} - still_open
            return History(slots=[slots.slot_of(s, s.start in closed) for s in found[-limit:]], more=len(found) > limit)

        return await self._read(read)

    async def negotiation(self) -> Negotiation:
        node = self.daemon.node
        if live := slots.negotiation_in(self.snapshot()):
            return live
        since = self.daemon.driver.now().wall - 2 * node.site.terms.slot
        with suppress(LedgerError):
            return await self._read(lambda reader: slots.latest_of(reader.agreements(since))) or Negotiation()
        return Negotiation()

    async def _read(self, query: Callable[[Reader], T]) -> T:
        reader = self.daemon.driver.ledger.reader
        try:
            return await asyncio.wait_for(asyncio.wrap_future(self._reading.submit(query, reader)), PATIENCE)
        except TimeoutError:
            raise LedgerError(f"{reader.path}: no answer in {PATIENCE} s; ask for less, or check the disk") from None
