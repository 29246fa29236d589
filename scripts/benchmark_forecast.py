"""Times the loading of 15-minute rows in several layouts, here and in release 0.1.0, and compares their values."""

import argparse
import hashlib
import json
import random
import resource
import subprocess
import sys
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


def write(folder: Path, rows: int, german: bool) -> dict[str, Path]:
    """Local times, through every clock change. The German form has semicolons and both marks in its numbers."""
    rng = random.Random(0)
    separator, stamp = (";", "%d.%m.%Y %H:%M") if german else (",", "%Y-%m-%d %H:%M")
    numbers = [f"{rng.uniform(0, 2000):{',' if german else ''}.2f}" for _ in range(50_000)]
    if german:
        numbers = [number.translate(str.maketrans(".,", ",.")) for number in numbers]
    moments = [datetime.fromtimestamp(START + 900 * row, ZoneInfo(ZONE)) for row in range(rows + 1)]
    times = [moment.strftime(stamp) for moment in moments]
    wide, periods, records = (folder / name for name in ("wide.csv", "periods.csv", "records.json"))
    with wide.open("w") as file:
        print("time", *(f"load {column} (kW)" for column in range(COLUMNS)), sep=separator, file=file)
        file.writelines(separator.join([local, *rng.choices(numbers, k=COLUMNS)]) + "\n" for local in times[:-1])
    lines = [("from", "to", "kWh"), *zip(times, times[1:], rng.choices(numbers, k=rows), strict=False)]
    periods.write_text("".join(separator.join(cells) + "\n" for cells in lines))
    records.write_text(json.dumps([{"time": at.isoformat(), "load": round(rng.random(), 3)} for at in moments[:-1]]))
    return {f"CSV, {COLUMNS} series": wide, "CSV with starts and ends": periods, "JSON records": records}


def measure(path: Path) -> dict[str, object]:
    """Uses only what 0.1.0 has too."""
    columns = [f"load {column}" for column in range(COLUMNS)] if path.stem == "wide" else [None]
    library, began = Library(), time.process_time()
    series = [library.series(SeriesSpec(file=path.name, column=c, timezone=ZONE), path.parent, POWER) for c in columns]
    seconds = time.process_time() - began
    digest = hashlib.sha256("".join(one.digest() for one in series).encode()).hexdigest()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"seconds": seconds, "digest": digest, "peak": peak}


def compare(path: Path, pythons: list[str | Path], repeats: int) -> str:
    """The least CPU time of each, from runs that take turns."""
    command = [Path(__file__).resolve(), "--measure", path]
    rounds = [
        [json.loads(subprocess.check_output([python, *command], cwd=path.parent)) for python in pythons]
        for _ in range(repeats)
    ]
    new, old = (min(runs, key=lambda run: run["seconds"]) for runs in zip(*rounds, strict=True))
    if new["digest"] != old["digest"]:
        sys.exit(f"{path.name}: the values differ from those of 0.1.0")
    ratio = new["seconds"] / old["seconds"]
    return f"{new['seconds']:.2f} s, {ratio:.2f} of 0.1.0's time, {new['peak'] / 1e6:.0f} MB at the peak"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=int, nargs="+", default=[1, 10])
    parser.add_argument("--german", action="store_true", help="write 31.12.2026 and 1.234,56")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--measure", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        print(json.dumps(measure(options.measure)))
        return
    from old_release import install

    pythons = [sys.executable, install() / "python"]
    with tempfile.TemporaryDirectory() as folder:
        for years in options.years:
            for layout, path in write(Path(folder), years * ROWS_PER_YEAR, options.german).items():
                size = f"{years * ROWS_PER_YEAR:,} rows, {path.stat().st_size / 1e6:.0f} MB"
                print(f"{layout}, {size}: {compare(path, pythons, options.repeats)}", flush=True)


if __name__ == "__main__":
    main()
