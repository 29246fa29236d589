"""Privacy: packets go to neighbors only, and hold only what the protocol is documented to send."""

from mgnode.lab.guarantees.evidence import Evidence, Findings
from mgnode.lab.guarantees.leaks import leaks
from mgnode.market.terms import Terms
from mgnode.protocol.messages import Answer, Hello, Message, Roster, Step

WAVE = {"kind", "slot", "attempt", "caller"}
PUBLIC_FIELDS = {
    "hello": {"kind", "terms", "features"},
    "call": WAVE,
    "leave": WAVE,
    "answer": WAVE | {"links", "complete", "preview", "plan", "features", "round_trips", "exhausted"},
    "roster": WAVE | {"links", "complete", "preview", "plan", "features", "affordable_rounds", "slowest", "exhausted"},
    "step": {"kind", "slot", "attempt", "round", "numbers", "packed"},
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
    yield from leaks(evidence)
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
            if not evidence.terms.preview and _looks_ahead(message):
                yield None, f"{site} sent a {message.kind} about the coming hours, though preview is false"
            if private:
                yield None, f"{site} sent {', '.join(sorted(private))} in a {message.kind}"


def _looks_ahead(message: Message) -> bool:
    if isinstance(message, Answer | Roster):
        return message.plan or message.preview
    return isinstance(message, Step) and bool(message.packed)
