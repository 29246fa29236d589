"""A made-up village of five sites, in kW, with generated profiles. It is the example market and the live demo."""

import math
import random
from pathlib import Path

from mgnode.times import iso

MARKET = Path(__file__).with_name("village.yaml")


def profiles(start: int, days: int, rows_a_day: int = 96, step: int = 900, hour: float = 0.0) -> str:
    """The CSV file that the market reads. It begins at `hour` of the village's day; a short `step` speeds that up."""
    rng, rows = random.Random(1), ["time,homes (kW),dairy (kW),workshop (kW),sun,wind,tariff (EUR/kWh)"]
    cloud, breeze = 0.8, 0.4

    def bump(middle: float, width: float) -> float:
        return math.exp(-((((hour - middle + 12) % 24 - 12) / width) ** 2))

    for row in range(days * rows_a_day):
        cloud = min(max(cloud + rng.gauss(0, 0.06) + 0.03 * (0.8 - cloud), 0.2), 1.0)
        breeze = min(max(breeze + rng.gauss(0, 0.04) + 0.02 * (0.35 - breeze), 0.0), 1.0)
        loads = (
            35 + 35 * bump(7.5, 1.5) + 25 * bump(12.5, 2) + 85 * bump(19, 2.5),
            15 + 45 * bump(6, 1.2) + 45 * bump(17.5, 1.2),
            10 + 95 * bump(10, 2.2) + 85 * bump(14.5, 2),
        )
        sun = cloud * max(math.sin(math.pi * (hour - 5) / 15), 0.0) ** 1.5
        tariff = 0.34 if 17 <= hour < 21 else 0.26 if 6 <= hour < 22 else 0.17
        cells = [f"{load * rng.uniform(0.95, 1.05):.1f}" for load in loads]
        rows.append(",".join([iso(start + row * step), *cells, f"{sun:.3f}", f"{breeze**1.5:.3f}", f"{tariff}"]))
        hour = (hour + 24 / rows_a_day) % 24
    return "\n".join(rows) + "\n"
