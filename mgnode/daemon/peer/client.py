"""Posts packets to one neighbor over one connection, and remembers why that last failed."""

import asyncio
import math
import os
import socket
import ssl
from collections import deque

import httptools

from mgnode.config.fields import Endpoint
from mgnode.daemon.peer.allowance import RATE, Allowance
from mgnode.daemon.peer.connection import ROUTE, Connection
from mgnode.daemon.peer.inbox import Inbox, Trouble
from mgnode.protocol.messages import Packet
from mgnode.protocol.wire import PeerError, decode_reply, encode_packet

IN_FLIGHT = 16  # requests; past that a packet counts as lost, and the state machine repeats its messages
SMALL = 4096  # bytes
STALE = 60  # seconds of silence after which a connection is not used again, as a router may have forgotten it
LONG_ABSENCE = 24  # timeouts of failing calls, after which every second one that the link asks for is left out
LONGEST_PAUSE = 450  # seconds between handshakes that keep failing, each of which costs some 4 kB


class Call(Connection):
    """A connection that this site opened. Requests follow each other without waiting, and replies keep their order."""

    def __init__(self, client: "PeerClient", context: ssl.SSLContext | None) -> None:
        super().__init__(context, server=False)
        self._client = client
        self.unanswered: deque[Packet] = deque()
        self.answered = False

    def opened(self, certificate: bytes | None) -> None:
        self._client.opened(self)

    def received(self, body: bytes) -> None:
        assert isinstance(self._parser, httptools.HttpResponseParser)
        try:
            self._client.take(self, self._parser.get_status_code(), body)
        except PeerError as error:
            self.error = error
            self.close()

    def ended(self) -> None:
        self._client.ended(self)


