"""Whether the numbers that a site sent in its rounds spell out what it must keep to itself.

A bid can equal a load, and a price a linear cost, by honest arithmetic. So single numbers prove nothing, and this
looks for pairs that no honest round holds together.
"""

from collections import defaultdict

from mgnode.lab.guarantees.evidence import Evidence, Findings
from mgnode.market.local import REACH
from mgnode.protocol.messages import Step


def leaks(evidence: Evidence) -> Findings:
    said: defaultdict[tuple[str, str, int, int, int], set[float]] = defaultdict(set)
    for site, packet in evidence.packets:
        for step in packet.messages:
            if isinstance(step, Step):
                said[site, packet.receiver, step.slot, step.attempt, step.round].update(map(abs, step.numbers))

    terms = evidence.terms
    counts = set(range(len(evidence.sites) + 1))  # reports count sites
    for (site, peer, slot, _, _), numbers in said.items():
        if not (schedule := evidence.schedules.get((site, slot))):
            continue
        plant, numbers = schedule.plant, numbers - counts
        sent = [block for block in plant.blocks if abs(block.linear) in numbers]
        if any(block.quadratic % 0.5 and block.quadratic in numbers for block in sent):
            yield slot, f"{site} sent the coefficients of a cost curve to {peer}"
        # From a first price of zero, a correction can land on a small cost in the round in which a bid is the load.
        costs = {abs(block.linear) for block in sent if abs(block.linear) > REACH * terms.price_range}
        if abs(plant.load) in numbers and costs - {abs(plant.load)}:
            yield slot, f"{site} sent its load and a linear cost to {peer}"
