"""What the wire alone costs: bare aiohttp requests over mutual TLS, between processes in a ring on 127.0.0.1."""

import asyncio
import multiprocessing
import socket
import ssl
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from threading import Barrier
from typing import NamedTuple

import aiohttp
from aiohttp import web

from mgnode.daemon.identity.trust import create

PATIENCE = 600  # seconds


class Floor(NamedTuple):
    in_turn: float  # seconds, with each request sent on the arrival of the one before
    at_once: float  # with every process sending its share, one request at a time


def wire_floor(processes: int, requests: int, size: int) -> Floor:
    """Connections are open before the clock starts, as the daemons' are before a roll call."""
    context = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as name,
        context.Manager() as manager,
        ProcessPoolExecutor(processes, context) as pool,
    ):
        folder, barrier = Path(name), manager.Barrier(processes, timeout=PATIENCE)
        for place in range(processes):
            create(str(place), folder / f"{place}.key", folder / f"{place}.crt")
        members = [Member(folder, place, processes, requests, bytes(size), barrier) for place in range(processes)]
        phases = zip(*pool.map(Member.run, members), strict=True)
        return Floor(*(max(end for _, end in spans) - min(begin for begin, _ in spans) for spans in phases))


class Member(NamedTuple):
    folder: Path
    place: int
    processes: int
    requests: int
    body: bytes
    barrier: Barrier

    def run(self) -> list[tuple[float, float]]:
        """When this process began and ended each of the two measurements, on the machine's monotonic clock."""
        return asyncio.run(asyncio.wait_for(self._take_part(), PATIENCE))

    async def _take_part(self) -> list[tuple[float, float]]:
        arrivals, following = asyncio.Semaphore(0), (self.place + 1) % self.processes

        async def handle(request: web.BaseRequest) -> web.Response:
            await request.read()
            arrivals.release()
            return web.Response(body=b"{}")

        listener, http = socket.create_server(("127.0.0.1", 0)), web.Server(handle, access_log=None)
        (self.folder / f"{self.place}.port").write_text(str(listener.getsockname()[1]))
        tls = self._tls(ssl.PROTOCOL_TLS_SERVER, (self.place - 1) % self.processes)
        server = await asyncio.get_running_loop().create_server(http, sock=listener, ssl=tls)
        await self._meet()
        url = f"https://127.0.0.1:{(self.folder / f'{following}.port').read_text()}/"
        connector = aiohttp.TCPConnector(ssl=self._tls(ssl.PROTOCOL_TLS_CLIENT, following), keepalive_timeout=PATIENCE)
        async with aiohttp.ClientSession(connector=connector, raise_for_status=True) as session:

            async def post() -> None:
                async with session.post(url, data=self.body) as response:
                    await response.read()

            await post()
            await arrivals.acquire()
            spans = []
            for in_turn in (True, False):
                await self._meet()
                began = time.monotonic()
                for number in range(self.place, self.requests, self.processes):
                    if in_turn and number:
                        await arrivals.acquire()
                    await post()
                spans.append((began, time.monotonic()))
            await self._meet()
        server.close()
        await http.shutdown(1)
        return spans

    async def _meet(self) -> None:
        await asyncio.to_thread(self.barrier.wait)

    def _tls(self, side: "ssl._SSLMethod", peer: int) -> ssl.SSLContext:
        context = ssl.SSLContext(side)
        context.check_hostname, context.verify_mode = False, ssl.CERT_REQUIRED
        context.minimum_version = ssl.TLSVersion.TLSv1_3
        context.load_cert_chain(self.folder / f"{self.place}.crt", self.folder / f"{self.place}.key")
        context.load_verify_locations(self.folder / f"{peer}.crt")
        return context
