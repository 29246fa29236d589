"""A session with one neighbor: messages arrive once and in order, or both ends learn that the session is over.

A session is a pair of epochs, one chosen by each end. An end takes a higher epoch whenever it starts or gives up, so
no pair is used twice, and a packet from an old session can never be mistaken for news.

Each packet acknowledges the neighbor's messages. A neighbor on 0.1.0 acknowledges with a receipt for each request
instead, and takes nothing else for a reply. Its packets have no `wait`.
"""

import math

from mgnode.protocol.effects import Now, Send
from mgnode.protocol.line.pulse import Pulse
from mgnode.protocol.line.route import Route
from mgnode.protocol.messages import MAX_MESSAGES, MAX_PACKET_BYTES, Message, Packet, Receipt, Step

LONGEST_OUTBOX = 64 * MAX_MESSAGES  # a neighbor that asks for answers and takes few must not fill our memory
LONGEST_PAUSE = 3  # timeouts between calls to a neighbor that has long been away
GRACE = 0.1  # timeouts by which a heartbeat may be late before it is asked for


def _window(outbox: list[Message]) -> int:
    """How many messages may be unacknowledged at once: as many as surely fit in one packet, and at least one."""
    room = MAX_PACKET_BYTES // 2
    for count, message in enumerate(outbox[:MAX_MESSAGES]):
        if isinstance(message, Step):
            room -= len(message.packed) + 25 * len(message.numbers)
        if room < 0:
            return max(count, 1)
    return MAX_MESSAGES


