"""Learning that a whole group is content with an attempt, so that a site which clears one slot knows when to exit.

A site that is settled says so to a neighbor on the spanning tree once it has heard the same from all its other
neighbors on the tree. So when it has heard from all of them, no site in the group means to call again.
"""

import math

from mgnode.protocol.context import Context
from mgnode.protocol.features import Feature
from mgnode.protocol.messages import Settled
from mgnode.protocol.slot.attempt import Attempt

LINGER = 0.1  # timeouts that a call from an older release gets to arrive, as it never says that it is settled


class Conclusion:
    def __init__(self, context: Context, slot: int) -> None:
        self._context, self._slot = context, slot
        self._heard: dict[str, int] = {}  # by neighbor: the latest attempt that all sites beyond it are content with
        self._told: dict[str, int] = {}  # and the latest that it was told about
        self._attempt = 0  # the one that this site settled on
        self.at = math.inf  # on the steady clock: when that counts as the group's last word, if no call has come

    def heard(self, peer: str, message: Settled) -> None:
        self._heard[peer] = message.attempt

    def settled(self, attempt: Attempt) -> None:
        context, number, agent = self._context, attempt.wave.attempt, attempt.rounds.agent
        spoken = bool(attempt.agenda and Feature.RECOVERY in attempt.agenda.features)
        if number != self._attempt:  # the word may never come, if a site is lost
            self._attempt, self.at = number, context.now.steady + (1 if spoken else LINGER) * context.site.terms.timeout
        tree = [*agent.group.children[agent.name], *filter(None, [agent.group.parent[agent.name]])] if agent else []
        missing = {peer for peer in tree if self._heard.get(peer) != number}
        for peer in tree if spoken else ():
            if missing <= {peer} and self._told.get(peer) != number:
                self._told[peer] = number
                context.neighbors[peer].link.send(Settled(self._slot, number))
        if not missing:
            self.at = min(self.at, context.now.steady)
