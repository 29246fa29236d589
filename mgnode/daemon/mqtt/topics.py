"""Where things are published, and how Home Assistant is told of them."""

import hashlib
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from mgnode.config.mqtt import MqttSettings
from mgnode.daemon.view.models import Setpoint, Slot
from mgnode.version import VERSION

Sensor = tuple[str, str, str, dict[str, str]]  # key, label, Jinja expression, and what kind of value it is


def slug(name: str) -> str:
    """Safe as a level of a topic and as an id in Home Assistant. Names that differ stay apart."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "_", name)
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

    def setpoint(self, which: str) -> str:
        return f"{self.root}/setpoint/{which}"

    def sensor(self, key: str) -> str:
        return f"{self.discovery_prefix}/sensor/{self.id}/{key}/config"


def retained(topics: Topics, setpoint: Setpoint, *, discovery: bool) -> dict[str, str]:
    """All that the broker should hold, in the order to send it. An empty payload clears a topic."""
    slots, messages = {"current": setpoint.current, "next": setpoint.next}, {}
    device = {"identifiers": [topics.id], "name": setpoint.site, "model": "mgnode", "sw_version": VERSION}
    for which, slot in slots.items():
        for key, label, expression, kind in _sensors(slot) if slot and discovery else ():
            config = {
                "name": f"{which.capitalize()} {label}",
                "unique_id": f"{topics.id}_{which}_{key}",
                "state_topic": topics.setpoint(which),
                "value_template": f"{{{{ {expression} }}}}",
                "availability_topic": topics.availability,
                "device": device,
                "origin": {"name": "mgnode", "sw_version": VERSION},
            }
            # Statistics are for what happens, not for what is planned.
            measured = {"state_class": "measurement"} if which == "current" and "unit_of_measurement" in kind else {}
            messages[topics.sensor(f"{which}_{key}")] = json.dumps(config | kind | measured)
    messages |= {topics.setpoint(which): slot.model_dump_json() if slot else "" for which, slot in slots.items()}
    return messages | {topics.availability: "online"}


def _sensors(slot: Slot) -> Iterator[Sensor]:
    unit = slot.power_unit
    power = {"device_class": "power", "unit_of_measurement": unit}
    yield "status", "status", "value_json.status", {}
    yield "valid_until", "slot end", "value_json.valid_until", {"device_class": "timestamp"}
    yield "price", "price", "value_json.price | round(6)", {"unit_of_measurement": f"{slot.currency}/{unit}h"}
    for field, label in (("load", "load"), ("unserved", "unserved load"), ("spilled", "spilled power")):
        yield field, label, f"value_json.{field} | round(6)", power
    for name in slot.dispatch:
        yield f"asset_{slug(name)}", f"{name} power", f"value_json.dispatch.get({_literal(name)}, 0) | round(6)", power
    for name in slot.lines:
        expression = f"value_json.lines.get({_literal(name)}, {{}}).get('power', 0) | round(6)"
        yield f"line_{slug(name)}", f"power from {name}", expression, power


def _literal(name: str) -> str:
    """A name as a Jinja string, which can never be taken for code."""
    return json.dumps(name, ensure_ascii=False)
