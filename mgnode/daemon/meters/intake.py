"""The one way by which this site's own readings reach its ledger."""

import asyncio
from collections import Counter
from collections.abc import Sequence

from mgnode.daemon.driver import Driver
from mgnode.errors import InputError
from mgnode.forecast.text import listing, quote
from mgnode.protocol.history.messages import PAGE
from mgnode.protocol.history.reading import MOST_ENERGY, Measurement, Outcome, Source, in_digits
from mgnode.protocol.records import LedgerError
from mgnode.times import iso

BATCH = 4 * PAGE  # readings signed at a time, between which the negotiation gets its turn
OVERLOAD = 1.5  # times what the line carries in a slot, or in an hour if that is more: past that, the unit is wrong
PATIENCE = 30  # seconds for a write


class Intake:
    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._turn = asyncio.Lock()

    def measurement(self, peer: str, start: int, energy: float) -> Measurement:
        """Raises InputError for what cannot be a reading. A slot is as long as its contract says, if it has one."""
        node = self._driver.node
        terms, lines = node.site.terms, node.site.lines
        if peer not in lines:
            cure = f"use one of {listing(lines)}" if lines else "add the neighbor to the site file, and reload"
            raise InputError(f"there is no line to {quote(peer)}; {cure}")
        if start > self._driver.now().wall:
            raise InputError(f"the slot at {iso(start)} has not begun; send a reading once its slot is over")
        ends = [entry.contract.end for entry in self._driver.ledger.entries(start) if entry.peer == peer]
        if not ends and start % terms.slot:
            raise InputError(
                f"no slot starts at {iso(start)}; use a slot's start, as {iso(start - start % terms.slot)}"
            )
        end = ends[-1] if ends else start + terms.slot
        capacity, unit = max(lines[peer].import_max, lines[peer].export_max), terms.power_unit
        if not abs(energy) <= min(OVERLOAD * capacity * max((end - start) / 3600, 1), MOST_ENERGY):
            raise InputError(
                f"the line to {peer} carries {capacity:g} {unit}, and cannot have moved {abs(energy):g} {unit}h in the "
                f"slot at {iso(start)}; check the unit, and whether the values are readings of a counter"
            )
        return Measurement(start, end, in_digits(energy))

    async def record(self, peer: str, measurements: Sequence[Measurement], source: Source) -> Counter[Outcome]:
        """They are on disk when this returns. Of two for one slot, the later counts. Raises LedgerError."""
        distinct, outcomes = list({each.start: each for each in measurements}.values()), Counter[Outcome]()
        for first in range(0, len(distinct), BATCH):
            async with self._turn:
                outcomes.update(await self._record(peer, distinct[first : first + BATCH], source))
            await asyncio.sleep(0)  # with nothing new to write, nothing above has let other tasks run
        return outcomes

    async def _record(self, peer: str, batch: Sequence[Measurement], source: Source) -> list[Outcome]:
        driver, node, stored = self._driver, self._driver.node, asyncio.Queue[bool]()
        if not driver.running or peer not in node.site.lines:
            raise LedgerError("the reading was not stored, as the daemon is reloading; send it again")
        if not node.snapshot(driver.now()).ledger_error:
            outcomes = node.measure(driver.now(), peer, batch, source, stored.put_nowait)
            driver.flush()
            try:
                if await asyncio.wait_for(stored.get(), PATIENCE):
                    return outcomes
            except TimeoutError:
                raise LedgerError(f"the ledger took no write in {PATIENCE} s; check the disk") from None
        raise LedgerError(node.snapshot(driver.now()).ledger_error or "the reading was not stored; send it again")
