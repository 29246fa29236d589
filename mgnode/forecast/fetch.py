"""HTTP GET with bounds on size and time. No message shows more of an address than its server."""

import asyncio
import os
import time
from concurrent.futures import ThreadPoolExecutor
from email.utils import mktime_tz, parsedate_tz
from http import HTTPStatus
from typing import NamedTuple

import aiohttp
from yarl import URL

from mgnode.errors import InputError
from mgnode.forecast.request import Request
from mgnode.version import VERSION

MAX_BYTES = 20_000_000  # after decompression
PATIENCE = 20.0  # seconds for the whole exchange, with its redirects
MAX_REDIRECTS = 3
LONGEST_HOLD = 86_400.0  # A Retry-After beyond this many seconds is taken for a slip.


class Reply(NamedTuple):
    body: bytes
    framed: bool  # The server marked the end of the body, so it is known to be whole.


class FetchError(InputError):
    def __init__(self, message: str, status: int | None = None, retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.status = status
        self.retry_after = retry_after  # seconds


def fetch(request: Request) -> Reply:
    """Blocks. Raises FetchError."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return asyncio.run(_fetch(request))
    with ThreadPoolExecutor(1) as pool:  # A notebook has an event loop in this thread already.
        return pool.submit(fetch, request).result()


async def _fetch(request: Request) -> Reply:
    headers = {"User-Agent": f"mgnode/{VERSION}"} | request.headers
    try:
        async with asyncio.timeout(PATIENCE), aiohttp.ClientSession(headers=headers) as session:
            return await _follow(session, request)
    except TimeoutError:
        problem = f"no complete reply within {PATIENCE:g} s; check the server and the network"
    except aiohttp.ClientSSLError:
        problem = "TLS failed, or the certificate is not trusted; check `url`, or name your authority in SSL_CERT_FILE"
    except aiohttp.ClientConnectorError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "the name is unknown or unreachable"
        problem = f"cannot connect ({cause}); check `url` and the network"
    except (aiohttp.ClientPayloadError, aiohttp.ClientConnectionError):
        problem = "the reply was cut off; check the server and the network"
    except (aiohttp.ClientError, OSError, ValueError) as error:  # Their own texts show the whole address.
        problem = f"the request failed ({type(error).__name__}); check `url` and `headers`"
    raise FetchError(f"{request.server}: {problem}")


async def _follow(session: aiohttp.ClientSession, request: Request) -> Reply:
    """Redirects are followed only on the same server, as the headers may hold a secret."""
    url = URL(request.url)
    for _ in range(MAX_REDIRECTS + 1):
        async with session.get(url, allow_redirects=False) as response:
            if response.status == HTTPStatus.OK:
                return await _read(response, request.server)
            if not 300 <= response.status < 400 or "Location" not in response.headers:
                raise _refusal(response, request.server)
            target = url.join(URL(response.headers["Location"]))
        upgrade = target.host == url.host and target.scheme == "https" and target.is_default_port()
        if target.origin() != url.origin() and not upgrade:
            raise FetchError(f"{request.server}: redirects to {target.origin()}; if you trust that, put it in `url`")
        url = target
    raise FetchError(f"{request.server}: redirects more than {MAX_REDIRECTS} times; check `url`")


async def _read(response: aiohttp.ClientResponse, server: str) -> Reply:
    too_large = FetchError(f"{server}: the reply is over the limit of {MAX_BYTES / 1e6:g} MB; ask for a shorter period")
    if (response.content_length or 0) > MAX_BYTES:
        raise too_large
    body = bytearray()
    async for chunk in response.content.iter_chunked(65_536):
        body += chunk
        if len(body) > MAX_BYTES:
            raise too_large
    return Reply(bytes(body), response.content_length is not None or "Transfer-Encoding" in response.headers)


def _refusal(response: aiohttp.ClientResponse, server: str) -> FetchError:
    status = response.status
    phrase = next((known.phrase for known in HTTPStatus if known == status), "")
    cures = {401: "check the token", 403: "check the token", 429: "raise `every`"}
    cure = cures.get(status, "check `url`" if status < 500 else "wait for the server to recover")
    answer = f"{status} {phrase}".strip()
    return FetchError(f"{server}: answered {answer}; {cure}", status, _retry_after(response.headers.get("Retry-After")))


def _retry_after(header: str | None) -> float:
    """The header is a number of seconds or a date."""
    try:
        moment = parsedate_tz(header)
        wait = mktime_tz(moment) - time.time() if moment else int(header or 0)
    except (ValueError, OverflowError):
        return 0.0
    return min(max(wait, 0.0), LONGEST_HOLD)
