"""A session with one neighbor: messages arrive once and in order, or both ends learn that the session is over.

A session is a pair of epochs, one chosen by each end. An end takes a higher epoch whenever it starts or gives up, so
no pair is used twice, and a packet from an old session can never be mistaken for news.
"""

from mgnode.protocol.effects import Now
from mgnode.protocol.messages import MAX_MESSAGES, Message, Packet, Receipt

QUICKEST_REPEAT = 0.05  # seconds
LONGEST_OUTBOX = 64 * MAX_MESSAGES  # a neighbor that asks for answers and takes few must not fill our memory


class Link:
    def __init__(self, site: str, peer: str, timeout: float, beat: float, now: Now) -> None:
        self.site, self.peer, self.timeout, self.beat = site, peer, timeout, beat
        self.round_trip = timeout / 20  # for timing repeats: it starts from a cautious guess
        self.measured_trip: float | None = None  # for planning: it starts from the first measurement
        self.clock_offset = 0.0  # the neighbor's wall clock, less ours
        self._epoch = 0
        self._sent_at = now.steady
        self._give_up(now)

    def _give_up(self, now: Now) -> None:
        self._epoch = max(self._epoch + 1, int(now.wall * 1000))
        self._begin(now, 0)

    def _begin(self, now: Now, peer_epoch: int) -> None:
        self.up = False  # true once a request from the neighbor has shown that it knows this session
        self._peer_epoch = peer_epoch
        self.outbox: list[Message] = []  # sent or due, and not acknowledged
        self._acknowledged = self._received = 0
        self._waiting_since: float | None = now.steady  # None while nothing awaits a receipt
        self.due = True  # a packet should go out at once

    def send(self, message: Message) -> None:
        """Outside a session the message is dropped. The next session starts from a clean slate."""
        if self.up:
            self.outbox.append(message)
            self.due = True

    def packet(self, now: Now) -> Packet:
        self.due, self._sent_at = False, now.steady
        if self._waiting_since is None:
            self._waiting_since = now.steady
        session, messages = (self._epoch, self._peer_epoch), tuple(self.outbox[:MAX_MESSAGES])
        return Packet(self.site, self.peer, session, self._acknowledged, now.wall, messages)

    def supersedes(self, packet: Packet) -> bool:
        """Whether the packet shows that the neighbor has left the session."""
        return packet.session[0] > self._peer_epoch

    def meet(self, now: Now, packet: Packet) -> None:
        if self.supersedes(packet):
            self._begin(now, packet.session[0])
        if not self.up and packet.session == (self._peer_epoch, self._epoch) and self._peer_epoch:
            self.up, self._waiting_since = True, now.steady

    def take(self, now: Now, packet: Packet) -> tuple[Receipt, tuple[Message, ...]]:
        """The reply to a packet, and those of its messages that are new."""
        if not self.up or packet.session != (self._peer_epoch, self._epoch) or packet.first > self._received:
            return Receipt(None, now.wall, replay=self.up or packet.session[0] < self._peer_epoch), ()
        news = packet.messages[self._received - packet.first :]
        self._received += len(news)
        return Receipt(self._received, now.wall, replay=bool(packet.messages) and not news), news

    def acknowledged(self, now: Now, packet: Packet, receipt: Receipt) -> None:
        trip = now.wall - packet.clock
        if timely := 0 <= trip <= self.timeout:
            before = trip if self.measured_trip is None else self.measured_trip
            self.measured_trip = before + (trip - before) / (2 if trip < before else 4)
        if receipt.received is None or not self.up or packet.session != (self._epoch, self._peer_epoch):
            return
        if timely:
            self.round_trip += (trip - self.round_trip) / 4
            self.clock_offset = receipt.clock - packet.clock - trip / 2
        taken = min(receipt.received - self._acknowledged, len(self.outbox))
        if taken > 0:
            self.due |= len(self.outbox) > MAX_MESSAGES
            del self.outbox[:taken]
            self._acknowledged += taken
        if taken > 0 or not self.outbox:
            self._waiting_since = now.steady if self.outbox else None

    def tick(self, now: Now) -> None:
        silent = self._waiting_since is not None and now.steady >= self._waiting_since + self.timeout
        if silent or len(self.outbox) > LONGEST_OUTBOX:
            self._give_up(now)
        elif now.steady >= self.deadline:
            self.due = True

    @property
    def deadline(self) -> float:
        if len(self.outbox) > LONGEST_OUTBOX:
            return self._sent_at
        if self._waiting_since is None:
            return self._sent_at + self.beat
        if self.up:
            waited = self._sent_at - self._waiting_since
            pause = min(max(2 * self.round_trip, QUICKEST_REPEAT, waited / 16), self.timeout / 4)
        else:
            pause = self.timeout / (8 if self._peer_epoch else 3)
        return min(self._sent_at + pause, self._waiting_since + self.timeout)
