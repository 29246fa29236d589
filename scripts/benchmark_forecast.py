"""Times the loading of 15-minute rows with 100 columns, each column read as its own series."""

import argparse
import random
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from mgnode.forecast.library import Library
from mgnode.forecast.spec import SeriesSpec
from mgnode.forecast.units import Quantity

COLUMNS = 100
ROWS_PER_YEAR = 35_040
ZONE = "Europe/Berlin"
START = datetime(2026, 1, 1, tzinfo=UTC).timestamp()
POWER = Quantity("power", "kW", "EUR")


def write(path: Path, rows: int, german: bool) -> None:
    """Local times, through every clock change. The German form has semicolons and both marks in its numbers."""
    rng = random.Random(0)
    separator, stamp = (";", "%d.%m.%Y %H:%M") if german else (",", "%Y-%m-%d %H:%M")
    numbers = [f"{rng.uniform(0, 2000):{',' if german else ''}.2f}" for _ in range(50_000)]
    if german:
        numbers = [number.translate(str.maketrans(".,", ",.")) for number in numbers]
    with path.open("w") as file:
        print("time", *(f"load {column} (kW)" for column in range(COLUMNS)), sep=separator, file=file)
        for row in range(rows):
            local = datetime.fromtimestamp(START + 900 * row, ZoneInfo(ZONE))
            print(separator.join([local.strftime(stamp), *rng.choices(numbers, k=COLUMNS)]), file=file)


def measure(path: Path) -> str:
    specs = [SeriesSpec(file=path.name, column=f"load {column}", timezone=ZONE) for column in range(COLUMNS)]
    library = Library()
    marks = [time.perf_counter()]
    for batch in (specs[:1], specs[1:], specs):
        series = [library.series(spec, path.parent, POWER) for spec in batch]
        marks.append(time.perf_counter())
    for hour in range(1000):
        for one in series:
            one.mean(START + 3600 * hour, START + 3600 * (hour + 1))
    return (
        f"first series {marks[1] - marks[0]:.2f} s, all {COLUMNS} {marks[2] - marks[0]:.2f} s, "
        f"again unchanged {1e3 * (marks[3] - marks[2]):.1f} ms, 100,000 means {time.perf_counter() - marks[3]:.2f} s"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=int, nargs="+", default=[1, 10])
    parser.add_argument("--german", action="store_true", help="write 31.12.2026 and 1.234,56")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "load.csv"
        for years in options.years:
            write(path, years * ROWS_PER_YEAR, options.german)
            print(f"{years * ROWS_PER_YEAR:,} rows, {path.stat().st_size / 1e6:.0f} MB: {measure(path)}")


if __name__ == "__main__":
    main()
