"""Nodes joined by hand, one effect at a time, so that a test can step in anywhere."""

from collections import deque

from mgnode.lab.run import Happening, Run
from mgnode.lab.sim.virtual import VirtualDisk, VirtualSigner
from mgnode.protocol.effects import Event, Now, Send, Store
from mgnode.protocol.node import Node
from mgnode.protocol.wire import decode_packet, encode_packet


class Bench:
    def __init__(self, study, calendar=None, **sites):
        """`sites` replaces some of the study's."""
        self.study, self.sites, self.calendar = study, study.sites | sites, calendar or study.calendar
        self.time = self.jump = 0.0  # the steady clock, and how far the wall clock has moved without it
        self.disks = {name: VirtualDisk() for name in self.sites}
        self.nodes, self.history, self.pending = {}, [], deque()
        self.tamper = lambda packet: packet
        for name in self.sites:
            self.start(name)

    @property
    def now(self):
        return Now(self.study.origin + self.time + self.jump, self.time)

    def start(self, name):
        self.pending = deque(item for item in self.pending if item[0] != name)
        self.nodes[name] = Node(self.now, self.sites[name], self.calendar, VirtualSigner(name), self.disks[name])

    def step(self):
        """Carry out one effect. False if there is none."""
        self.pending += [(name, effect) for name, node in self.nodes.items() for effect in node.take()]
        if not self.pending:
            return False
        name, effect = self.pending.popleft()
        self.history.append(Happening(self.time + self.jump, name, effect, self.now.wall))
        if isinstance(effect, Store):
            self.disks[name].write(effect.records)
            self.nodes[name].stored(self.now)
        elif isinstance(effect, Send) and (packet := self.tamper(effect.packet)):
            arrived = decode_packet(encode_packet(packet))
            if receipt := self.nodes[packet.receiver].receive(self.now, name, arrived, reply=effect.reply):
                self.nodes[name].acknowledged(self.now, packet, receipt)
        return True

    def run(self, seconds=0.0, until=None):
        """Stops early, at once after it, if the event `until` happens."""
        end = self.time + seconds
        for _ in range(200_000):
            if self.step():
                if until and getattr(self.history[-1].what, "kind", None) == until:
                    return self
            elif self.time >= end:
                assert not until, f"{until} never happened"
                return self
            else:
                self.time = min(end, max(min(node.deadline for node in self.nodes.values()), self.time + 1e-6))
                for node in self.nodes.values():
                    node.tick(self.now)
        raise AssertionError("the nodes never come to rest")

    def say(self, sender, receiver, *messages):
        """As the sender's own words, in its running session."""
        for message in messages:
            self.nodes[sender].neighbors[receiver].link.send(message)

    def events(self, site, kind):
        return [
            h.what.text for h in self.history if h.site == site and isinstance(h.what, Event) and h.what.kind == kind
        ]

    def packets(self, site):
        return [h.what.packet for h in self.history if h.site == site and isinstance(h.what, Send)]

    def schedule(self, site):
        return self.nodes[site].schedule_at(self.study.slots[0])

    def as_run(self):
        books = {name: disk.books() for name, disk in self.disks.items()}
        return Run(self.study, (), {}, books, self.history, self.time + self.jump, VirtualSigner.verify)
