"""How far time is known to have come, so that a clock in the past cannot make the site live through a slot again.

A computer with no clock battery boots at some earlier time. The watermark outlives a restart, and shows that.
"""

import math
from collections.abc import Callable

from mgnode.protocol.effects import Now
from mgnode.protocol.site import Calendar

PROBATION = 3600.0  # seconds that a step forward must last before it raises the watermark, as it may be undone


class Watermark:
    def __init__(self, reached: float = -math.inf) -> None:
        self.reached = reached  # a wall-clock time; the driver keeps it from one start to the next
        self.behind = False  # by the clock, a slot is running that is known to be over
        self._offset: float | None = None  # of the wall clock from the steady one, when it was last believed
        self._stepped_at = math.inf

    def observe(self, now: Now, calendar: Calendar, scheduled: Callable[[], bool]) -> None:
        """`scheduled` tells whether the ledger has a schedule for the slot that is running by the clock.

        A step back to a slot with no schedule counts as the correction of a clock that was ahead.
        """
        slack, starting = calendar.terms.timeout, self._offset is None
        running = calendar.slot_at(now.wall + slack)
        if running + calendar.terms.slot <= self.reached:
            self.behind = calendar.includes(running) and (starting or self.behind or scheduled())
            if not self.behind:
                self.believe(now)
            return
        if self.behind or self._offset is None or now.wall - now.steady <= self._offset + slack:
            self._stepped_at = -math.inf
        self._stepped_at = min(self._stepped_at, now.steady)
        if now.steady >= self._stepped_at + PROBATION:
            self.believe(now)

    def believe(self, now: Now) -> None:
        self.reached, self.behind = now.wall, False
        self._offset, self._stepped_at = now.wall - now.steady, math.inf
