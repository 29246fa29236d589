"""Privacy: packets go to neighbors only, and hold only what the protocol is documented to send.

A bid can equal a load, and a price a linear cost, by honest arithmetic. So single numbers prove nothing, and this
looks for fields that are not on the list and for a cost curve sent whole.
"""

from mgnode.lab.guarantees.evidence import Evidence, Findings
from mgnode.market.terms import Terms
from mgnode.protocol.messages import Hello, Step

WAVE = {"kind", "slot", "attempt", "caller"}
PUBLIC_FIELDS = {
    "hello": {"kind", "terms", "features"},
    "call": WAVE,
    "leave": WAVE,
    "answer": WAVE | {"links", "complete", "preview", "features", "round_trips", "exhausted"},
    "roster": WAVE | {"links", "complete", "preview", "features", "affordable_rounds", "slowest", "exhausted"},
    "step": {"kind", "slot", "attempt", "round", "numbers"},
    "signature": {"kind", "contract", "signature", "asking"},
    "settled": {"kind", "slot", "attempt"},
    "probe": {"kind", "number"},
    "suspension": {"kind", "reason"},
    "compare": {"kind", "since", "until", "digest"},
    "digests": {"kind", "since", "until", "parts"},
    "fetch": {"kind", "since", "until", "skip"},
    "copies": {"kind", "occasion", "contracts", "readings"},
    "void": {"kind", "slot", "attempt"},
}


def privacy(evidence: Evidence) -> Findings:
    curves: dict[tuple[str, int], set[tuple[float, float]]] = {
        key: {(b.linear, b.quadratic) for b in schedule.plant.blocks if b.linear and b.quadratic % 0.5}
        for key, schedule in evidence.schedules.items()
    }
    for site, packet in evidence.packets:
        peer = packet.receiver
        if peer not in evidence.sites[site].lines:
            yield None, f"{site} sent a packet to {peer}, which is not its neighbor"
        for message in packet.messages:
            private = set(message.__dataclass_fields__) - PUBLIC_FIELDS.get(message.kind, set())
            if isinstance(message, Hello):
                ways = f"from {site} to {peer}", f"from {peer} to {site}"
                line = {f"{key} {way}" for key in ("capacity", "cost.linear", "cost.quadratic") for way in ways}
                private |= message.terms.keys() - line - Terms.__dataclass_fields__.keys()
            if private:
                yield None, f"{site} sent {', '.join(sorted(private))} in a {message.kind}"
            if isinstance(message, Step):
                for linear, quadratic in curves.get((site, message.slot), ()):
                    if quadratic in message.numbers and linear in message.numbers:
                        yield message.slot, f"{site} sent the coefficients of a cost curve to {peer}"
