"""How much one neighbor may send."""

import time

RATE = 2000  # packets a second, each 2 kB of a body counting as one more
BURST = 5000


class Allowance:
    """A token bucket."""

    def __init__(self) -> None:
        self._left, self._checked = float(BURST), time.monotonic()

    def spend(self, size: int) -> bool:
        now, cost = time.monotonic(), 1 + size // 2048
        self._left, self._checked = min(self._left + (now - self._checked) * RATE, BURST), now
        if self._left < cost:
            return False
        self._left -= cost
        return True
