"""How fast a ledger grows, and how long a year's statement takes.

For the size, simulate the example village, and store each site's writes as its daemon would. For the statement, fill a
ledger with a year of 15-minute slots on three lines, each with a contract and both ends' readings, and run the command.
"""

import json
import random
import resource
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import closing
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

from mgnode.daemon.ledger.store import Ledger
from mgnode.lab.sim.simulator import simulate
from mgnode.lab.study import Study
from mgnode.protocol.contract import Contract, Entry
from mgnode.protocol.effects import Store
from mgnode.protocol.history.reading import MeterReading, in_digits
from mgnode.times import parse_moment

MARKET = Path(__file__).parents[1] / "configs" / "village" / "market.yaml"
SLOTS = 48
SIGNATURE = "x" * 105  # as long as a real one; the simulator's are shorter
SIZES = "SELECT sum(pgsize) FILTER (WHERE name NOT LIKE '%traces%'), sum(pgsize) FILTER (WHERE name LIKE '%traces%')"


def as_deployed(record):
    if not isinstance(record, Entry):
        return record
    return replace(record, signature=SIGNATURE, countersignature=record.countersignature and SIGNATURE)


def sizes(ledger):
    """Bytes in what is kept for good, and in the traces."""
    with ledger.reader.connection() as db:
        return db.execute(f"{SIZES} FROM dbstat").fetchone()


def growth():
    study = Study.load(MARKET, parse_moment("2026-06-01"), SLOTS)
    writes = defaultdict(list)
    for happening in simulate(study, record=True).history:
        if isinstance(happening.what, Store):
            writes[happening.site].append(list(map(as_deployed, happening.what.records)))
    print("site      lines  attempts/slot  kB/slot  MB/year at 1h  at 15m  kB/trace")
    for name, site in study.sites.items():
        with tempfile.TemporaryDirectory() as state, closing(Ledger.open(Path(state), name)) as ledger:
            empty, _ = sizes(ledger)
            for records in writes[name]:
                ledger.write(records)
            kept, traces = sizes(ledger)
            attempts = len(ledger.reader.agreements())
        slot = (kept - empty) / SLOTS
        year = slot * 8760 / 1e6
        print(
            f"{name:9} {len(site.lines):5} {attempts / SLOTS:14.1f} {slot / 1e3:8.1f} {year:14.0f} {4 * year:7.0f}"
            f" {traces / attempts / 1e3:9.1f}"
        )


def a_slot(draw, start, peer):
    seller, buyer = draw.sample(["farm", peer], 2)
    power, price = Decimal(f"{draw.uniform(0, 100):.6f}"), Decimal(f"{draw.uniform(0.05, 0.4):.8f}")
    contract = Contract("valley", start, start + 900, 1, seller, buyer, power, price, "kW", "EUR")
    yield Entry(peer, contract, SIGNATURE, start - 899.5, SIGNATURE)
    sent = float(power) / 4 * draw.uniform(0.8, 1.2)
    for author, other, energy in (seller, buyer, -sent), (buyer, seller, 0.98 * sent):
        energy, revision = in_digits(round(energy, 3)), start * 1000
        yield MeterReading("valley", start, start + 900, author, other, energy, "kW", "meter", revision, SIGNATURE)


def statement():
    first, draw, peers = parse_moment("2026-01-01"), random.Random(0), ("mill", "school", "town")
    market = {"name": "valley", "power_unit": "kW", "currency": "EUR", "price_floor": -1, "price_cap": 10}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "site.yaml").write_text(json.dumps({"market": market, "site": {"name": "farm"}}))
        with closing(Ledger.open(folder / "state", "farm")) as ledger:
            for day in range(first, first + 365 * 86400, 86400):
                slots = range(day, day + 86400, 900)
                ledger.write([record for start in slots for peer in peers for record in a_slot(draw, start, peer)])
            with ledger.reader.connection() as db:
                (size,) = db.execute("SELECT sum(pgsize) FROM dbstat WHERE name IN ('readings', 'digests')").fetchone()
        print(f"\nreadings of both ends, at 15m: {size / len(peers) / 1e6:.0f} MB a year for each line")
        began = time.perf_counter()
        words = "ledger", "statement", folder / "site.yaml", "--json", "--html", folder / "statement.html"
        printed = subprocess.run([sys.executable, "-m", "mgnode", *words], capture_output=True, check=True).stdout
        seconds, usage = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
    billed = sum(account["metered"]["contracts"] for account in json.loads(printed)["accounts"])
    print(f"statement of {billed:,} contracts: {seconds:.1f} s, {usage.ru_utime + usage.ru_stime:.1f} s of CPU")


if __name__ == "__main__":
    growth()
    statement()
