"""One TCP connection that carries HTTP/1.1 messages, over TLS unless the site is set to plain HTTP.

A round of a negotiation is a dozen small packets that wait for each other, so this path has no tasks or streams:
OpenSSL decrypts, llhttp parses, and a callback gets the body. It also sets up TLS only once the first bytes have come,
where asyncio's own TLS takes 256 KiB for every connection that it accepts.
"""

import asyncio
import ssl
from contextlib import suppress
from typing import cast

import httptools

from mgnode.protocol.messages import MAX_PACKET_BYTES, WIRE_VERSION

ROUTE = f"/v{WIRE_VERSION}/packet"
MAX_HEADER_BYTES = 65536
MAX_UNSENT_BYTES = 3 * MAX_PACKET_BYTES  # for a neighbor that does not read
RECORD_BYTES = 16384  # the most that one TLS record holds


class BadHttpError(Exception):
    """What arrived is no HTTP message that a site would send."""


class Connection(asyncio.Protocol):
    """The methods named `on_...` are the parser's callbacks."""

    def __init__(self, context: ssl.SSLContext | None, *, server: bool) -> None:
        self._context, self._server = context, server
        self._loop = asyncio.get_running_loop()
        self._tls: ssl.SSLObject | None = None
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._parser: httptools.HttpRequestParser | httptools.HttpResponseParser | None = None
        self._body: list[bytes] = []
        self._unparsed = 0  # bytes since the last complete message
        self.length: int | None = None  # the Content-Length of the message that is arriving
        self.error: Exception | None = None  # what ended the connection
        self.ready = self.closed = self.spoke = self._made = False
        self.heard_at = self._loop.time()

    def opened(self, certificate: bytes | None) -> None:
        """The handshake is over."""

    def received(self, body: bytes) -> None:
        """A whole message has arrived."""

    def ended(self) -> None:
        """The connection is gone, whichever end closed it."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport, self._made = cast(asyncio.Transport, transport), True
        if self.closed:  # the loop makes the protocol one turn before it calls this
            self._transport.abort()
        elif not self._context:
            self._open(None)
        elif not self._server:
            self.data_received(b"")

    def data_received(self, data: bytes) -> None:
        self.spoke, self.heard_at = True, self._loop.time()
        try:
            if self._context:
                self._decrypt(self._context, data)
            else:
                self._parse(data)
        except httptools.HttpParserCallbackError as failure:
            raise failure.__context__ or failure from None
        except (ssl.SSLError, BadHttpError, httptools.HttpParserError, httptools.HttpParserUpgrade) as error:
            self.error = error.with_traceback(None)
            self._flush()  # TLS has an alert that tells the other end why
            self.close()

    def _decrypt(self, context: ssl.SSLContext, data: bytes) -> None:
        if not self._tls:
            self._tls = context.wrap_bio(self._incoming, self._outgoing, server_side=self._server)
        tls = self._tls
        self._incoming.write(data)
        with suppress(ssl.SSLWantReadError):
            if not self.ready:
                tls.do_handshake()
                self._open(tls.getpeercert(binary_form=True))
            while self._incoming.pending and not self.closed:
                if plain := tls.read(RECORD_BYTES):
                    self._parse(plain)
                else:
                    self.close()
        self._flush()

    def _open(self, certificate: bytes | None) -> None:
        self.ready = True
        self._parser = httptools.HttpRequestParser(self) if self._server else httptools.HttpResponseParser(self)
        self.opened(certificate)

    def _parse(self, data: bytes) -> None:
        self._unparsed += len(data)
        if self._parser and not self.closed:
            self._parser.feed_data(data)
        if self._unparsed > MAX_HEADER_BYTES + min(self.length or 0, MAX_PACKET_BYTES):
            raise BadHttpError("a message is too long")

    def on_header(self, name: bytes, value: bytes) -> None:
        if name.lower() == b"content-length":  # the parser has checked its digits
            self.length = int(value.strip().lstrip(b"0") or b"0")

    def on_body(self, part: bytes) -> None:
        self._body.append(part)

    def on_message_complete(self) -> None:
        body = b"".join(self._body)
        self._body, self._unparsed, self.length = [], 0, None
        if not self.closed:
            self.received(body)

    def write(self, message: bytes) -> None:
        if self.closed:
            return
        if self._tls:
            self._tls.write(message)
            self._flush()
        else:
            self._transport.write(message)
        if self._transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
            self.close()

    def _flush(self) -> None:
        if self._outgoing.pending and not self.closed:
            self._transport.write(self._outgoing.read())

    def close(self) -> None:
        """What the kernel has taken is still sent. Nothing waits for the other end, which may be gone."""
        was_open, self.closed = self._made and not self.closed, True
        if was_open:
            self._transport.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed, self.error = True, self.error or exc
        self._tls = self._parser = None  # the parser refers back to us, and would keep the buffers until a collection
        self._body = []
        self.ended()
