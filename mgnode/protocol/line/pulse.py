"""A link's timing: its round trip, how often its ends speak when they have nothing to say, and when one is overdue."""

import math

from mgnode.protocol.effects import Now
from mgnode.protocol.messages import Packet

QUICKEST_REPEAT = 0.05  # seconds
IDLE_BEATS = 6  # an idle link beats this many times more slowly than one that an attempt depends on
LONGEST_BEAT = 28.0  # seconds; short enough for a router that forgets a connection after 30
RECOVERY = 100  # idle beats on time, after which a pause that was shortened doubles again
NEVER = 1e9  # seconds; the wire has no infinity


class Pulse:
    def __init__(self, timeout: float, beat: float, now: Now) -> None:
        """`beat` is the pause between heartbeats during an attempt. An infinite one turns heartbeats off."""
        self._timeout = timeout
        self._longest = min(IDLE_BEATS * beat, LONGEST_BEAT) if beat < math.inf else beat
        self._busy_beat, self._idle_beat = min(beat, self._longest), self._longest
        self.beat = self._idle_beat  # how often this site wants to hear from the neighbor
        self.round_trip = timeout / 20  # a cautious guess, until the first measurement
        self.measured_trip: float | None = None
        self.clock_offset = 0.0  # the neighbor's wall clock, less ours
        self.sent_at = self._heard_at = now.steady
        self._on_time = 0
        self.reset()

    def reset(self) -> None:
        self.expected_at = math.inf  # when the neighbor's next packet is due
        self._asked_of_us = self._announced = math.inf  # the neighbor's beat, and ours as it last heard it
        self._peer_clock: float | None = None  # that of its latest packet, less our steady clock on arrival

    @property
    def heartbeat_at(self) -> float:
        return self.sent_at + min(self.beat, self._asked_of_us)

    @property
    def ack_delay(self) -> float:
        """How long an acknowledgement waits for a packet that is leaving anyway."""
        return min(max(2 * self.round_trip, QUICKEST_REPEAT / 2), self._timeout / 8)

    def repeat_after(self, waited: float) -> float:
        """The pause before asking again, when `waited` seconds have brought no answer."""
        pause = max(2 * self.round_trip, QUICKEST_REPEAT) + self.ack_delay
        return min(max(pause, waited / 16), self._timeout / 4)

    def adjust(self, now: Now, *, busy: bool, polls: bool) -> bool:
        """Set the beat. True if it is now faster than the neighbor knows.

        If the request of a site that polls is lost, the neighbor cannot speak at all. So such a site asks more often.
        """
        beat = self._busy_beat / (4 if polls else 1) if busy else self._idle_beat
        if beat < self.beat:
            self.expected_at = min(self.expected_at, now.steady + beat)
        self.beat = beat
        return beat < self._announced

    def sent(self, now: Now, *, probe: bool) -> tuple[float, float | None]:
        """The packet's `wait` and `echo`."""
        self.sent_at = now.steady
        if not probe:
            self._announced = self.beat
        echo = None if self._peer_clock is None else round(self._peer_clock + now.steady, 4)
        return 0.0 if probe else min(self.beat, NEVER), echo

    def heard(self, now: Now, *, after_probe: bool) -> None:
        """A heartbeat that came only when asked for may mean that a router forgot the connection: beat faster."""
        silence = now.steady - self._heard_at
        if after_probe and silence > self._idle_beat:
            self._idle_beat, self._on_time = max(self._idle_beat / 2, self._busy_beat), 0
        elif silence > self._idle_beat / 2:
            self._on_time += 1
            if self._on_time % RECOVERY == 0:
                self._idle_beat = min(2 * self._idle_beat, self._longest)
        self._heard_at, self.expected_at = now.steady, now.steady + self.beat

    def read(self, now: Now, packet: Packet) -> None:
        self._peer_clock = packet.clock - now.steady
        if packet.wait:
            self._asked_of_us = max(packet.wait, self._timeout / 16) if packet.wait < NEVER else math.inf
        if packet.echo is not None:
            self.measure(now, packet.echo, packet.clock)

    def measure(self, now: Now, left: float, peer_clock: float) -> None:
        """A round trip began at `left` by our wall clock, not counting the time that it rested at the neighbor."""
        if -1e-3 <= (trip := now.wall - left) <= self._timeout:
            trip = max(trip, 0.0)
            before = trip if self.measured_trip is None else self.measured_trip
            self.round_trip = self.measured_trip = before + (trip - before) / (2 if trip < before else 4)
            self.clock_offset = peer_clock - left - trip / 2
