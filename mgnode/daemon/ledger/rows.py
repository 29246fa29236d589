"""Records as rows. Every stored name is spelled out here, so that renaming a field cannot change the format."""

import json
from decimal import Decimal
from typing import Any

from mgnode.daemon.ledger.schema import Row
from mgnode.market.assets.base import LEVEL
from mgnode.market.blocks import Block
from mgnode.market.plant import Bid, Plant
from mgnode.market.settlement import Deal, Settlement
from mgnode.pricing.dialogue import TracePoint
from mgnode.protocol.contract import Contract, Entry
from mgnode.protocol.history.reading import MeterReading
from mgnode.protocol.records import Agreement, Effort, Schedule

VERSION = 1  # of the JSON bodies
UNREADABLE = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)  # what a garbled row raises


def entry_row(entry: Entry) -> Row:
    c = entry.contract
    terms = c.market, c.end, c.seller, c.buyer, f"{c.power:f}", f"{c.price:f}", c.power_unit, c.currency
    signing = entry.signature, entry.signed_at + 0.0, entry.countersignature, int(entry.void)
    return (
        c.start,
        entry.peer,
        c.attempt,
        *terms,
        *signing,
        f"{c.fee:f}" if c.fee else None,
        1 if entry.recovered else None,
    )


def entry(row: Row) -> Entry:
    start, peer, attempt, market, end, seller, buyer, power, price, unit, currency = row[:11]
    signature, signed_at, countersignature, void = row[11:15]
    fee, recovered = row[15:-1] or (None, None)  # schema 1 has no such columns
    terms = Decimal(power), Decimal(price), unit, currency, Decimal(fee or 0)
    contract = Contract(market, start, end, attempt, seller, buyer, *terms)
    return Entry(peer, contract, signature, signed_at, countersignature, bool(void), bool(recovered))


def reading_row(r: MeterReading) -> Row:
    key = r.start, r.author, r.other, r.revision, r.signature
    return *key, r.market, r.end, f"{r.energy:f}", r.power_unit, r.source


def reading(row: Row) -> MeterReading:
    start, author, other, revision, signature, market, end, energy, unit, source, _ = row
    return MeterReading(market, start, end, author, other, Decimal(energy), unit, source, revision, signature)


def schedule_row(s: Schedule) -> Row:
    money, effort = s.settlement, s.effort
    return s.start, _dump(
        end=s.end,
        power_unit=s.power_unit,
        currency=s.currency,
        status=s.status,
        absent=s.absent,
        unconfirmed=s.unconfirmed,
        plant=_plant_body(s.plant),
        fallbacks=s.fallbacks,
        deals=_deals_body(s.deals),
        price=money.price,
        dispatch=money.dispatch,
        unserved=money.unserved,
        spilled=money.spilled,
        cost=money.cost,
        net_cost=money.net_cost,
        burden=money.objective,
        alone_cost=s.alone_cost,
        saving=s.saving,
        charges=s.charges,
        method=effort.method,
        rounds=effort.rounds,
        messages=effort.messages,
        seconds=effort.seconds,
        gap=effort.gap,
        **_given(
            plan_rounds=effort.plan_rounds,
            states={name: state for name, state in s.states.items() if state.keys() != {LEVEL}},
            opening=s.opening,
            delivered=s.delivered,
            guidance=s.guidance,
        ),
    )


def schedule(row: Row) -> Schedule:
    body = _load(row[1])
    return Schedule(
        start=row[0],
        end=body["end"],
        power_unit=body["power_unit"],
        currency=body["currency"],
        status=body["status"],
        absent=tuple(body["absent"]),
        unconfirmed=tuple(body["unconfirmed"]),
        plant=_plant(body["plant"]),
        fallbacks=tuple(body["fallbacks"]),
        deals=_deals(body["deals"]),
        settlement=Settlement(
            *(body[key] for key in ("price", "dispatch", "unserved", "spilled", "cost", "net_cost", "burden"))
        ),
        alone_cost=body["alone_cost"],
        saving=body["saving"],
        states={name: {LEVEL: level} for name, level in body["charges"].items()} | body.get("states", {}),
        effort=Effort(
            body["method"], body["rounds"], body["messages"], body["seconds"], body["gap"], body.get("plan_rounds", 0)
        ),
        opening=body.get("opening", {}),
        delivered=body.get("delivered", 0),
        guidance=body.get("guidance", {}),
    )


def agreement_row(a: Agreement) -> Row:
    plant, held = _plant_body(a.plant), _deals_body(a.held)
    body = {"method": a.method, "sites": a.sites, "rounds": a.rounds, "price": a.price, "gap": a.gap}
    baseline = _given(baseline=a.baseline and _plant_body(a.baseline))
    return a.start, a.attempt, _dump(**body, plant=plant, held=held, **baseline)


def agreement(row: Row, points: tuple[TracePoint, ...] = ()) -> Agreement:
    body = _load(row[2])
    return Agreement(
        start=row[0],
        attempt=row[1],
        method=body["method"],
        sites=tuple(body["sites"]),
        rounds=body["rounds"],
        price=body["price"],
        gap=body["gap"],
        plant=_plant(body["plant"]),
        held=_deals(body["held"]),
        trace=points,
        baseline=_plant(body["baseline"]) if "baseline" in body else None,
    )


def trace_row(a: Agreement) -> Row:
    return a.start, a.attempt, _dump(points=[[p.round, p.price, p.imbalance, p.flows] for p in a.trace])


def trace(row: Row) -> tuple[TracePoint, ...]:
    return tuple(TracePoint(*point) for point in _load(row[2])["points"])


def _plant_body(plant: Plant) -> object:
    def blocks(found: tuple[Block, ...] | None) -> object:
        return None if found is None else [[b.low, b.high, b.linear, b.quadratic] for b in found]

    assets = [
        {"name": a.name, "bids": blocks(a.blocks), "fixed": a.fixed, "books": blocks(a.books)}
        | _given(renewable=a.renewable, liability=a.liability)
        | ({} if a.running is None else {"running": a.running})
        for a in plant.assets
    ]
    return {"load": plant.load, "assets": assets}


def _plant(body: Any) -> Plant:
    def blocks(found: Any) -> tuple[Block, ...]:
        return tuple(Block(*block) for block in found)

    assets = (
        Bid(
            a["name"],
            blocks(a["bids"]),
            a["fixed"],
            None if a["books"] is None else blocks(a["books"]),
            renewable=a.get("renewable", False),
            running=a.get("running"),
            liability=a.get("liability", 0.0),
        )
        for a in body["assets"]
    )
    return Plant(body["load"], tuple(assets))


def _deals_body(deals: dict[str, Deal]) -> object:
    return {peer: [flow, price, fee] if fee else [flow, price] for peer, (flow, price, fee) in deals.items()}


def _deals(body: Any) -> dict[str, Deal]:
    return {peer: Deal(*deal) for peer, deal in body.items()}


def _given(**fields: object) -> dict[str, object]:
    """Fields that 0.1.0 did not have are left out while they are empty, so that its rows read and write back alike."""
    return {name: value for name, value in fields.items() if value}


def _dump(**body: object) -> str:
    return json.dumps({"version": VERSION, **body}, separators=(",", ":"))


def _load(text: str) -> Any:
    body = json.loads(text)
    if body["version"] != VERSION:
        raise ValueError(f"a body of version {body['version']}")
    return body
