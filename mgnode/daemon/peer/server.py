"""Takes neighbors' requests, and keeps the latest of each waiting. What is refused here never reaches the node."""

import asyncio
import socket
import ssl
from collections import Counter
from contextlib import suppress
from http import HTTPStatus

import httptools

from mgnode.daemon.identity.trust import Identity
from mgnode.daemon.logs import log
from mgnode.daemon.peer.allowance import RATE, Allowance
from mgnode.daemon.peer.connection import ROUTE, Connection
from mgnode.daemon.peer.gate import Gate, LogBudget, Origins, origin_of
from mgnode.daemon.peer.inbox import Inbox
from mgnode.protocol.messages import MAX_PACKET_BYTES, Packet
from mgnode.protocol.wire import PeerError, decode_packet, encode_packet, encode_receipt

MOST_CONNECTIONS = 12  # from one neighbor; version 0.1.0 opens up to 8
IDLE = 120  # seconds that a connection may be silent
STALLED = 30  # and that it may be silent in the middle of a body
NO_CONTENT = b"HTTP/1.1 204 No Content\r\n\r\n"


class Caller(Connection):
    """A connection that came in. Its requests are answered in order, so a new one releases the one before."""

    def __init__(self, server: "PeerServer", context: ssl.SSLContext | None, origin: str) -> None:
        super().__init__(context, server=True)
        self._host, self.origin = server, origin
        self.peer: str | None = None  # on plain HTTP, known only from the first packet
        self._path = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._host.gate.enter(self, self.origin)
        self._host.callers[self] = None
        super().connection_made(transport)

    def data_received(self, data: bytes) -> None:
        if self.ready:
            super().data_received(data)
        else:
            self.spoke = True
            self._transport.pause_reading()
            self._host.gate.queue(self, lambda: self._shake_hands(data))

    def _shake_hands(self, data: bytes) -> None:
        if not self.closed:
            self._transport.resume_reading()
            super().data_received(data)

    def opened(self, certificate: bytes | None) -> None:
        self._host.admit(self, certificate)

    def on_url(self, part: bytes) -> None:
        self._path += part

    def on_headers_complete(self) -> None:
        assert isinstance(self._parser, httptools.HttpRequestParser)
        path, self._path = self._path, b""
        if not self.closed:
            self._host.screen(self, self._parser.get_method(), path)

    def received(self, body: bytes) -> None:
        self._host.take(self, body)

    def ended(self) -> None:
        self._host.forget(self)

    def respond(self, status: int, body: bytes, headers: bytes = b"") -> None:
        phrase = HTTPStatus(status).phrase.encode()
        self.write(b"HTTP/1.1 %d %b\r\n%bContent-Length: %d\r\n\r\n%b" % (status, phrase, headers, len(body), body))


