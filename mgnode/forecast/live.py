"""One live reading, as a device or a home automation system sends it: a bare number, or a number in JSON."""

import json
import math
import re
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

from mgnode.errors import InputError
from mgnode.forecast.stamps import is_counted, read_stamps
from mgnode.forecast.text import listing, quote

# The first of these that a reading has is its time. Home Assistant renews last_reported even if the value stays.
_TIMES = ("last_reported", "last_updated", "timestamp", "time", "ts")
_USUAL_FIELDS = ("state", "value")
_UNITS = ("unit", "unit_of_measurement")
# "57", "-1.5e3", "57,5 %", "12.5 kWh", but not "1,250", whose comma may part the thousands
_NUMBER = re.compile(r"\s*([-+]?\d+(?:\.\d+|,\d\d?)?(?:[eE][-+]?\d+)?) ?(%|[kM]?Wh)?\s*", re.ASCII)


class Sample(NamedTuple):
    value: float
    time: float | None  # if it states one, with its offset
    unit: str | None  # if it states one


def read_reading(payload: bytes, field: str | None) -> Sample:
    """`field` is a path such as battery.soc. Raises InputError, with a message that does not name the source."""
    text = payload.decode("utf-8-sig", "replace").strip()
    try:
        fields = _flatten(json.loads(text, parse_int=str, parse_float=str, parse_constant=str))
    except (ValueError, RecursionError):
        if text.startswith(("{", "[")):
            raise InputError("the reading is not valid JSON; check what the source sends") from None
        fields = {"": text}
    if field is None:
        field = next((name for name in ("", *_USUAL_FIELDS) if name in fields), None)
    if field is None or field not in fields:
        numbers = listing(name for name, cell in fields.items() if name and _NUMBER.fullmatch(cell))
        cure = f"set `field` to one of {numbers}" if numbers else "check `field`, and what the source sends"
        raise InputError(f"the reading has no field {quote(field or 'value')}; {cure}")
    number = _NUMBER.fullmatch(fields[field])
    if not number or not math.isfinite(value := float(number[1].replace(",", "."))):
        raise InputError(f"the reading {quote(fields[field])} is not a number; check the sensor")
    # What stands beside the value speaks of it, and a time at the top speaks of the whole message.
    folded, beside = {name.lower(): cell for name, cell in fields.items()}, field.lower().rpartition(".")[0]
    times = (folded.get(f"{path}.{name}".lstrip("."), "") for path in (beside, "") for name in _TIMES)
    paths = (beside, "attributes") if field == "state" else (beside,) * bool(beside or field in _USUAL_FIELDS)
    units = (folded.get(f"{path}.{name}".lstrip(".")) for path in paths for name in _UNITS)
    return Sample(value, next(filter(None, map(_moment, times)), None), number[2] or next(filter(None, units), None))


def _flatten(node: object, path: str = "") -> dict[str, str]:
    if not isinstance(node, dict | list):
        return {path: node if isinstance(node, str) else json.dumps(node)}
    children = node.items() if isinstance(node, dict) else enumerate(node, 1)
    flat = (_flatten(child, f"{path}.{key}" if path else str(key)) for key, child in children)
    return {name: cell for part in flat for name, cell in part.items()}


def _moment(text: str) -> float | None:
    """A local time with no offset could be hours off, so it counts as none."""
    with suppress(ValueError, OverflowError):
        if is_counted(text):
            readings = read_stamps([text], None)[0]
            return readings.seconds[0] if readings.zones[0] else None
        if (moment := datetime.fromisoformat(text)).tzinfo:
            return moment.timestamp()
    return None
