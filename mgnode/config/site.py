"""The site file: all that one daemon knows. Paths in it are relative to the file."""

from typing import Self

from pydantic import Field, model_validator

from mgnode.config.addresses import Address, Destination, Listen
from mgnode.config.assets import Assets, Store
from mgnode.config.document import Misplaced
from mgnode.config.fields import Endpoint, Name, PowerSeries, Section, Share, Version
from mgnode.config.levels import LevelSource
from mgnode.config.meters import Meter, MeterTopic
from mgnode.config.mqtt import MqttSettings
from mgnode.config.terms import Conductor, MarketTerms, line_of
from mgnode.market.terms import Line
from mgnode.protocol.messages import MAX_NEIGHBORS

METER_MARGIN = 0.05


class OwnSite(Assets):
    """This site's name, load and assets."""

    name: Name


class Wiring(Section):
    """What joins a site to a neighbor."""

    line: Conductor | None = None
    """A line that carries power both ways."""
    imports: Conductor | None = None
    """A one-way line from the neighbor."""
    exports: Conductor | None = None
    """A one-way line to the neighbor."""

    @model_validator(mode="after")
    def _has_a_line(self) -> Self:
        if (self.line is None) == (self.imports is None and self.exports is None):
            raise ValueError("give either line: {capacity: ...}, or imports and exports for one-way lines")
        return self

    def mirrored(self) -> "Wiring":
        """The same, as the neighbor sees it."""
        return Wiring(line=self.line, imports=self.exports, exports=self.imports)


class NeighborEntry(Wiring):
    address: Address | None = None
    """Where its daemon listens, as host:port. Leave it out for a neighbor that only dials out."""
    certificate: str
    """The file that it sent. While it replaces its key, the file holds both certificates."""
    meter: Meter | None = None
    """What comes in over the line: a series, an MQTT topic, or a list of them, which is summed."""
    meter_margin: Share = METER_MARGIN
    """The two ends' meters may differ by this share of the larger reading before that needs attention."""


class DaemonSettings(Section):
    listen: Listen = Endpoint("0.0.0.0", 7400)
    """For neighbors. A site that cannot be called, as behind an LTE router, sets false and only dials out."""
    address: Destination | None = None
    """Where neighbors reach this site, as host:port. It goes into invitations."""
    admin: Address = Endpoint("127.0.0.1", 7401)
    """For the page, the admin API and the metrics."""
    admin_hosts: list[str] = Field(default_factory=list)
    """Host names under which the admin port may be asked for, besides localhost and its own address."""
    state: str = "state"
    """The folder for the ledger and the admin token."""
    key: str = "site.key"
    certificate: str = "site.crt"
    plain_http: bool = False
    """Talk to neighbors without TLS, for debugging. Every address must then be on loopback."""


class SiteFile(Section):
    version: Version = 1
    market: MarketTerms
    site: OwnSite
    neighbors: dict[Name, NeighborEntry] = Field(default_factory=dict, max_length=MAX_NEIGHBORS)
    daemon: DaemonSettings = DaemonSettings()
    mqtt: MqttSettings | None = None
    levels: dict[Name, LevelSource] = Field(default_factory=dict)
    """Live readings, by the name of a battery or a thermal store."""

    @model_validator(mode="before")
    @classmethod
    def _not_a_market(cls, data: object) -> object:
        if isinstance(data, dict) and "sites" in data and "neighbors" not in data:
            raise ValueError("this is a whole market's file; give one site's, as mgnode split or mgnode init write it")
        return data

    @model_validator(mode="after")
    def _safe(self) -> Self:
        daemon, listen = self.daemon, self.daemon.listen
        if listen and listen.port == daemon.admin.port and listen.host in (daemon.admin.host, "0.0.0.0", "::"):
            raise Misplaced("needs a port of its own, apart from daemon.listen", "daemon", "admin")
        if daemon.plain_http and listen and not listen.loopback:
            raise Misplaced(
                "plain_http works only on loopback; use 127.0.0.1, or remove plain_http", "daemon", "listen"
            )
        for name, neighbor in self.neighbors.items():
            if name == self.site.name:
                raise Misplaced("is this site's own name; list only the others", "neighbors", name)
            if not listen and not neighbor.address:
                cure = "one end of a line must be reachable, so give its address, or join the two by a VPN"
                raise Misplaced(f"has no address, and daemon.listen is false; {cure}", "neighbors", name)
            if daemon.plain_http and neighbor.address and not neighbor.address.loopback:
                raise Misplaced("plain_http works only on loopback; remove plain_http", "neighbors", name, "address")
        for name, parts in self.meters().items():
            if not self.mqtt and any(isinstance(part, MeterTopic) for part in parts.values()):
                raise Misplaced("a topic needs a broker; add the mqtt section", "neighbors", name, "meter")
        return self

    @model_validator(mode="after")
    def _readable_levels(self) -> Self:
        for name, source in self.levels.items():
            if name not in self.stores():
                raise Misplaced("is not a battery or a thermal store of this site; use the name of one", "levels", name)
            if source.topic and not self.mqtt:
                raise Misplaced("needs a broker; add the mqtt section", "levels", name, "topic")
        return self

    def stores(self) -> dict[str, Store]:
        return {**self.site.batteries, **self.site.thermal_stores}

    def uncallable(self) -> set[str]:
        """The neighbors that only dial out."""
        return {name for name, neighbor in self.neighbors.items() if not neighbor.address}

    def meters(self) -> dict[str, dict[str, PowerSeries | MeterTopic]]:
        """For each line that has a meter, its parts under names such as `neighbors.mill.meter.1`."""
        listed = {
            peer: n.meter if isinstance(n.meter, list) else [n.meter] for peer, n in self.neighbors.items() if n.meter
        }
        return {
            peer: {f"neighbors.{peer}.meter.{number}": part for number, part in enumerate(parts, 1)}
            for peer, parts in listed.items()
        }

    def margins(self) -> dict[str, float]:
        return {name: neighbor.meter_margin for name, neighbor in self.neighbors.items()}

    def lines(self) -> dict[str, Line]:
        return {name: line_of(n.line or n.imports, n.line or n.exports) for name, n in self.neighbors.items()}
