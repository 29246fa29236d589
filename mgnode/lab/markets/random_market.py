"""Seeded random markets, rich in what is hard: flat and tied costs, free and one-way lines, shortage and surplus."""

import random
from typing import Any


def random_market(rng: random.Random, sites: int) -> dict[str, Any]:
    """The contents of a market file."""
    unit, power, price = rng.choice([("kW", 100.0, 0.3), ("MW", 5.0, 60.0), ("MW", 200.0, 30.0)])
    cap, floor = (10.0, rng.choice([0.0, -1.0])) if unit == "kW" else (10_000.0, rng.choice([0.0, -500.0]))
    scarcity = rng.choice([0.3, 1.0, 1.0, 1.0, 2.5])

    def amount() -> float:
        return round(power * rng.uniform(0.2, 2), 2)

    def cost() -> float:
        return price if rng.random() < 0.2 else round(price * rng.uniform(0.3, 2), 4)

    def curve(share: float) -> float:
        return round(share * price / power * rng.random(), 7) if rng.random() < 0.6 else 0.0

    def generator() -> dict[str, Any]:
        most = amount()
        unit: dict[str, Any] = {"max": most, "cost": {"fixed": cost(), "linear": cost(), "quadratic": curve(0.3)}}
        if rng.random() < 0.25:
            unit["min"] = round(most * rng.choice([0.25, 0.5]), 3)
        if rng.random() < 0.2:
            unit["overload"] = {"above": round(most * 0.8, 3), "quadratic": curve(100)}
        return unit

    def site() -> dict[str, Any]:
        load = rng.choice([0.0, -amount() / 2, *[amount() * scarcity] * 6])
        generators = {f"gen{k}": generator() for k in range(rng.choice([0, 1, 1, 2]))}
        found: dict[str, Any] = {"load": round(load, 2), "generators": generators}
        if rng.random() < 0.4:
            found["renewables"] = {"pv": {"available": amount()}}
        if rng.random() < 0.3:
            found["flexible_loads"] = {"pump": {"max": amount(), "value": cost()}}
        if rng.random() < 0.25:
            tariff = rng.choice([cost(), cost(), floor / 10])
            feed_in = round(tariff - abs(tariff) * 0.7, 4)
            found["grid"] = {"import_max": amount(), "import_price": tariff}
            found["grid"] |= {"export_max": amount(), "export_price": feed_in}
        return found

    def line(ends: list[str]) -> dict[str, Any]:
        rng.shuffle(ends)
        way = {"from": ends[0], "to": ends[1]} if rng.random() < 0.2 else {"between": ends}
        fee = rng.choice([0.0, round(cost() / 20, 5)])
        return {**way, "capacity": amount(), "cost": {"linear": fee, "quadratic": curve(0.1)}}

    names = [f"s{k + 1}" for k in range(sites)]
    pairs = {(rng.randrange(max(k - 5, 0), k), k) for k in range(1, sites)}
    pairs |= {(rng.randrange(max(k - 8, 0), k), k) for k in range(1, sites) if rng.random() < 0.4}
    return {
        "version": 1,
        "market": {"name": "random", "power_unit": unit, "currency": "EUR", "price_floor": floor, "price_cap": cap},
        "sites": {name: site() for name in names},
        "lines": [line([names[one], names[other]]) for one, other in sorted(pairs)],
    }