class PeerClient:
    def __init__(
        self, name: str, address: Endpoint, context: ssl.SSLContext | None, timeout: float, inbox: Inbox
    ) -> None:
        self._name, self._address, self._context, self._timeout, self._inbox = name, address, context, timeout, inbox
        self._head = f"POST {ROUTE} HTTP/1.1\r\nHost: {address}\r\nContent-Length: %d\r\n\r\n%b".encode()
        self._loop = asyncio.get_running_loop()
        self._call: Call | None = None
        self._dialing: asyncio.Task[None] | None = None
        self._queue: deque[Packet] = deque(maxlen=4)  # for the connection that is being made
        self._alarm: asyncio.TimerHandle | None = None  # ends a connection that owes us an answer
        self._not_before, self._refusals, self._hang_ups = -math.inf, 0, 0
        self._failing_since = math.inf
        self._allowance = Allowance()
        self.trouble: Trouble | None = None

    def close(self) -> None:
        call, self._call = self._call, None
        for pending in (self._dialing, self._alarm):
            if pending:
                pending.cancel()
        if call:
            call.close()

    def post(self, packet: Packet) -> None:
        call = self._call
        if call and not call.unanswered and self._loop.time() - call.heard_at > STALE:
            self.close()
        elif call and call.ready and not call.closed:
            self._write(call, packet)
            return
        if self._not_before - self._loop.time() > self._timeout / 8:
            return
        if packet.wait == 0:  # it repeats the others, whose clocks have grown old
            self._queue.clear()
        self._queue.append(packet)
        if not self._call and not self._dialing:
            self._dialing = self._loop.create_task(self._dial())

    def forgive(self) -> None:
        """The neighbor has called, so it is there and the certificates fit. Version 0.1.0 now needs our call."""
        if self.trouble and (self.trouble.kind == "wrong_certificate" or self._long_absent):
            self._not_before, self._refusals, self._failing_since = -math.inf, 0, math.inf

    @property
    def _long_absent(self) -> bool:
        return self._loop.time() - self._failing_since > LONG_ABSENCE * self._timeout

    def _write(self, call: Call, packet: Packet) -> None:
        body = encode_packet(packet)
        if packet.wait == 0:  # a probe, which repeats what is unacknowledged and must be answered at once
            if not self._alarm:
                self._set_alarm(call, self._timeout / 2 if call.answered else self._timeout)
            elif len(body) > SMALL:
                return  # TCP is still busy with the last copy, and another would only hold it up
        if len(call.unanswered) < IN_FLIGHT:
            call.unanswered.append(packet)
            call.write(self._head % (len(body), body))

    def _set_alarm(self, call: Call, delay: float) -> None:
        def ring() -> None:
            call.error = TimeoutError()
            call.close()

        self._alarm = self._loop.call_later(delay, ring)

    def _stop_alarm(self) -> None:
        if self._alarm:
            self._alarm.cancel()
            self._alarm = None

    async def _dial(self) -> None:
        try:
            await asyncio.sleep(max(self._not_before - self._loop.time(), 0))
            async with asyncio.timeout(self._timeout):
                await self._loop.create_connection(self._connected, *self._address, happy_eyeballs_delay=0.25)
        except OSError as error:  # a timeout is one too
            self._failed(error, costly=False)
        finally:
            self._dialing = None

    def _connected(self) -> Call:
        self._stop_alarm()
        self._call = Call(self, self._context)
        self._set_alarm(self._call, self._timeout)
        return self._call

    def opened(self, call: Call) -> None:
        self._stop_alarm()
        while self._queue:
            self._write(call, self._queue.popleft())

    def take(self, call: Call, status: int, body: bytes) -> None:
        if status not in (200, 204, 409) or not call.unanswered:
            raise PeerError(f"HTTP {status} {body[:200].decode(errors='replace')!r}")
        if status != 204 and not self._allowance.spend(len(body)):
            raise PeerError(f"more than {RATE} replies a second")
        request, reply = call.unanswered.popleft(), None if status == 204 else decode_reply(body)
        self._stop_alarm()
        if any(later.wait == 0 for later in call.unanswered) and not isinstance(reply, Packet):
            self._set_alarm(call, self._timeout / 2)
        if isinstance(reply, Packet):
            self._inbox.receive(self._name, reply, reply=True)
        elif reply:
            self._inbox.acknowledge(request, reply)
        call.answered, self.trouble, self._refusals, self._hang_ups = True, None, 0, 0
        self._failing_since = math.inf

    def ended(self, call: Call) -> None:
        if call is not self._call:
            return
        self._call = None
        self._stop_alarm()
        if not call.answered or isinstance(call.error, PeerError):
            # Version 0.1.0 refuses a certificate without a word, once our half of the handshake is over.
            hung_up = self._context and call.ready and isinstance(call.error, ConnectionError | None)
            self._hang_ups = self._hang_ups + 1 if hung_up else 0
            self._failed(call.error, costly=not isinstance(call.error, TimeoutError))
        if call.unanswered or self._queue:
            self._inbox.disconnected(self._name)

    def _failed(self, error: Exception | None, *, costly: bool) -> None:
        self._queue.clear()
        self._refusals = min(self._refusals + 1, 64) if costly else 0
        self._failing_since = min(self._failing_since, now := self._loop.time())
        timeouts = max(1.5**self._refusals / 40, 3.5 if self._long_absent else 0)
        self._not_before = now + min(timeouts * self._timeout, LONGEST_PAUSE)
        self.trouble = self._explain(error)

    def _explain(self, error: Exception | None) -> Trouble:
        name, where = self._name, self._address
        if isinstance(error, ssl.SSLCertVerificationError):
            return Trouble(
                "wrong_certificate",
                f"{where} shows a certificate that is not valid for {name} ({error.verify_message}); "
                f"check the address, or ask {name} for its site.crt",
            )
        if isinstance(error, PeerError):
            return Trouble("refused", f"{name} at {where} refuses our packets: {error}")
        if self._hang_ups > 1 or (isinstance(error, ssl.SSLError) and "ALERT" in (error.reason or "")):
            cure = "send it this site's site.crt, to pin and reload"
            return Trouble("wrong_certificate", f"{name} hangs up on our certificate; {cure}")
        cure = "check its daemon, the address and the firewall"
        return Trouble("unreachable", f"cannot reach {name} at {where} ({_cause(error)}); {cure}")


def _cause(error: Exception | None) -> str:
    match error:
        case TimeoutError():
            return "no answer"
        case ConnectionRefusedError():
            return "nothing listens there"
        case socket.gaierror():
            return error.strerror or "the name is not known"
        case None | ConnectionError():
            return "the connection fails"
        case OSError() if not isinstance(error, ssl.SSLError):
            return os.strerror(error.errno) if error.errno else "no address of that name answers"
    return "something else than mgnode listens there"
