"""Posts packets to one neighbor, and remembers why the last one failed."""

import ssl
from typing import Literal, NamedTuple

import aiohttp
from yarl import URL

from mgnode.config.fields import Endpoint
from mgnode.daemon.logs import log
from mgnode.daemon.peer.server import ROUTE
from mgnode.protocol.messages import Packet, Receipt
from mgnode.protocol.wire import PeerError, decode_receipt, encode_packet

IN_FLIGHT = 8  # requests; past that a packet counts as lost, and the state machine repeats it
RECEIPT_BYTES = 1024
HEADERS = {"Content-Type": "application/json"}


class Trouble(NamedTuple):
    kind: Literal["unreachable", "wrong_certificate", "refused"]
    text: str  # with the cure


class PeerClient:
    def __init__(self, name: str, address: Endpoint, context: ssl.SSLContext | None, timeout: float) -> None:
        self._name, self._address, self._tls = name, address, context is not None
        self._url = URL(f"{'https' if context else 'http'}://{address}{ROUTE}")
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(
                ssl=context or False, limit=IN_FLIGHT, keepalive_timeout=max(2 * timeout, 15)
            ),
            timeout=aiohttp.ClientTimeout(total=timeout),
            cookie_jar=aiohttp.DummyCookieJar(),
            skip_auto_headers=("User-Agent", "Accept", "Accept-Encoding"),
            auto_decompress=False,
        )
        self.trouble: Trouble | None = None
        self._in_flight = self._hang_ups = 0

    async def close(self) -> None:
        await self._session.close()

    async def post(self, packet: Packet) -> Receipt | None:
        if self._in_flight >= IN_FLIGHT or self._session.closed:
            return None
        self._in_flight += 1
        try:
            receipt = await self._exchange(encode_packet(packet))
        except (aiohttp.ClientError, OSError, PeerError) as error:  # a timeout is an OSError
            trouble = self._explain(error)
            if trouble != self.trouble and trouble.kind != "unreachable" and not self._session.closed:
                log.warning(trouble.text, kind=trouble.kind, peer=self._name)
            self.trouble = trouble
            return None
        finally:
            self._in_flight -= 1
        self.trouble, self._hang_ups = None, 0
        return receipt

    async def _exchange(self, body: bytes) -> Receipt:
        async with self._session.post(self._url, data=body, headers=HEADERS, allow_redirects=False) as response:
            if response.content_length is None or response.content_length > RECEIPT_BYTES:
                raise PeerError(f"HTTP {response.status} with a body that is no receipt")
            reply = await response.read()
            if response.status not in (200, 409):
                raise PeerError(f"HTTP {response.status} {reply[:200].decode(errors='replace')!r}")
            return decode_receipt(reply)

    def _explain(self, error: Exception) -> Trouble:
        name, where = self._name, self._address
        if isinstance(error, aiohttp.ClientConnectorCertificateError):
            cause = getattr(error.certificate_error, "verify_message", "")
            return Trouble(
                "wrong_certificate",
                f"{where} shows a certificate that is not valid for {name} ({cause}); "
                f"check the address, or ask {name} for its site.crt",
            )
        if isinstance(error, PeerError):
            return Trouble("refused", f"{name} at {where} refuses our packets: {error}")
        # TLS 1.3 lets a client finish its handshake first, so a refusal of our certificate looks like a hang-up.
        if self._tls and isinstance(error, aiohttp.ServerDisconnectedError | aiohttp.ClientOSError):
            self._hang_ups = 0 if isinstance(error, aiohttp.ClientConnectorError) else self._hang_ups + 1
            if self._hang_ups > 1:
                return Trouble(
                    "wrong_certificate",
                    f"{name} hangs up on our certificate; send it this site's site.crt, to pin and reload",
                )
        cause = "no answer" if isinstance(error, TimeoutError) else "the connection fails"
        if isinstance(error, aiohttp.ClientConnectorError):
            refused = isinstance(error.os_error, ConnectionRefusedError)
            cause = "nothing listens there" if refused else error.os_error.strerror or cause
        return Trouble(
            "unreachable", f"cannot reach {name} at {where} ({cause}); check its daemon, the address and the firewall"
        )
