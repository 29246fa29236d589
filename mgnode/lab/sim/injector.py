"""Which faults are in force, and what they do to a packet. The simulator and real daemons ask the same questions.

All times here are seconds from the opening of the first slot.
"""

import math
import random
from collections.abc import Sequence
from dataclasses import replace

from mgnode.config.faults import Clock, Delay, Drop, Duplicate, Fault, Lie, Nat, Partition, SiteFault
from mgnode.protocol.effects import Effect, Event, Send
from mgnode.protocol.messages import Message, Packet, Signature, Step
from mgnode.protocol.slot.rounds import pack, unpack


class Injector:
    def __init__(self, faults: Sequence[Fault], rng: random.Random) -> None:
        self.faults, self._rng = faults, rng
        # When each fault first starts. One that waits for a round or a step is missing until then.
        self.starts = {k: fault.at or 0.0 for k, fault in enumerate(faults) if not (fault.at_round or fault.at_step)}
        self.active: dict[int, Fault] = {}
        self.next_change = 0.0
        self._on_link: dict[tuple[str, str], list[Fault]] = {}  # the active faults, by sender and receiver
        self._behind_nat: set[str] = set()

    def advance(self, now: float) -> list[str]:
        """Bring `active` up to date, and say what changed."""
        before, self.active, self.next_change = self.active, {}, math.inf
        self._on_link = {}
        for k, start in sorted(self.starts.items()):
            fault = self.faults[k]
            if fault.every and now > start:
                start += fault.every * min(
                    math.floor((now - start) / fault.every + 1e-9), (fault.times or math.inf) - 1
                )
            end = math.inf if fault.lasts is None else start + fault.lasts
            if start - 1e-7 <= now < end:
                self.active[k] = fault
                self.next_change = min(self.next_change, end)
            elif now < start:
                self.next_change = min(self.next_change, start)
            elif fault.every and start - self.starts[k] < fault.every * ((fault.times or math.inf) - 1.5):
                self.next_change = min(self.next_change, start + fault.every)
        self._behind_nat = {fault.site for fault in self.active.values() if isinstance(fault, Nat)}
        ended = [f"{describe(fault)} ends" for k, fault in before.items() if k not in self.active]
        return ended + [f"{describe(fault)} begins" for k, fault in self.active.items() if k not in before]

    def trigger(self, site: str, effect: Effect, now: float, *, sent: bool = False) -> list[int]:
        """Start the faults that wait for this effect, which is about to happen or, for `sent`, has just happened."""
        if len(self.starts) == len(self.faults):
            return []
        messages = effect.packet.messages if isinstance(effect, Send) else ()
        reached = max((message.round for message in messages if isinstance(message, Step)), default=0)
        step = effect.kind if isinstance(effect, Event) else None
        signed = sent and any(isinstance(message, Signature) for message in messages)
        started = [
            k
            for k, fault in enumerate(self.faults)
            if k not in self.starts
            and (reached >= fault.at_round if fault.at_round else fault.at_step == ("sent" if signed else step))
            and now >= (fault.at or 0.0)
            and (not isinstance(fault, SiteFault) or fault.site == site)
        ]
        self.starts |= dict.fromkeys(started, now)
        return started

    def suffers(self, site: str, kind: type[SiteFault]) -> bool:
        return any(isinstance(fault, kind) and fault.site == site for fault in self.active.values())

    def clock_offset(self, site: str) -> float:
        return sum(fault.offset for fault in self.active.values() if isinstance(fault, Clock) and fault.site == site)

    def delays(self, sender: str, receiver: str, *, reply: bool = False) -> list[float]:
        """The added delay of each copy that arrives: none if it is lost, two if it is duplicated."""
        if not reply and receiver in self._behind_nat:
            return []
        if (sender, receiver) not in self._on_link:
            self._on_link[sender, receiver] = [
                fault
                for fault in self.active.values()
                if not isinstance(fault, SiteFault) and fault.hits(sender, receiver)
            ]
        if not (faults := self._on_link[sender, receiver]):
            return [0.0]
        copies, slowing = 1, []
        for fault in faults:
            if isinstance(fault, Partition) or (isinstance(fault, Drop) and self._rng.random() < fault.rate):
                return []
            if isinstance(fault, Duplicate) and self._rng.random() < fault.rate:
                copies += 1
            if isinstance(fault, Delay):
                slowing.append(fault)
        return [sum(max(f.mean + self._rng.uniform(-f.jitter, f.jitter), 0.0) for f in slowing) for _ in range(copies)]

    def distort(self, packet: Packet) -> Packet:
        for fault in self.active.values():
            if fault.kind == "lie" and fault.site == packet.sender:
                packet = replace(packet, messages=tuple(self._falsify(message, fault) for message in packet.messages))
        return packet

    def _falsify(self, message: Message, lie: Lie) -> Message:
        if not isinstance(message, Step) or not (message.numbers or message.packed) or self._rng.random() >= lie.rate:
            return message
        numbers = list(message.numbers) or unpack(message.packed).tolist()
        numbers[self._rng.randrange(len(numbers))] *= lie.factor
        return replace(message, numbers=tuple(numbers)) if message.numbers else replace(message, packed=pack(numbers))


def describe(fault: Fault) -> str:
    if isinstance(fault, SiteFault):
        return f"{fault.kind} fault at {fault.site}"
    if isinstance(fault, Partition):
        return "partition " + (" > " if fault.one_way else " | ").join(", ".join(group) for group in fault.groups)
    where = [f"between {' and '.join(fault.between)}"] if fault.between else []
    where += [f"{word} {site}" for word, site in (("from", fault.source), ("to", fault.to)) if site]
    size = f"{fault.mean * 1000:g} ms" if isinstance(fault, Delay) else f"{fault.rate:.0%}"
    return " ".join([f"{fault.kind} of {size}", *(where or ["on every link"])])
