"""Where things are published, and what those topics hold."""

import hashlib
import json
import re
from dataclasses import dataclass
from typing import Self

from mgnode.config.mqtt import MqttSettings
from mgnode.daemon.view.models import Setpoint, Status


def slug(name: str) -> str:
    """Safe as a level of a topic and as an id in Home Assistant. Names that differ stay apart."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "_", name)  # "old mill/2" becomes "old_mill_2"
    return name if safe == name else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


@dataclass(frozen=True)
class Topics:
    root: str
    discovery_prefix: str

    @classmethod
    def of(cls, site: str, settings: MqttSettings) -> Self:
        return cls(settings.topic or f"mgnode/{slug(site)}", settings.discovery_prefix)

    @property
    def id(self) -> str:
        return slug(self.root.replace("/", "_"))

    @property
    def availability(self) -> str:
        return f"{self.root}/availability"

    @property
    def health(self) -> str:
        return f"{self.root}/health"

    def setpoint(self, which: str) -> str:
        return f"{self.root}/setpoint/{which}"

    @property
    def plan(self) -> str:
        return f"{self.root}/plan"

    def sensor(self, key: str, component: str = "sensor") -> str:
        return f"{self.discovery_prefix}/{component}/{self.id}/{key}/config"

    @property
    def sensors(self) -> list[str]:
        """Filters that match all of the site's discovery topics."""
        return [self.sensor("+", component) for component in ("sensor", "binary_sensor")]


def setpoints(topics: Topics, setpoint: Setpoint) -> dict[str, str]:
    """An empty payload clears a topic."""
    slots = {"current": setpoint.current, "next": setpoint.next}
    return {topics.setpoint(which): slot.model_dump_json() if slot else "" for which, slot in slots.items()}


def health(status: Status) -> str:
    """The part of the status that changes only when something happens: no clocks and no round trips."""
    urgent = any(problem.urgent for problem in status.attention)
    parts = status.model_dump(include={"attention": True, "neighbors": {"__all__": {"state", "reason", "cure"}}})
    return json.dumps({"level": "urgent" if urgent else "warning" if status.attention else "ok", **parts})
