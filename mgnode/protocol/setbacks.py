"""What a site does about the attempts that fail in one slot."""

import math

from mgnode.protocol.context import Context

LONGEST_PAUSE = 6  # timeouts between attempts that keep failing


class Setbacks:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._tries = 0  # attempts begun since the site's result last held
        self.retry_at = -math.inf  # on the steady clock; before then the site joins attempts, and calls none

    def began(self) -> None:
        self._tries += 1

    def held(self) -> None:
        self._tries = 0

    def pause(self) -> None:
        """The first retry comes at once, and each further one after twice the pause."""
        timeout = self._context.site.terms.timeout
        pause = min(2.0 ** (min(self._tries, 16) - 7), LONGEST_PAUSE) * timeout if self._tries > 1 else 0.0
        self.retry_at = self._context.now.steady + pause
