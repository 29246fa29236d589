"""Whether the numbers that a site sent in its rounds, plain or packed, spell out what it must keep to itself.

A bid can equal a load, and a price a linear cost, by honest arithmetic. So single numbers prove nothing, and this
looks for pairs that no honest round holds together.
"""

import base64
import struct
from collections import defaultdict
from collections.abc import Iterator

from mgnode.lab.guarantees.equipment import Generator
from mgnode.lab.guarantees.evidence import Evidence, Findings
from mgnode.market.horizon import Period
from mgnode.market.local import REACH
from mgnode.protocol.messages import Step
from mgnode.protocol.records import Schedule


def leaks(evidence: Evidence) -> Findings:
    said: defaultdict[tuple[str, int], defaultdict[tuple[str, int, int], list[Step]]]
    said = defaultdict(lambda: defaultdict(list))  # by site and slot, then by neighbor, attempt and round
    for site, packet in evidence.packets:
        for step in packet.messages:
            if isinstance(step, Step):
                said[site, step.slot][packet.receiver, step.attempt, step.round].append(step)

    counts = set(range(len(evidence.sites) + 1))  # reports count sites
    for (site, slot), rounds in said.items():
        if not (schedule := evidence.schedules.get((site, slot))):
            continue
        secrets = {(pair, what) for pair, what in _secrets(evidence, site, schedule) if len(pair - counts) == 2}
        for (peer, _, _), steps in rounds.items():
            numbers = {abs(number) for step in set(steps) for number in _numbers(step)}
            yield from (
                (slot, f"{site} sent {what} to {peer}") for what in sorted(w for p, w in secrets if p <= numbers)
            )


def _numbers(step: Step) -> tuple[float, ...]:
    packed = base64.b64decode(step.packed)
    return *step.numbers, *struct.unpack_from(f"<{len(packed) // 8}d", packed)


def _secrets(evidence: Evidence, site: str, schedule: Schedule) -> Iterator[tuple[frozenset[float], str]]:
    """Each pair of numbers, without their signs, and what it would give away."""
    plant, slot, blocks = schedule.plant, Period(schedule.start, schedule.end), schedule.plant.blocks
    for name, each in evidence.inventories[site].equipment.items():
        state = schedule.opening.get(name) or each.initial(slot.start)
        if isinstance(each, Generator):  # one that is off has no blocks in the plant
            blocks += each.offer(state, slot).blocks[:1]
        elif "level" in state:
            yield frozenset((each.spec.capacity, state["level"])), "the capacity and the level of a store"
    for block in blocks:
        for hours in (1.0, slot.hours):  # a plan counts costs for a whole step
            linear = abs(block.linear) * hours
            if block.quadratic % 0.5:
                yield frozenset((linear, block.quadratic * hours)), "the coefficients of a cost curve"
            # From a first price of zero, a correction can land on a small cost in the round in which a bid is the load.
            if abs(block.linear) > REACH * evidence.terms.price_range:
                yield frozenset((linear, abs(plant.load))), "its load and a linear cost"
