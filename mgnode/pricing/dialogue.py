"""How a price rule talks.

A rule is a generator that reads like the algorithm. It yields an `Exchange` whenever it needs its neighbors, and is
resumed with their numbers. Delivery, repetition and silence are the protocol's business.
"""

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple, TypeVar, cast

from mgnode.market.blocks import add_up
from mgnode.market.horizon import Array
from mgnode.market.local import LocalProblem
from mgnode.market.settlement import Deal
from mgnode.pricing.group import Group

T = TypeVar("T")
Numbers = tuple[float, ...]

BALANCE = 0.95  # the share of the tolerance that a rule may use; the rest is for rounding to contract digits
TRACE_POINTS = 128


class Exchange(NamedTuple):
    send: Mapping[str, Numbers]
    expect: Mapping[str, int]  # how many numbers from each neighbor
    packed: bool = False  # the numbers, both ways, are arrays that travel in binary; see `swap_arrays`


Dialogue = Generator[Exchange, Mapping[str, Numbers], T]


class NoAgreementError(Exception):
    """The attempt cannot reach a consensus."""


class OutOfRoundsError(NoAgreementError):
    """Every site of the group meets this in the same round."""


class BreachError(NoAgreementError):
    """A neighbor has sent what no site that follows the protocol would."""

    def __init__(self, peer: str, deed: str) -> None:
        super().__init__(f"{peer} {deed}")
        self.peer = peer


class TracePoint(NamedTuple):
    round: int
    price: float
    imbalance: float
    flows: dict[str, float]


@dataclass(frozen=True)
class Outcome:
    price: float  # the site's marginal value of energy
    deals: dict[str, Deal]  # the two ends of a line hold the same numbers, with opposite flows
    gap: float  # of the whole group, per hour
    lowest: bool = False  # the whole group knows that no lower prices support these flows


@dataclass
class Agent:
    """One site's place in a negotiation."""

    name: str
    group: Group
    problem: LocalProblem
    hint: float | None = None  # the price that the site expects: its plan's, or else that of the slot before
    round: int = 0  # exchanges that spanned the group so far
    trace: list[TracePoint] = field(default_factory=list)
    hint_is_planned: bool = False  # the hint comes from a joint plan of this very slot, so it is close
    legacy: bool = True  # the group may hold a 0.1.0 site, so the rules keep that release's arithmetic and layouts
    attempt: int = 1  # its number, equal at every site; a search starts differently in each
    plan_rounds: int = 0  # spent before the binding rounds, which `round` and `max_rounds` count

    def begin_binding_rounds(self) -> None:
        self.plan_rounds, self.round, self.trace = self.plan_rounds + self.round, 0, []

    def swap(self, send: Mapping[str, Numbers], expect: Mapping[str, int]) -> Dialogue[Mapping[str, Numbers]]:
        """Trade numbers with neighbors, just before an `all_reduce`.

        The numbers for the parent are sent last, so that they travel in one packet with the report that follows.
        """
        parent = self.group.parent[self.name]
        heard = yield Exchange({peer: numbers for peer, numbers in send.items() if peer != parent}, expect)
        yield Exchange({peer: numbers for peer, numbers in send.items() if peer == parent}, {})
        return heard

    def all_reduce(
        self, sizes: Mapping[str, int], merge: Callable[[Mapping[str, Numbers]], Numbers], size: int
    ) -> Dialogue[Numbers]:
        """One round: `merge` the children's reports on the way up, and hand the root's result down to everyone."""
        result = yield from self.pass_up(merge((yield Exchange({}, sizes))), size)
        yield Exchange(dict.fromkeys(self.group.children[self.name], result), {})
        return result

    def pass_up(self, report: Numbers, size: int) -> Dialogue[Numbers]:
        """Trade `report` for the parent's answer of `size` numbers. The root is its own answer."""
        parent = self.group.parent[self.name]
        if parent is not None:
            report = (yield Exchange({parent: report}, {parent: size}))[parent]
        self.round += 1
        return report

    def next_round(self, limit: int) -> None:
        limit = self.problem.terms.max_rounds or limit
        if self.round >= limit:
            raise OutOfRoundsError(f"no consensus in {limit} rounds")

    def apply_deadband(self, flows: Mapping[str, float]) -> dict[str, float]:
        """Both ends drop a flow so small that all such flows together could not unbalance either of them."""
        neighbors, tolerance = self.group.neighbors, self.problem.terms.tolerance
        own = len(neighbors[self.name])
        return {
            peer: flow if abs(flow) * 2 * max(own, len(neighbors[peer])) > tolerance else 0.0
            for peer, flow in flows.items()
        }

    def deals(self, flows: Mapping[str, float], own_price: float, prices: Mapping[str, float]) -> dict[str, Deal]:
        """Each flow at its seller's price. On an idle line, the end whose name sorts first counts as the seller."""
        return {
            peer: Deal(flow, prices[peer] if flow > 0 or (not flow and peer < self.name) else own_price)
            for peer, flow in flows.items()
        }

    def note(self, price: float, imbalance: float, flows: dict[str, float]) -> None:
        """Keep a bounded trace: when it fills up, every second point goes."""
        trace = self.trace
        if len(trace) > 2 and trace[-1].round - trace[-2].round < trace[1].round - trace[0].round:
            trace.pop()  # it was kept only for being the latest
        trace.append(TracePoint(self.round + 1, price, imbalance, flows))
        if len(trace) > TRACE_POINTS:
            del trace[1::2]


def swap_arrays(send: Mapping[str, Array], expect: Mapping[str, int]) -> Dialogue[Mapping[str, Array]]:
    """An exchange of many numbers. Unlike other numbers they are not checked on the way, and may be NaN or infinite."""
    if not (send or expect):
        return {}
    return cast("Mapping[str, Array]", (yield Exchange(cast("Mapping[str, Numbers]", send), expect, packed=True)))


def total(reports: Sequence[Sequence[float]]) -> Numbers:
    return tuple(map(add_up, zip(*reports, strict=True)))


def together(dialogues: Sequence[Dialogue[T]]) -> Dialogue[list[T]]:
    """Hold several dialogues of one rule in the same messages. Each ends in the same round at every site."""
    results: dict[int, T] = {}
    exchanges = {k: next(dialogue) for k, dialogue in enumerate(dialogues)}
    while exchanges:
        send: dict[str, Numbers] = {}
        expect: dict[str, int] = {}
        for exchange in exchanges.values():
            send |= {peer: send.get(peer, ()) + numbers for peer, numbers in exchange.send.items()}
            expect |= {peer: expect.get(peer, 0) + count for peer, count in exchange.expect.items()}
        heard = {peer: iter(numbers) for peer, numbers in (yield Exchange(send, expect)).items()}
        for k, exchange in list(exchanges.items()):
            try:
                own = {peer: tuple(islice(heard[peer], count)) for peer, count in exchange.expect.items()}
                exchanges[k] = dialogues[k].send(own)
            except StopIteration as stop:
                results[k] = stop.value
                del exchanges[k]
    return [results[k] for k in range(len(dialogues))]
