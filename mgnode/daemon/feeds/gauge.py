"""The live readings of one store, and which of them can be trusted."""

import math
from dataclasses import dataclass
from pathlib import Path

from mgnode.config.levels import LevelSource
from mgnode.errors import InputError
from mgnode.forecast.live import Sample, read_reading
from mgnode.forecast.web import Download
from mgnode.market.assets.store import OVERFULL
from mgnode.times import iso

WATT_HOURS = {"Wh": 1.0, "kWh": 1e3, "MWh": 1e6}


def fetch_reading(source: LevelSource, folder: Path, download: Download) -> Sample:
    """Blocks. Raises InputError."""
    request = download.requests(source, folder, None)[0]
    body = download.reply(request).body
    try:
        return read_reading(body, source.field)
    except InputError as error:
        raise InputError(request.redact(f"{request.server}: {error}")) from None


@dataclass
class Gauge:
    """The readings of one store. Times are those of the wall clock."""

    source: LevelSource
    capacity: float
    energy_unit: str  # the market's
    heard: float  # The time of the latest good reading, or of the start.
    level: float | None = None  # That reading, until it has been used.
    corrected: float = -math.inf
    fault: str | None = None  # Why the latest reading was no good.

    def take(self, sample: Sample, arrived: float, *, retained: bool = False) -> None:
        """Raises InputError for a reading that must be ignored."""
        unit, stamp = self.source.unit, arrived if sample.time is None else sample.time
        if sample.unit and sample.unit != unit and sample.unit in ("%", *WATT_HOURS):
            raise InputError(f"the reading is in {sample.unit}, not in {unit}; correct `unit`")
        per_unit = self.capacity / 100 if unit == "%" else WATT_HOURS[unit] / WATT_HOURS[self.energy_unit]
        most = 1.05 if unit == "%" else OVERFULL
        if not 0 <= sample.value * per_unit <= most * self.capacity:
            size = f"{self.capacity:g} {self.energy_unit}"
            raise InputError(f"a store of {size} cannot be at {sample.value:g} {unit}; check `unit` and `field`")
        if abs(arrived - stamp) > self.source.max_age:
            when = f"is from {iso(stamp)}" if stamp < arrived else "is dated in the future"
            raise InputError(f"the latest reading {when}; check the sensor and its clock, or raise `max_age`")
        if retained and sample.time is None:
            return  # It may be months old. If no live one follows, `stale` says so.
        self.fault = None
        if stamp != self.heard:  # A server may repeat a reading, and it would undo what has flowed since.
            self.level, self.heard = sample.value * per_unit, stamp

    def stale(self, now: float) -> bool:
        return now - self.heard > self.source.max_age

    def trouble(self, now: float) -> str | None:
        silence = f"no reading since {iso(self.heard)}; check the sensor, or raise `max_age`"
        return self.fault or (silence if self.stale(now) else None)
