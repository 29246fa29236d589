"""Takes neighbors' packets over HTTP. Whatever is refused here never reaches the state machine."""

import asyncio
import socket
import time
from collections import Counter
from collections.abc import Callable

from aiohttp import web

from mgnode.daemon.identity.trust import Identity
from mgnode.daemon.logs import log
from mgnode.protocol.messages import MAX_PACKET_BYTES, WIRE_VERSION, Packet, Receipt
from mgnode.protocol.wire import PeerError, decode_packet, encode_receipt

ROUTE = f"/v{WIRE_VERSION}/packet"
RATE = 2000  # requests a second from one neighbor, each 2 kB of a body counting as one more
BURST = 5000
PATIENCE = 30  # seconds for a handshake, and again for a body


class Allowance:
    """A token bucket."""

    def __init__(self) -> None:
        self._left, self._checked = float(BURST), time.monotonic()

    def spend(self, size: int) -> bool:
        now, cost = time.monotonic(), 1 + size // 2048
        self._left, self._checked = min(self._left + (now - self._checked) * RATE, BURST), now
        if self._left < cost:
            return False
        self._left -= cost
        return True


class PeerServer:
    def __init__(self, listener: socket.socket, receive: Callable[[str, Packet], Receipt]) -> None:
        self._listener, self._receive = listener, receive
        self.refusals: Counter[int] = Counter()  # by HTTP status
        self._http = web.Server(self._handle, access_log=None, auto_decompress=False, lingering_time=1)
        self._server: asyncio.Server | None = None
        self._identity: Identity | None = None
        self._allowances: dict[str | None, Allowance] = {}

    async def serve(self, identity: Identity | None) -> None:
        """Call it again with a new identity: the port stays open throughout. None is for plain HTTP."""
        context = identity.server_context() if identity else None
        self._identity, former = identity, self._server
        self._server = await asyncio.get_running_loop().create_server(
            self._http, sock=self._listener.dup(), ssl=context, ssl_handshake_timeout=PATIENCE if context else None
        )
        if former:
            former.close()
            for connection in self._http.connections:  # so that neighbors meet the new certificate now
                connection.force_close()

    async def close(self) -> None:
        if self._server:
            self._server.close()
        self._http.pre_shutdown()
        await self._http.shutdown(0.5)

    async def _handle(self, request: web.BaseRequest) -> web.Response:
        peer = None
        if self._identity:  # asked on each request, as a pin may have been withdrawn since the handshake
            tls = request.get_extra_info("ssl_object")
            peer = self._identity.owner(tls.getpeercert(binary_form=True)) if tls else None
            if peer is None:
                return self._refuse(403, peer, "this certificate is not pinned here")
        if (request.method, request.path) != ("POST", ROUTE):
            return self._refuse(404, peer, f"this site speaks POST {ROUTE}")
        size = request.content_length
        if size is None or size > MAX_PACKET_BYTES:
            return self._refuse(413, peer, f"a packet needs a Content-Length of at most {MAX_PACKET_BYTES}")
        if not self._allowances.setdefault(peer, Allowance()).spend(size):
            return self._refuse(429, peer, f"more than {RATE} requests a second")
        try:
            async with asyncio.timeout(PATIENCE):
                packet = decode_packet(await request.content.read())
            receipt = self._receive(peer or packet.sender, packet)
        except PeerError as error:
            return self._refuse(400, peer, str(error))
        except (OSError, web.RequestPayloadError):
            return self._refuse(408, peer, "the body did not arrive")
        return web.Response(
            status=409 if receipt.replay else 200, body=encode_receipt(receipt), content_type="application/json"
        )

    def _refuse(self, status: int, peer: str | None, reason: str) -> web.Response:
        self.refusals[status] += 1
        if self.refusals[status].bit_count() == 1:  # ever more rarely, so that a flood cannot fill the log
            log.warning(f"refused a request: {reason}", peer=peer, status=status, times=self.refusals[status])
        response = web.Response(status=status, text=reason)
        response.force_close()
        return response
