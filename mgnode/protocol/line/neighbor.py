"""Whether a neighbor can be traded with: it is reachable, has the same terms, and is not flapping."""

import math
from dataclasses import asdict

from mgnode.protocol.effects import Now
from mgnode.protocol.features import Feature, Features
from mgnode.protocol.line.conduct import Conduct
from mgnode.protocol.line.differences import difference
from mgnode.protocol.line.link import Link
from mgnode.protocol.messages import Hello
from mgnode.protocol.site import Site

LONGEST_PROBATION = 8  # timeouts
FORGIVEN_AFTER = 30  # timeouts in one session


class Neighbor:
    def __init__(self, site: Site, peer: str, beat: float, now: Now, *, dials: bool = True) -> None:
        self.name, self.timeout = peer, site.terms.timeout
        self.link = Link(site.name, peer, self.timeout, beat, now, dials=dials)
        self.conduct = Conduct(self.link)
        self.hello = _hello(site, peer)
        self.features: Features = frozenset()  # what both ends can do; empty until the session's `hello`
        self.usable = False
        self.difference: str | None = None  # between its terms and ours
        self.awaited_until = now.steady + self.timeout  # at start-up, give it time to show up before going without it
        self._usable_at = math.inf
        self._met_at = now.steady
        self._drops = 0

    def greeted(self, now: Now, hello: Hello) -> None:
        self.difference = difference(self.hello.terms, hello.terms, self.name)
        self.features = frozenset(self.hello.features).intersection(hello.features)
        self.conduct.greeted(understood=Feature.RECOVERY in self.features)
        self._met_at = now.steady
        if Feature.HISTORY not in self.features:
            self.briefed(now)

    def briefed(self, now: Now) -> None:
        """It has said which contracts it holds for the slots to come, or cannot say. Only now may trade begin."""
        self.awaited_until = -math.inf
        probation = min(2 ** (self._drops - 2), LONGEST_PROBATION) if self._drops > 1 else 0
        self._usable_at = math.inf if self.difference else now.steady + probation * self.timeout

    def lost(self, now: Now) -> None:
        """One drop is bad luck. After more, it must stay up ever longer before the rest will depend on it again."""
        self._drops = 1 if now.steady - self._met_at > FORGIVEN_AFTER * self.timeout else min(self._drops + 1, 16)
        self.usable, self._usable_at, self.difference = False, math.inf, None
        self.features = frozenset()
        self.conduct.lost()

    def admit(self, now: Now) -> bool:
        """True at the moment that the neighbor becomes usable."""
        if now.steady < self._usable_at:
            return False
        self.usable, self._usable_at = True, math.inf
        return True

    @property
    def on_probation(self) -> bool:
        return self._usable_at < math.inf

    @property
    def deadline(self) -> float:
        return min(self.link.deadline, self.conduct.deadline, self._usable_at)


def _hello(site: Site, peer: str) -> Hello:
    line = site.lines[peer]
    values = asdict(site.terms)
    for way, block in (
        (f"from {peer} to {site.name}", line.purchase),
        (f"from {site.name} to {peer}", line.sale),
    ):
        values[f"capacity {way}"] = block.high
        values |= {f"cost.linear {way}": block.linear, f"cost.quadratic {way}": block.quadratic}
    for duration in ("slot", "lead", "gate", "timeout"):
        values[duration] = f"{values[duration]:.9g}s"
    return Hello({key: _text(value) for key, value in values.items() if value is not None}, (*sorted(site.features),))


def _text(value: object) -> str:
    if isinstance(value, float):
        return repr(value + 0.0).removesuffix(".0")
    return str(value).lower() if isinstance(value, bool) else str(value)
