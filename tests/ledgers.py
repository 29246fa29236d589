"""Sites with real keys in folders of their own, and records for their ledgers."""

from decimal import Decimal

import yaml

from mgnode.config.document import load
from mgnode.config.site import SiteFile
from mgnode.daemon.identity.trust import Identity, create
from mgnode.daemon.ledger.store import Ledger
from mgnode.market.blocks import Block
from mgnode.market.plant import Bid, Plant
from mgnode.market.settlement import Deal, Settlement
from mgnode.pricing.dialogue import TracePoint
from mgnode.protocol.contract import Contract, Entry
from mgnode.protocol.history.reading import MeterReading
from mgnode.protocol.records import Agreement, Effort, Schedule

JUNE = 1780272000  # 2026-06-01T00:00Z
MARKET = {"name": "valley", "power_unit": "kW", "currency": "EUR", "price_floor": -1, "price_cap": 10}
PLANT = Plant(
    0.1 + 0.2,
    (
        Bid("diesel", (Block(0.0, 80.0, 0.3, 3e-4),), 2.0),
        Bid("shed", (Block(-1 / 3, 0.0, 0.1), Block(0.0, 5.0, 0.2)), books=(Block(-5.0, 5.0, 0.0),)),
    ),
)


class Place:
    """One site's folder."""

    def __init__(self, folder, name):
        self.folder, self.name = folder, name
        self.file, self.state = folder / "site.yaml", folder / "state"
        self.key, self.certificate = folder / "site.key", folder / "site.crt"
        self.neighbors = {}
        create(name, self.key, self.certificate)
        self.pin()

    def pin(self, *others):
        """Take a copy of their certificates as they are now."""
        for other in others:
            file = f"{other.folder.name}.crt"
            (self.folder / file).write_bytes(other.certificate.read_bytes())
            self.neighbors[other.name] = {"address": "127.0.0.1:7400", "certificate": file, "line": {"capacity": 9}}
        self.file.write_text(
            yaml.safe_dump({"market": MARKET, "site": {"name": self.name}, "neighbors": self.neighbors})
        )

    def identity(self):
        return Identity.load(load(self.file, SiteFile), self.folder)

    def write(self, *records):
        ledger = Ledger.open(self.state, self.name)
        try:
            ledger.remember(self.identity().certificates)
            ledger.write(records)
        finally:
            ledger.close()


def neighbors(folder, *names):
    places = [Place(folder / f"site{index}", name) for index, name in enumerate(names)]
    for place in places:
        place.pin(*(other for other in places if other is not place))
    return places


def contract(start=JUNE, attempt=1, seller="farm", buyer="mill", power="12.5", price="0.25", seconds=3600):
    return Contract(
        "valley", start, start + seconds, attempt, seller, buyer, Decimal(power), Decimal(price), "kW", "EUR"
    )


def signed(terms, one, other):
    """The confirmed entries of both ends."""
    ours, theirs = (place.identity().signer({}).sign(terms.text()) for place in (one, other))
    return Entry(other.name, terms, ours, JUNE - 0.1, theirs), Entry(one.name, terms, theirs, JUNE - 0.2, ours)


def reading(place, other, energy, start=JUNE, revision=1, seconds=3600, unit="kW"):
    """Signed by `place`. The energy came into it."""
    terms = MeterReading(
        "valley", start, start + seconds, place.name, other.name, Decimal(energy), unit, "api", revision
    )
    return terms._replace(signature=place.identity().signer({}).sign(terms.text()))


def schedule(start=JUNE, deals=None):
    settlement = Settlement(1 / 7, {"diesel": 5e-324, "shed": -1 / 3}, 0.0, 1e-9, 2.5, -1e300, 3.0)
    effort = Effort("ellipsoid", 48, 96, 0.25, 1e-7)
    inputs = PLANT, ("load uses zero",), deals or {}
    return Schedule(
        start,
        start + 3600,
        "kW",
        "EUR",
        "partial",
        ("töwn",),
        (),
        *inputs,
        settlement,
        4.0,
        0.5,
        {"shed": {"level": 2.2}},
        effort,
    )


def agreement(start=JUNE, attempt=1):
    trace = (TracePoint(1, 4.5, -2 / 3, {"mill": 0.1}), TracePoint(2, 0.25, 0.0, {"mill": -12.5}))
    held = {"töwn": Deal(-0.1, 1 / 3)}
    return Agreement(start, attempt, "ellipsoid", ("farm", "mill"), 48, 0.25, float("inf"), PLANT, held, trace)
