"""Runs a price rule's dialogue on the messages of one attempt."""

import binascii
from collections import defaultdict, deque
from collections.abc import Callable
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from mgnode.market.horizon import Array
from mgnode.pricing.dialogue import Agent, BreachError, Dialogue, Exchange, NoAgreementError, Numbers, Outcome
from mgnode.protocol.messages import MAX_HELD_STEPS, Message, Step

LARGEST = 1e100  # what the wire carries


class Rounds:
    """It exists from the roll call on, as a neighbor that gets the roster first may bid before we have it."""

    def __init__(self, slot: int, attempt: int, send: Callable[[str, Message], None]) -> None:
        self._slot, self._attempt, self._send = slot, attempt, send
        self.agent: Agent | None = None
        self.gone: set[str] = set()  # neighbors that will send nothing more
        self._inbox: defaultdict[str, deque[Step]] = defaultdict(deque)
        self._exchange: Exchange | None = None  # the latest; the dialogue waits for what it expects

    def begin(self, agent: Agent, dialogue: Dialogue[Outcome]) -> None:
        self.agent, self._dialogue = agent, dialogue

    def hold(self, peer: str, step: Step) -> bool:
        """False if the step is not for these rounds."""
        if step.attempt != self._attempt or peer in self.gone:
            return False
        self._inbox[peer].append(step)
        if len(self._inbox[peer]) > MAX_HELD_STEPS:
            raise BreachError(peer, f"is more than {MAX_HELD_STEPS} messages ahead")
        return True

    def run(self) -> Outcome | None:
        """Go on for as long as the messages are there."""
        assert self.agent
        while True:
            last = self._exchange
            if last and (missing := [peer for peer in last.expect if not self._inbox[peer]]):
                # A neighbor that has moved on after its last message does no harm, so only now does it count.
                if left := self.gone.intersection(missing):
                    raise NoAgreementError(f"{min(left)} left in round {self.agent.round + 1}")
                return None
            try:
                if last and not last.packed:
                    exchange = self._dialogue.send(self._take(last))
                else:
                    with np.errstate(all="ignore"):  # a plan that meets a NaN ends by itself
                        exchange = self._dialogue.send(self._take(last)) if last else next(self._dialogue)
            except StopIteration as stop:
                outcome: Outcome = stop.value
                return outcome
            except (ArithmeticError, ValueError) as error:
                raise NoAgreementError(f"the neighbors' numbers make no sense ({error})") from None
            for peer, numbers in exchange.send.items():
                if not (exchange.packed or sum(map(abs, numbers)) < LARGEST):
                    raise NoAgreementError("the neighbors' numbers lead out of range")
                if peer not in self.gone:
                    plain, packed = ((), pack(numbers)) if exchange.packed else (numbers, "")
                    self._send(peer, Step(self._slot, self._attempt, self.agent.round + 1, plain, packed))
            self._exchange = exchange

    def _take(self, exchange: Exchange) -> dict[str, Numbers]:
        taken = {}
        for peer, count in exchange.expect.items():
            step = self._inbox[peer].popleft()
            numbers = taken[peer] = cast("Numbers", unpack(step.packed)) if exchange.packed else step.numbers
            if len(numbers) != count:
                raise BreachError(peer, f"sent {len(numbers)} numbers in place of {count}")
        return taken


def pack(numbers: ArrayLike) -> str:
    return binascii.b2a_base64(np.asarray(numbers, dtype="<f8").tobytes(), newline=False).decode()


def unpack(text: str) -> Array:
    """Text that is not whole numbers in base64 counts as none."""
    try:
        return np.frombuffer(binascii.a2b_base64(text), dtype="<f8")
    except ValueError:
        return np.empty(0)
