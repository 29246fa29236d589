"""How fast a ledger grows: simulate the example village, and store each site's writes as its daemon would."""

import tempfile
from collections import defaultdict
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from mgnode.daemon.ledger.store import Ledger
from mgnode.lab.sim.simulator import simulate
from mgnode.lab.study import Study
from mgnode.protocol.contract import Entry
from mgnode.protocol.effects import Store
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


def main():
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


if __name__ == "__main__":
    main()