class Link:
    def __init__(self, site: str, peer: str, timeout: float, beat: float, now: Now, *, dials: bool = True) -> None:
        self.site, self.peer, self.timeout = site, peer, timeout
        self.route, self.pulse = Route(dials), Pulse(timeout, beat, now)
        self.up = False  # true once a packet from the neighbor has shown that it knows this session
        self.down_since = now.steady  # meaningful while not up
        self._epoch = 0
        self._give_up(now)

    @property
    def round_trip(self) -> float:
        return self.pulse.round_trip

    @property
    def measured_trip(self) -> float | None:
        return self.pulse.measured_trip

    @property
    def clock_offset(self) -> float:
        return self.pulse.clock_offset

    @property
    def settled(self) -> bool:
        """Neither end waits for an acknowledgement."""
        return not self.outbox and self._ack_at == math.inf

    def _give_up(self, now: Now) -> None:
        self._epoch = max(self._epoch + 1, int(now.wall * 1000))
        self._begin(now, 0)

    def _begin(self, now: Now, peer_epoch: int) -> None:
        if self.up:
            self.up, self.down_since = False, now.steady
        self._peer_epoch = peer_epoch
        self.outbox: list[Message] = []  # sent or due, and not acknowledged
        self._acknowledged = self._received = 0
        self._under_way = 0  # how many of the outbox have left, and need not again unless they prove lost
        self._early: Packet | None = None  # it overtook the one before, as a reply can overtake a request
        self._receipts = True  # the neighbor acknowledges as 0.1.0 does
        self._waiting_since = now.steady if peer_epoch else math.inf  # for the session, then for an acknowledgement
        self._ack_at, self._probed_at = math.inf, -math.inf
        self._due, self._probe = True, False  # a packet should leave at once; and it should be answered at once
        self.route.reset()
        self.pulse.reset()

    def send(self, message: Message) -> None:
        """Outside a session the message is dropped. The next session starts from a clean slate."""
        if self.up:
            self.outbox.append(message)
            self._due = True

    def outgoing(self, now: Now, *, busy: bool) -> Send | None:
        """The packet to send now, if any. While `busy` with an attempt, a site notices silence sooner."""
        route = self.route
        if self.up:
            polls = route.polls and not self._receipts
            self._due |= self.pulse.adjust(now, busy=busy, polls=polls) or (polls and not route.asking)
            if self.outbox:
                self._waiting_since = min(self._waiting_since, now.steady)
        if not (self._due and route.open):
            return None
        skipped = 0 if self._probe or self._receipts else self._under_way
        messages = tuple(self.outbox[skipped : _window(self.outbox)])
        self._under_way = skipped + len(messages)
        wait, echo = self.pulse.sent(now, probe=self._probe)
        self._due, self._probe, self._ack_at = False, False, math.inf
        session, first, clock = (self._epoch, self._peer_epoch), self._acknowledged + skipped, now.wall
        packet = Packet(self.site, self.peer, session, first, clock, messages, self._received, wait, echo)
        return Send(packet, route.depart())

    def supersedes(self, packet: Packet) -> bool:
        """Whether the packet shows that the neighbor has left the session."""
        return packet.session[0] > self._peer_epoch

    def meet(self, now: Now, packet: Packet) -> None:
        if self.supersedes(packet):
            self._begin(now, packet.session[0])
        if not self.up and packet.session == (self._peer_epoch, self._epoch) and self._peer_epoch:
            self.up, self._waiting_since = True, math.inf

    def take(self, now: Now, packet: Packet, *, reply: bool) -> tuple[Receipt | None, tuple[Message, ...]]:
        """The receipt for a packet that is to get one, and those of its messages that are new."""
        in_session = self.up and packet.session == (self._peer_epoch, self._epoch)
        if packet.session[0] < self._peer_epoch:
            return Receipt(None, now.wall, replay=True), ()
        if in_session:
            self._heard(now)
        if packet.wait is None:
            if not in_session or packet.first > self._received:
                return Receipt(None, now.wall, replay=self.up), ()
            news = self._news(packet)
            return Receipt(self._received, now.wall, replay=bool(packet.messages) and not news), news
        self._receipts = False
        self.route.arrived(reply=reply)
        self.pulse.read(now, packet)
        self._due |= packet.wait == 0
        if not in_session:
            return None, ()
        self._take_off(now, packet.received or 0)
        if self._under_way and self.route.unproven:  # a firewall may have stopped them, and now there is a sure way
            self._under_way, self._due = 0, True
        if packet.first > self._received:
            self._early = packet if packet.messages else self._early
            return None, ()
        news = self._news(packet)
        if self._early and self._early.first <= self._received:
            news, self._early = news + self._news(self._early), None
        if news:
            self._ack_at = min(self._ack_at, now.steady + self.pulse.ack_delay)
        return None, news

    def _news(self, packet: Packet) -> tuple[Message, ...]:
        news = packet.messages[self._received - packet.first :]
        self._received += len(news)
        return news

    def _heard(self, now: Now) -> None:
        self.pulse.heard(now, after_probe=self._probed_at > self.pulse.expected_at)

    def _take_off(self, now: Now, received: int) -> None:
        """Take what the neighbor has received off the outbox."""
        if (taken := min(received - self._acknowledged, len(self.outbox))) > 0:
            del self.outbox[:taken]
            self._acknowledged += taken
            self._under_way = max(self._under_way - taken, 0)
            self._due |= len(self.outbox) > self._under_way
            self._waiting_since = now.steady if self.outbox else math.inf

    def acknowledged(self, now: Now, packet: Packet, receipt: Receipt) -> None:
        self.pulse.measure(now, packet.clock, receipt.clock)
        if receipt.received is not None and self.up and packet.session == (self._epoch, self._peer_epoch):
            self._heard(now)
            self._take_off(now, receipt.received)

    def disconnected(self, now: Now) -> None:
        """A connection broke while a request was waiting on it. Find out at once whether the neighbor is there."""
        self.route.holding = False
        if self.up:
            self.pulse.expected_at = min(self.pulse.expected_at, now.steady - GRACE * self.timeout)

    def tick(self, now: Now) -> None:
        if now.steady >= self._silent_at or len(self.outbox) > LONGEST_OUTBOX:
            self._give_up(now)
        elif now.steady >= self._probe_at:
            self._due = self._probe = True
            self._probed_at = now.steady
        elif now.steady >= self._speak_at:
            self._due = True

    @property
    def deadline(self) -> float:
        if len(self.outbox) > LONGEST_OUTBOX:
            return self.pulse.sent_at
        return min(self._silent_at, self._probe_at, self._speak_at) if self.route.open else self._silent_at

    @property
    def _silent_at(self) -> float:
        return min(self._waiting_since, self.pulse.expected_at) + self.timeout

    @property
    def _probe_at(self) -> float:
        """When to repeat all that is unacknowledged, and ask for an answer at once."""
        pulse, timeout = self.pulse, self.timeout
        if not self.up:
            if self._peer_epoch:
                return pulse.sent_at + timeout / 8
            return pulse.sent_at + min(max((pulse.sent_at - self.down_since) / 8, timeout / 3), LONGEST_PAUSE * timeout)
        since = min(self._waiting_since, pulse.expected_at + GRACE * timeout)
        tried = max(self._probed_at, since)
        return tried + pulse.repeat_after(tried - since) if since < math.inf else since

    @property
    def _speak_at(self) -> float:
        """When to send an acknowledgement or a heartbeat. A site that polls speaks whenever it gets a reply."""
        if not self.up or (self.route.polls and not self._receipts):
            return math.inf
        return min(self._ack_at, self.pulse.heartbeat_at)
