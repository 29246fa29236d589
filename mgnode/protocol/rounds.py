"""Runs a price rule's dialogue on the messages of one attempt."""

from collections import defaultdict, deque
from collections.abc import Callable, Mapping

from mgnode.pricing.dialogue import Agent, BreachError, Dialogue, NoAgreementError, Numbers, Outcome
from mgnode.protocol.messages import MAX_HELD_STEPS, Message, Step

LARGEST = 1e100  # what the wire carries


class Rounds:
    """It exists from the roll call on, as a neighbor that gets the roster first may bid before we have it."""

    def __init__(self, slot: int, attempt: int, send: Callable[[str, Message], None]) -> None:
        self._slot, self._attempt, self._send = slot, attempt, send
        self.agent: Agent | None = None
        self.gone: set[str] = set()  # neighbors that will send nothing more
        self._inbox: defaultdict[str, deque[Numbers]] = defaultdict(deque)
        self._expected: Mapping[str, int] | None = None

    def begin(self, agent: Agent, dialogue: Dialogue[Outcome]) -> None:
        self.agent, self._dialogue = agent, dialogue

    def hold(self, peer: str, step: Step) -> bool:
        """False if the step is not for these rounds."""
        if step.attempt != self._attempt or peer in self.gone:
            return False
        self._inbox[peer].append(step.numbers)
        if len(self._inbox[peer]) > MAX_HELD_STEPS:
            raise BreachError(peer, f"is more than {MAX_HELD_STEPS} messages ahead")
        return True

    def run(self) -> Outcome | None:
        """Go on for as long as the messages are there."""
        assert self.agent
        while True:
            if missing := [peer for peer in self._expected or () if not self._inbox[peer]]:
                # A neighbor that has moved on after its last message does no harm, so only now does it count.
                if left := self.gone.intersection(missing):
                    raise NoAgreementError(f"{min(left)} left in round {self.agent.round + 1}")
                return None
            try:
                turn = (
                    next(self._dialogue) if self._expected is None else self._dialogue.send(self._take(self._expected))
                )
            except StopIteration as stop:
                outcome: Outcome = stop.value
                return outcome
            except (ArithmeticError, ValueError) as error:
                raise NoAgreementError(f"the neighbors' numbers make no sense ({error})") from None
            for peer, numbers in turn.send.items():
                if not sum(map(abs, numbers)) < LARGEST:
                    raise NoAgreementError("the neighbors' numbers lead out of range")
                if peer not in self.gone:
                    self._send(peer, Step(self._slot, self._attempt, self.agent.round + 1, numbers))
            self._expected = turn.expect

    def _take(self, expected: Mapping[str, int]) -> dict[str, Numbers]:
        taken = {peer: self._inbox[peer].popleft() for peer in expected}
        for peer, numbers in taken.items():
            if len(numbers) != expected[peer]:
                raise BreachError(peer, f"sent {len(numbers)} numbers in place of {expected[peer]}")
        return taken
