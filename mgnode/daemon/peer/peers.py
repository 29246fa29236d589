"""All of a site's connections: the port that neighbors call, and a client for each neighbor that has an address."""

import asyncio
import socket
from collections.abc import Callable

from mgnode.config.site import SiteFile
from mgnode.daemon.identity.trust import Identity
from mgnode.daemon.logs import log
from mgnode.daemon.peer.client import LONGEST_PAUSE, PeerClient
from mgnode.daemon.peer.gate import Origins
from mgnode.daemon.peer.inbox import Inbox, Trouble
from mgnode.daemon.peer.server import PeerServer
from mgnode.protocol.effects import Send
from mgnode.protocol.line.link import Link
from mgnode.protocol.messages import Packet, Receipt
from mgnode.protocol.node import Node


class Peers:
    def __init__(self, inbox: Inbox, listener: socket.socket | None, origins: Origins) -> None:
        """Without a listener, the site only dials out."""
        self._inbox, self._listener, self._origins = inbox, listener, origins
        self._server = PeerServer(self, origins)
        self.refusals = self._server.refusals  # by HTTP status
        self._clients: dict[str, PeerClient] = {}
        self._started = asyncio.get_running_loop().time()
        self._old_release: set[str] = set()  # neighbors that answer with receipts

    def configure(self, config: SiteFile, identity: Identity) -> None:
        """Call it again after a reload. The port stays open, and every connection is made anew."""
        tls, timeout, former = not config.daemon.plain_http, config.market.terms().timeout, self._clients
        self._server.trust(identity if tls else None)
        self._clients = {
            name: PeerClient(name, entry.address, identity.client_context(name) if tls else None, timeout, self)
            for name, entry in config.neighbors.items()
            if entry.address
        }
        origins = self._origins.by_neighbor
        self._origins.by_neighbor = {name: origin for name, origin in origins.items() if name in config.neighbors}
        for name, client in former.items():
            client.close()
            self.disconnected(name)

    def close(self) -> None:
        self._server.hang_up()
        clients, self._clients = self._clients, {}
        for client in clients.values():
            client.close()

    def send(self, effect: Send) -> None:
        if effect.reply:
            self._server.reply(effect.packet)
        elif client := self._clients.get(effect.packet.receiver):
            client.post(effect.packet)

    def receive(self, peer: str, packet: Packet, *, reply: bool = False) -> Receipt | None:
        if not reply and (client := self._clients.get(peer)):
            client.forgive()
        if packet.wait is not None:
            self._old_release.discard(peer)
        return self._inbox.receive(peer, packet, reply=reply)

    def acknowledge(self, packet: Packet, receipt: Receipt) -> None:
        if not receipt.replay:
            self._old_release.add(packet.receiver)
        self._inbox.acknowledge(packet, receipt)

    def disconnected(self, peer: str) -> None:
        self._inbox.disconnected(peer)

    def trouble(self, link: Link) -> Trouble | None:
        """Why the neighbor is not heard, as far as that is known. Calls may fail on a line that works the other way."""
        name, now = link.peer, asyncio.get_running_loop().time()
        client = self._clients.get(name)
        if client and client.trouble and not (link.up and link.route.called and now < link.pulse.expected_at):
            return client.trouble
        if link.up or now < self._started + link.timeout:
            return None
        if name in self._old_release:
            cure = f"open this site's port to it, or have {name} upgraded, as 0.1.0 needs both ends reachable"
            return Trouble("unreachable", f"{name} answers, but does not call back; {cure}")
        if not client and (refused := self._server.unpinned) and now - refused[0] < 2 * LONGEST_PAUSE:
            text = f"nothing arrives from {name}, and a caller at {refused[1]} is refused for its certificate"
            return Trouble("wrong_certificate", f"{text}; if that is {name}, ask for its site.crt, and reload")
        cure = f"ask {name} what mgnode status says there, and check this site's firewall"
        return Trouble("unreachable", f"nothing arrives from {name}; {cure}")

    async def accept(self) -> None:
        if self._listener:
            await self._server.accept(self._listener)

    async def watch(self, node: Callable[[], Node]) -> None:
        """Log why a neighbor is away: once for each kind of cause, and also if it was never there."""
        logged: dict[str, set[str]] = {}
        while True:
            await asyncio.sleep(min(node().site.terms.timeout / 2, 2.0))
            self._server.close_silent()
            now = asyncio.get_running_loop().time()
            for name, neighbor in node().neighbors.items():
                link, trouble = neighbor.link, self.trouble(neighbor.link)
                if not trouble:
                    logged.pop(name, None)
                elif trouble.kind == "unreachable" and (link.up or now < link.down_since + link.timeout):
                    continue  # it may just be restarting
                elif trouble.kind not in logged.setdefault(name, set()):
                    logged[name].add(trouble.kind)
                    log.warning(trouble.text, kind=trouble.kind, peer=name)
            if self._origins.changed:
                await asyncio.to_thread(self._origins.save)
