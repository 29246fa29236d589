"""What the server and the clients hand on, and how they describe a failure."""

from typing import Literal, NamedTuple, Protocol

from mgnode.protocol.messages import Packet, Receipt


class Inbox(Protocol):
    """The driver's side of `Node.receive`, `Node.acknowledged` and `Node.disconnected`."""

    def receive(self, peer: str, packet: Packet, *, reply: bool = False) -> Receipt | None: ...

    def acknowledge(self, packet: Packet, receipt: Receipt) -> None: ...

    def disconnected(self, peer: str) -> None: ...


class Trouble(NamedTuple):
    kind: Literal["unreachable", "wrong_certificate", "refused"]
    text: str  # with the cure
