"""One slot in the simulator, stopped at the first attempt that fails. Sites would try again until the gate."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from mgnode.lab.run import Run
from mgnode.lab.sim.simulator import Host, Simulator
from mgnode.lab.study import Study
from mgnode.pricing.dialogue import TracePoint
from mgnode.protocol.effects import Effect, Event, Send
from mgnode.protocol.messages import Answer, Call, Leave, Roster, Signature, Step
from mgnode.protocol.snapshot import SlotView
from mgnode.protocol.wire import encode_packet


@dataclass(frozen=True)
class FirstAttempt:
    run: Run
    failure: str | None
    rounds: int
    traces: dict[str, Sequence[TracePoint]]  # a ledger keeps none of an attempt that failed
    cpu_seconds: float

    def traffic(self) -> tuple[int, int]:
        """Of a recorded run: the slot's messages, each counted once, and the bytes of all packets."""
        packets = [happening.what.packet for happening in self.run.history if isinstance(happening.what, Send)]
        messages = {
            (packet.sender, packet.receiver, number)
            for packet in packets
            for number, message in enumerate(packet.messages, packet.first)
            if isinstance(message, Call | Answer | Roster | Leave | Step | Signature)
        }
        return len(messages), sum(len(encode_packet(packet)) for packet in packets)


def first_attempt(study: Study, *, record: bool = False) -> FirstAttempt:
    simulator, began = _Impatient(study, record), time.process_time()
    run, views = simulator.run(), simulator.latest()
    rounds = max((view.round for view in views.values()), default=0)
    traces: dict[str, Sequence[TracePoint]] = {name: view.trace for name, view in views.items()}
    return FirstAttempt(run, simulator.failure, rounds, traces, time.process_time() - began)


class _Impatient(Simulator):
    def __init__(self, study: Study, record: bool) -> None:
        super().__init__(study, (), 0, record, None)
        self.failure: str | None = None

    def _note(self, host: Host, what: Effect) -> None:
        super()._note(host, what)
        if isinstance(what, Event) and what.kind == "attempt_failed":
            self.failure, self._over = self.failure or what.text.split(": ", 1)[-1], True

    def latest(self) -> dict[str, SlotView]:
        """The slot as each site that got as far as rounds has it now."""
        views = {name: self._view(host) for name, host in self._hosts.items()}
        slots = {name: view.slots.get(self._study.slots[0]) for name, view in views.items() if view}
        return {name: slot for name, slot in slots.items() if slot and slot.rule}
