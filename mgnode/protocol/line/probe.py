"""A probe: two neighbors clear a made-up market whose answer is known, to see whether the line between them works.

When a group fails and nobody can tell why, all of its lines are probed at once. A probe binds nobody and reveals
nothing. A real attempt on a single line would do both, and a site could spoil its group to get that line's prices.
"""

from collections.abc import Callable

from mgnode.market.blocks import Block
from mgnode.market.local import LocalProblem
from mgnode.market.plant import Bid, Plant
from mgnode.market.terms import Line, Terms
from mgnode.pricing import ellipsoid
from mgnode.pricing.dialogue import Agent, Dialogue, Exchange, NoAgreementError, Outcome
from mgnode.pricing.group import Group
from mgnode.protocol.messages import Message, Step
from mgnode.protocol.slot.rounds import Rounds

PROBE_SLOT = 0  # what a probe's steps carry in place of a slot

# The market is part of the wire protocol. The end whose name sorts first sells, and at FLOW all margins meet at 0.3.
TERMS = Terms("probe", "kW", "EUR", price_floor=0.0, price_cap=1.0, tolerance=0.01, max_rounds=100, warm_start=False)
SELLER = Plant(0.0, (Bid("generator", (Block(0.0, 200.0, 0.1, 0.001),)),))
BUYER = Plant(100.0, (Bid("generator", (Block(0.0, 200.0, 0.2, 0.001),)),))
WAY = Block(0.0, 100.0, 0.0, 0.001)
FLOW = 50.0


class ProbeRun:
    def __init__(self, site: str, peer: str, number: int, send: Callable[[Message], None]) -> None:
        self._peer, self._rounds = peer, Rounds(PROBE_SLOT, number, lambda _, message: send(message))
        group = Group(((site, (peer,)), (peer, (site,))), site)
        self._agent = Agent(site, group, LocalProblem(TERMS, SELLER if site < peer else BUYER, {peer: Line(WAY, WAY)}))
        self._rounds.begin(self._agent, _dialogue(self._agent, peer))

    @property
    def round(self) -> int:
        return self._agent.round

    def advance(self, step: Step | None = None) -> bool:
        """True once the line has passed. Raises `NoAgreementError` if it fails."""
        if step:
            self._rounds.hold(self._peer, step)
        return self._rounds.run() is not None


def _dialogue(agent: Agent, peer: str) -> Dialogue[Outcome]:
    outcome = yield from ellipsoid.negotiate(agent)
    deal = outcome.deals[peer]
    heard = yield Exchange({peer: (-deal.flow, deal.price)}, {peer: 2})
    if heard[peer] != (deal.flow, deal.price) or abs(abs(deal.flow) - FLOW) > 10 * TERMS.tolerance:
        raise NoAgreementError("the result is wrong")
    return outcome
