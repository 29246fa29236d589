"""The sensors that Home Assistant is told of. Each picks its value out of a topic with a Jinja expression."""

import json
from collections.abc import Collection, Iterator
from typing import NamedTuple, get_args

from mgnode.daemon.mqtt.topics import Topics, slug
from mgnode.daemon.view.models import NeighborState, Setpoint, Slot
from mgnode.version import VERSION


class Sensor(NamedTuple):
    key: str  # in its topic and its unique id, so it must never change
    name: str
    expression: str
    options: dict[str, object]  # more keys of its discovery message
    component: str = "sensor"


def announcements(topics: Topics, setpoint: Setpoint, neighbors: Collection[str]) -> dict[str, str]:
    """The discovery messages, by topic."""
    sensors = [(topics.health, sensor) for sensor in _of_health(topics.health, neighbors)]
    for which, slot in (("current", setpoint.current), ("next", setpoint.next)):
        for each in _of_slot(slot, running=which == "current") if slot else ():
            sensor = each._replace(key=f"{which}_{each.key}", name=f"{which.capitalize()} {each.name}")
            sensors.append((topics.setpoint(which), sensor))
    shared = {
        "availability_topic": topics.availability,
        "device": {"identifiers": [topics.id], "name": setpoint.site, "model": "mgnode", "sw_version": VERSION},
        "origin": {"name": "mgnode", "sw_version": VERSION},
    }
    return {
        topics.sensor(key, component): json.dumps(
            {"name": name, "unique_id": f"{topics.id}_{key}", "state_topic": topic, "value_template": _template(value)}
            | shared
            | options
        )
        for topic, (key, name, value, options, component) in sensors
    }


def _of_slot(slot: Slot, running: bool) -> Iterator[Sensor]:
    # A state class makes Home Assistant keep statistics, which are for what happens and not for what is planned.
    measured: dict[str, object] = {"state_class": "measurement"} if running else {}
    # Each slot is a meter cycle of its own, so the statistics add the slots up by day, month and year.
    summed = {"state_class": "total", "last_reset_value_template": _template("value_json.valid_from")}
    power = {"device_class": "power", "unit_of_measurement": slot.power_unit, **measured}
    price = {"unit_of_measurement": f"{slot.currency}/{slot.power_unit}h", **measured}
    money: dict[str, object] = {"device_class": "monetary", "unit_of_measurement": slot.currency}

    yield Sensor("status", "status", "value_json.status", {})
    yield Sensor("valid_until", "slot end", "value_json.valid_until", {"device_class": "timestamp"})
    yield Sensor("price", "price", "value_json.price | round(6)", price)
    yield Sensor("saving", "saving", "value_json.saving | round(6)", money | summed if running else money)
    for field, name in (("load", "load"), ("unserved", "unserved load"), ("spilled", "spilled power")):
        yield Sensor(field, name, f"value_json.{field} | round(6)", power)
    for name in slot.dispatch:
        expression = f"value_json.dispatch.get({_literal(name)}, 0) | round(6)"
        yield Sensor(f"asset_{slug(name)}", f"{name} power", expression, power)
    for name in slot.running:
        expression = f"'ON' if value_json.running.get({_literal(name)}) else 'OFF'"
        yield Sensor(
            f"running_{slug(name)}", f"{name} running", expression, {"device_class": "running"}, "binary_sensor"
        )
    for name in slot.curtailed:
        expression = f"value_json.curtailed.get({_literal(name)}, 0) | round(6)"
        yield Sensor(f"curtailed_{slug(name)}", f"{name} curtailed", expression, power)
    for name in slot.lines:
        expression = f"value_json.lines.get({_literal(name)}, {{}}).get('power', 0) | round(6)"
        yield Sensor(f"line_{slug(name)}", f"power from {name}", expression, power)


def _of_health(topic: str, neighbors: Collection[str]) -> Iterator[Sensor]:
    def one_of(states: Collection[str], attributes: str) -> dict[str, object]:
        """The words go into attributes, as a state holds 255 characters at most."""
        details = {"json_attributes_topic": topic, "json_attributes_template": _template(f"{attributes} | tojson")}
        return {"device_class": "enum", "options": list(states), **details}

    levels = one_of(("ok", "warning", "urgent"), "dict(problems=value_json.attention)")
    yield Sensor("attention", "Attention", "value_json.level", levels)
    count = "value_json.neighbors.values() | selectattr('state', 'eq', 'ok') | list | count"
    yield Sensor("neighbors", "Neighbors ok", count, {"state_class": "measurement"})
    for name in neighbors:
        neighbor = f"value_json.neighbors.get({_literal(name)}, {{}})"
        states = one_of(get_args(NeighborState), neighbor)
        yield Sensor(f"neighbor_{slug(name)}", f"Neighbor {name}", f"{neighbor}.get('state', 'connecting')", states)


def _template(expression: str) -> str:
    return f"{{{{ {expression} }}}}"


def _literal(name: str) -> str:
    """A name as a Jinja string, which can never be taken for code."""
    return json.dumps(name, ensure_ascii=False)
