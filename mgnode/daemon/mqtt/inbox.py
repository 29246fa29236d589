"""Messages from the broker's thread to the parts of the daemon that asked for them."""

import time
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

BACKLOG = 1000  # messages for each consumer; the oldest are dropped
MAX_PAYLOAD = 65_536  # bytes that are kept of each


class Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool  # The broker had stored it, so it may be of any age.
    arrived: float  # wall-clock time


class Inbox:
    """The broker's thread calls `deliver`, and the daemon's thread all else."""

    def __init__(self) -> None:
        self._consumers: dict[str, tuple[frozenset[str], deque[Message]]] = {}

    @property
    def topics(self) -> frozenset[str]:
        return frozenset(topic for topics, _ in self._consumers.values() for topic in topics)

    def subscribe(self, consumer: str, topics: Iterable[str]) -> None:
        """Replaces the consumer's topics, which have no wildcards."""
        self._consumers = self._consumers | {consumer: (frozenset(topics), deque(maxlen=BACKLOG))}

    def take(self, consumer: str) -> list[Message]:
        """What has come since the last call, oldest first."""
        _, waiting = self._consumers[consumer]
        return [waiting.popleft() for _ in range(len(waiting))]

    def deliver(self, topic: str, payload: bytes, *, retained: bool) -> None:
        for topics, waiting in self._consumers.values():
            if topic in topics:
                waiting.append(Message(topic, payload[:MAX_PAYLOAD], retained, time.time()))
