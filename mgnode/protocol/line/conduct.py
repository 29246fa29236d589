"""Whether a line is suspended: its neighbor is reachable, and yet attempts fail with it.

A site suspends only its own lines, on what it has seen itself. A suspension lasts about twice as long as the one
before, and ends with a probe. The line is then on trial until it carries a contract again.
"""

import hashlib
import math

from mgnode.pricing.dialogue import NoAgreementError
from mgnode.protocol.effects import Event, EventKind, Now
from mgnode.protocol.line.link import Link
from mgnode.protocol.line.probe import ProbeRun
from mgnode.protocol.messages import Probe, Step, Suspension

LAST_PROBE = 2**31 - 1  # that the wire can number
LONGEST_SUSPENSION = 32  # timeouts; Progress allows 60 for this, a probe and the attempts after it
PROBE_PATIENCE = 2  # timeouts, on top of three round trips for each of the probe's rounds so far


class Conduct:
    def __init__(self, link: Link) -> None:
        self._link, self._peer = link, link.peer
        self.reason: str | None = None  # why this site has suspended the line
        self.their_reason: str | None = None  # why the neighbor has, as it said in this session
        self._strikes = 0  # suspensions since the line last carried a contract
        self._until = math.inf  # when the suspension is reviewed; inf while there is none, or a probe reviews it
        self._understood = False  # this session's neighbor knows probes and suspensions
        self._probe: ProbeRun | None = None
        self._probes, self._probe_began = 0, 0.0  # the highest number in this session, and when that probe began
        self._events: list[Event] = []  # for the next `tick` to report

    @property
    def suspended(self) -> bool:
        return bool(self.reason or self.their_reason)

    @property
    def on_trial(self) -> bool:
        return self._strikes > 0

    @property
    def probing(self) -> bool:
        return self._probe is not None

    @property
    def deadline(self) -> float:
        return -math.inf if self._events else min(self._until, self._probe_deadline())

    def greeted(self, *, understood: bool) -> None:
        self._understood = understood
        if self.reason:
            self._tell()

    def lost(self) -> None:
        self.their_reason, self._understood, self._probes = None, False, 0
        self._pass()  # silence is the link's business, and a line that was under review stays on trial

    def confirmed(self) -> None:
        if not self.reason:
            self._strikes = 0

    def suspend(self, now: Now, reason: str) -> None:
        if not self.reason:
            self._strike(now, reason)

    def probe(self, now: Now) -> None:
        if self._understood and not self._probe and self._probes < LAST_PROBE:
            self._link.send(Probe(self._probes + 1))
            self._begin_probe(now, self._probes + 1)

    def receive(self, now: Now, message: Probe | Step | Suspension) -> None:
        if isinstance(message, Probe):
            if message.number > self._probes:  # else both ends have begun the same probe
                self._begin_probe(now, message.number)
        elif isinstance(message, Step):
            self._run_probe(now, message)
        elif message.reason:
            if message.reason != self.their_reason:
                self._note("suspended", f"{self._peer} leaves this site out: {message.reason}")
            self.their_reason = message.reason
            if self._probe:
                self._fail(now, f"{self._peer} broke it off")
        elif self.their_reason:
            self.their_reason = None
            self._note("reinstated", f"{self._peer} tries this site again")

    def tick(self, now: Now) -> list[Event]:
        if now.steady >= self._probe_deadline():
            self._fail(now, "it took too long")
        if now.steady >= self._until:
            self._until = math.inf
            self.probe(now)
            if not self._probe:
                self._pass()
        events, self._events = self._events, []
        return events

    def _probe_deadline(self) -> float:
        if not self._probe:
            return math.inf
        trips = 3 * (self._probe.round + 1) * (self._link.measured_trip or 0.0)
        return self._probe_began + PROBE_PATIENCE * self._link.timeout + trips

    def _begin_probe(self, now: Now, number: int) -> None:
        if not self._probe:  # starting over buys no time
            self._probe_began = now.steady
        self._probes, self._probe = number, ProbeRun(self._link.site, self._peer, number, self._link.send)
        self._run_probe(now)

    def _run_probe(self, now: Now, step: Step | None = None) -> None:
        try:
            if self._probe and self._probe.advance(step):
                self._pass()
        except NoAgreementError as error:
            self._fail(now, str(error))

    def _pass(self) -> None:
        self._probe = None
        if self.reason and self._until == math.inf:
            self.reason = None
            self._note("reinstated", f"trying {self._peer} again")
            self._tell()

    def _fail(self, now: Now, why: str) -> None:
        self._probe = None
        if self._until == math.inf:
            self._strike(now, f"a probe of the line failed ({why[:200]})")
        else:
            self._tell()  # the suspension runs on, and this ends the neighbor's side of the probe

    def _strike(self, now: Now, reason: str) -> None:
        if not self.reason:
            self._note("suspended", f"leaving {self._peer} out: {reason}")
        self.reason, self._probe, self._strikes = reason, None, self._strikes + 1
        longest = min(2 ** min(self._strikes, 16), LONGEST_SUSPENSION) * self._link.timeout
        self._until = now.steady + longest * _spread(self._link.site, self._peer, self._strikes)
        self._tell()

    def _tell(self) -> None:
        if self._understood:
            self._link.send(Suspension(self.reason))

    def _note(self, kind: EventKind, text: str) -> None:
        self._events.append(Event(kind, text, peer=self._peer))


def _spread(site: str, peer: str, strikes: int) -> float:
    """Between 1/4 and 1, alike at both ends of a line. Lines that were suspended together come back one by one."""
    digest = hashlib.blake2b(repr((sorted((site, peer)), strikes)).encode(), digest_size=2).digest()
    return 0.25 + 0.75 * int.from_bytes(digest) / 2**16
