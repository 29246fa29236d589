"""Which slots a site may schedule: none that is known to be over, and none that a contract under older terms covers."""

import math
from dataclasses import replace

from mgnode.protocol.contract_cache import ContractCache
from mgnode.protocol.effects import Effect, Event, Now
from mgnode.protocol.scheduling.scheduler import Scheduler
from mgnode.protocol.scheduling.watermark import Watermark
from mgnode.protocol.site import MOST_OPEN_SLOTS, Calendar


class Timetable:
    def __init__(
        self,
        calendar: Calendar,
        watermark: Watermark,
        scheduler: Scheduler,
        contracts: ContractCache,
        effects: list[Effect],
    ) -> None:
        self._calendar, self._scheduler, self._contracts, self._effects = calendar, scheduler, contracts, effects
        self.watermark = watermark
        self.held_until = -math.inf  # the end of the last contract that was signed under another slot length or unit
        self._first: float | None = None

    def calendar(self, now: Now) -> Calendar:
        """Ask again whenever a slot opens, closes or starts, or the clock is set."""
        calendar, mark, was_behind = self._calendar, self.watermark, self.watermark.behind
        mark.observe(now, calendar, lambda: bool(self._scheduler.schedule(calendar.slot_at(now.wall))))
        if mark.behind:
            if not was_behind:
                text = (
                    f"the clock is at least {mark.reached - now.wall:.0f} s behind; no schedule changes until it is set"
                )
                self._effects.append(Event("clock_behind", text))
            return replace(calendar, first=max(calendar.first, mark.reached + 1))
        if self._first is None:
            self._first = max(calendar.first, self._after_older_terms(now.wall))
        return replace(calendar, first=self._first)

    def vouched(self, now: Now, clock_offset: float) -> bool:
        """A neighbor has called, so it believes its own clock. True if that ends the doubt about ours.

        Two sites can boot at the same time in the past, so a neighbor does not outweigh what this site has signed.
        """
        mark, slack = self.watermark, self._calendar.terms.timeout
        if not mark.behind or abs(clock_offset) > slack:
            return False
        slots = *self._calendar.planned(now.wall), *self._calendar.planned(mark.reached)
        if any(
            entry.signed_at > now.wall + slack for slot in slots for entry in self._contracts.entries(slot).values()
        ):
            return False
        mark.believe(now)
        return True

    def _after_older_terms(self, wall: float) -> float:
        """An old slot with a contract runs to its end. One without gives way, but is kept if it has begun."""
        terms, running, before, free = self._calendar.terms, self._calendar.slot_at(wall), math.inf, -math.inf
        while (old := self._scheduler.before(before)) and old.end > running:
            length, before = old.end - old.start, old.start
            pending = old.start <= running + max(terms.slot, MOST_OPEN_SLOTS * length)  # else a wrong clock left it
            if pending and (length, old.power_unit) != (terms.slot, terms.power_unit):
                standing = self._contracts.standing(old.start, unconfirmed=True).values()
                if any(entry.contract.end == old.end for entry in standing):
                    self.held_until = old.end
                    return max(free, old.end)
                if old.start <= wall:
                    free = max(free, old.start + 1)
        return free
