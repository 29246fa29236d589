"""Assets with memory for a random market. Within a few slots, its stores fill, deadlines fall and units rest."""

import random
from datetime import UTC, datetime
from typing import Any

Data = dict[str, Any]

MOST_UNITS = 3  # in a market; each adds to the plans of every attempt


def add_memory(rng: random.Random, market: Data, slots: range) -> None:
    """Give the sites of a `random_market` such assets, and limits that change during the `slots`, named by starts."""
    sites = list(market["sites"].values())
    power = max(abs(site["load"]) for site in sites) or 1.0
    draw = _Draw(rng, slots, power, price=0.3 if market["market"]["power_unit"] == "kW" else 45.0)
    generators = [unit for site in sites for unit in site["generators"].values()]
    for unit in rng.sample(generators, min(rng.choice([0, 1, 2, MOST_UNITS]), len(generators))):
        unit |= draw.commitment(unit)
    sure = rng.choice(sites)
    for site in sites:
        site["load"] = draw.varying(site["load"])
        for renewable in site.get("renewables", {}).values():
            renewable["available"] = draw.varying(renewable["available"])
        if rng.random() < 0.3 or (site is sure and rng.random() < 0.5):
            site["batteries"] = {"battery": draw.battery()}
        if rng.random() < 0.15:
            site["thermal_stores"] = {"tank": draw.thermal_store()}
        if rng.random() < 0.2:
            site["deferrable_loads"] = {"vans": draw.deferrable_load()}
        if "grid" in site and rng.random() < 0.6:
            site["grid"] |= {"peak": draw.peak(), "import_max": draw.varying(site["grid"]["import_max"])}


class _Draw:
    def __init__(self, rng: random.Random, slots: range, power: float, price: float) -> None:
        self._rng, self._slots, self._power, self._price = rng, slots, power, price
        self._hours = slots.step / 3600

    def _about(self, size: float, least: float, most: float) -> float:
        return float(f"{size * self._rng.uniform(least, most):.4g}")

    def _clock(self, slots: float) -> str:
        """The time of day so many slots after the first begins."""
        return f"{datetime.fromtimestamp(self._slots.start + slots * self._slots.step, UTC):%H:%M}"

    def _duration(self) -> str:
        return f"{self._slots.step * self._rng.choice([0, 0, 1, 1.5, 2, 3]):g}s"

    def varying(self, value: float) -> float | Data:
        """Often the value itself. Otherwise it changes between slots and within them, at times to nothing."""
        rng = self._rng
        if rng.random() < 0.6:
            return value
        times = [self._clock(rng.randint(0, 2 * len(self._slots) + 2) / 2) for _ in range(3)]
        daily = {time: round(value * rng.choice([0, 0.3, 1, 1.5]), 4) for time in times}
        return {"daily": daily | {self._clock(-1): value}, "timezone": "UTC"}

    def commitment(self, generator: Data) -> Data:
        most, rng = generator["max"], self._rng
        hourly = most * self._price
        return {
            "committable": True,
            "min": round(most * rng.choice([0, 0.3, 0.3, 0.6, 1]), 4),
            "max": self.varying(most),
            "cost": generator["cost"] | {"fixed": self._about(hourly, 0.02, 0.4)},
            "start_cost": rng.choice([0, self._about(hourly * self._hours, 0.05, 1)]),
            "min_up_time": self._duration(),
            "min_down_time": self._duration(),
        }

    def _store(self) -> Data:
        rng = self._rng
        return {
            "capacity": self._about(self._power * self._hours, 0.2, 3),
            "charge_max": self.varying(self._about(self._power, 0.2, 1.5)),
            "initial": rng.choice([0, 1, 1.1, *[round(rng.random(), 2)] * 5]),
            "standing_loss": rng.choice([0, 0.01, 0.5]),
        }

    def battery(self) -> Data:
        rng = self._rng
        return self._store() | {
            "discharge_max": self.varying(self._about(self._power, 0.2, 1.5)),
            "efficiency": rng.choice([1, 0.9, 0.6]),
            "reserve": rng.choice([0, 0, 0.3]),
            "wear_cost": rng.choice([0, self._about(self._price, 0.01, 0.2)]),
        }

    def thermal_store(self) -> Data:
        return self._store() | {"demand": self.varying(self._about(self._power, 0.1, 1))}

    def deferrable_load(self) -> Data:
        rng, opens = self._rng, self._rng.choice([-1, 0, 0, 0.5, 1])
        load = {
            "max": self.varying(self._about(self._power, 0.2, 1)),
            "energy": self._about(self._power * self._hours, 0.1, 2),
            "from": self._clock(opens),
            "until": self._clock(opens + rng.choice([0, 1, 1.5, 2, 3, 20])),
            "timezone": "UTC",
        }
        return load | ({"value": self._about(self._price, 0.5, 4)} if rng.random() < 0.6 else {})

    def peak(self) -> Data:
        price, floor = self._about(self._price * self._hours, 0.1, 50), self._about(self._power, 0.1, 1)
        return {"price": price, "floor": self._rng.choice([0, floor])}