class PeerServer:
    def __init__(self, inbox: Inbox, origins: Origins) -> None:
        self._inbox, self._origins = inbox, origins
        self._identity: Identity | None = None
        self.gate, self._log_budget = Gate(origins), LogBudget()
        self.callers: dict[Caller, None] = {}  # oldest first
        self.refusals: Counter[int] = Counter()  # by HTTP status
        self.unpinned: tuple[float, str] | None = None  # when a certificate was last refused, and from where
        self._waiting: dict[str, Caller] = {}  # by neighbor
        self._allowances: dict[str | None, Allowance] = {}

    def trust(self, identity: Identity | None) -> None:
        """None is for plain HTTP. All connections end, so that every caller meets the new pins at once."""
        self._identity = identity
        self.hang_up()

    def hang_up(self) -> None:
        for caller in self.callers:
            caller.close()

    async def accept(self, listener: socket.socket) -> None:
        """One at a time, so that a flood of connections takes turns with the daemon's other work."""
        loop = asyncio.get_running_loop()
        listener.setblocking(False)
        while True:
            try:
                accepted, (host, *_) = await loop.sock_accept(listener)
            except ConnectionError:
                continue
            except OSError as error:  # out of open files or memory
                if self._log_budget.allows(error.errno):
                    log.warning(f"cannot take connections from neighbors: {error.strerror}", kind="peer_port")
                await asyncio.sleep(1)
                continue
            with suppress(OSError):
                accepted.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                await loop.connect_accepted_socket(lambda host=host: self._caller(host), accepted)  # type: ignore[misc]

    def _caller(self, host: str) -> Caller:
        return Caller(self, self._identity.server_context() if self._identity else None, origin_of(host))

    def close_silent(self) -> None:
        now = asyncio.get_running_loop().time()
        for caller in self.callers:
            if caller.length and now - caller.heard_at > STALLED:
                self._refuse(caller, 408, "the body did not arrive")
            elif now - caller.heard_at > IDLE:
                caller.close()

    def admit(self, caller: Caller, certificate: bytes | None) -> None:
        if not self._identity:  # on plain HTTP, the caller stays at the gate until its first packet names it
            return
        if peer := self._identity.owner(certificate or b""):
            self._name(caller, peer)
        else:
            self._refuse(caller, 403, "this certificate is not pinned here")

    def _name(self, caller: Caller, peer: str) -> None:
        self.gate.leave(caller)
        caller.peer, self._origins.by_neighbor[peer] = peer, caller.origin
        for old in [other for other in self.callers if other.peer == peer and not other.closed][:-MOST_CONNECTIONS]:
            old.close()

    def screen(self, caller: Caller, method: bytes, path: bytes) -> None:
        """Judge a request by its headers."""
        if (method, path) != (b"POST", ROUTE.encode()):
            self._refuse(caller, 404, f"this site speaks POST {ROUTE}")
        elif caller.length is None or caller.length > MAX_PACKET_BYTES:
            self._refuse(caller, 413, f"a packet needs a Content-Length of at most {MAX_PACKET_BYTES}")
        elif not self._allowances.setdefault(caller.peer, Allowance()).spend(caller.length):
            self._refuse(caller, 429, f"more than {RATE} requests a second")

    def take(self, caller: Caller, body: bytes) -> None:
        try:
            packet = decode_packet(body)
            peer = caller.peer or packet.sender
            # The node may answer before it returns, so the request must be waiting by then.
            earlier, self._waiting[peer] = self._waiting.get(peer), caller
            if earlier:
                earlier.write(NO_CONTENT)
            try:
                receipt = self._inbox.receive(peer, packet)
            except PeerError:
                del self._waiting[peer]
                raise
        except PeerError as error:
            self._refuse(caller, 400, str(error))
            return
        if not caller.peer:
            self._name(caller, peer)
        if receipt and self._waiting.pop(peer, None):
            caller.respond(
                409 if receipt.replay else 200, encode_receipt(receipt), b"Content-Type: application/json\r\n"
            )

    def reply(self, packet: Packet) -> None:
        """If no request is waiting any more, the packet is lost, and the node repeats its messages."""
        if caller := self._waiting.pop(packet.receiver, None):
            caller.respond(200, encode_packet(packet))

    def forget(self, caller: Caller) -> None:
        self.gate.leave(caller)
        del self.callers[caller]
        if caller.peer and self._waiting.get(caller.peer) is caller:
            del self._waiting[caller.peer]
            self._inbox.disconnected(caller.peer)
        if isinstance(caller.error, ssl.SSLCertVerificationError):
            self.unpinned = asyncio.get_running_loop().time(), caller.origin
            if self._log_budget.allows(caller.origin):
                log.warning(
                    f"refused a caller at {caller.origin}, whose certificate is not pinned here or has expired; "
                    "if it is a neighbor, get its site.crt and reload",
                    kind="refused_certificate",
                )

    def _refuse(self, caller: Caller, status: int, reason: str) -> None:
        self.refusals[status] += 1
        if self.refusals[status].bit_count() == 1:  # ever more rarely, so that a flood cannot fill the log
            log.warning(f"refused a request: {reason}", peer=caller.peer, status=status, times=self.refusals[status])
        if caller.peer and self._waiting.get(caller.peer) is caller:
            caller.write(NO_CONTENT)
        caller.respond(status, reason.encode(), b"Content-Type: text/plain; charset=utf-8\r\nConnection: close\r\n")
        caller.close()
