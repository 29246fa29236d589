"""The result of a run, as `--json` prints it. Amounts are power, and money is for the whole slot."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, computed_field

from mgnode.lab.absence import schedules_for
from mgnode.lab.run import Books
from mgnode.market.terms import PowerUnit, Rule
from mgnode.protocol.contract import Contract, standing
from mgnode.protocol.records import Schedule, Status
from mgnode.protocol.scheduling.prospect import shortfalls_in
from mgnode.protocol.site import Site


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True)


class Trade(_Part):
    seller: str
    buyer: str
    power: float
    price: float
    fee: float = 0.0  # for the whole slot, from the buyer to the seller


class SiteResult(_Part):
    status: Status
    reason: str | None  # why it is not `cleared`
    price: float  # its marginal value of energy
    load: float
    dispatch: dict[str, float]  # power into the site, by asset
    running: dict[str, bool] = Field(default_factory=dict)  # by unit that can stop
    unserved: float
    spilled: float
    curtailed: dict[str, float] = Field(default_factory=dict)  # by renewable: power available and not used
    shortfall: dict[str, float] = Field(default_factory=dict)  # by asset: the energy by which it misses a goal
    cost: float  # its assets, the lines it buys over, unserved and spilled energy
    net_cost: float  # with payments and earnings
    alone_cost: float  # with no trade in this slot, from the state that the slots before have left
    saving: float  # `money_saved` plus `stored_worth`
    charge: dict[str, float]  # energy in each store at the end of the slot
    fallbacks: list[str]

    @computed_field  # type: ignore[prop-decorator]
    @property
    def money_saved(self) -> float:
        return self.alone_cost - self.net_cost

    @computed_field  # type: ignore[prop-decorator]
    @property
    def stored_worth(self) -> float:
        """What the slot's trade leaves for later slots: mostly the change in the worth of stored energy."""
        return round(self.saving - self.money_saved, 9) + 0.0


class SlotResult(_Part):
    start: datetime
    end: datetime
    status: Status
    method: Rule
    rounds: int
    plan_rounds: int = 0
    messages: int
    seconds: float
    total_cost: float
    gap: float
    mismatch: float = 0.0  # power by which the two ends of a line schedule different flows, summed over the lines
    sites: dict[str, SiteResult]
    trades: list[Trade]


class Result(_Part):
    version: Literal[1] = 1
    market: str
    power_unit: PowerUnit
    currency: str
    slots: list[SlotResult]

    @property
    def cleared(self) -> bool:
        return all(slot.status == "cleared" for slot in self.slots)

    @property
    def total_cost(self) -> float:
        return sum(slot.total_cost for slot in self.slots)


def result_of(sites: Mapping[str, Site], slots: Sequence[int], books: Mapping[str, Books]) -> Result:
    """Read from the sites' ledgers, so that it shows what they would really do and pay."""
    terms = next(iter(sites.values())).terms
    schedules = {name: schedules_for(site, slots, books[name]) for name, site in sites.items()}
    contracts: dict[int, dict[frozenset[str], Contract]] = {slot: {} for slot in slots}
    confirmed = [entry.contract for book in books.values() for entry in standing(book.entries).values()]
    for contract in sorted(confirmed, key=lambda contract: contract.attempt):
        contracts.get(contract.start, {})[frozenset((contract.seller, contract.buyer))] = contract
    results = [
        _slot(sites, slot, {name: schedules[name][slot] for name in sites}, list(contracts[slot].values()))
        for slot in slots
    ]
    return Result(market=terms.name, power_unit=terms.power_unit, currency=terms.currency, slots=results)


def _slot(
    market: Mapping[str, Site], start: int, schedules: Mapping[str, Schedule], contracts: list[Contract]
) -> SlotResult:
    terms = next(iter(market.values())).terms
    sites = {name: _site(market[name], schedule) for name, schedule in schedules.items()}
    statuses = {site.status for site in sites.values()}
    efforts = [schedule.effort for schedule in schedules.values()]
    longest = max(efforts, key=lambda effort: effort.rounds)
    return SlotResult(
        start=datetime.fromtimestamp(start, UTC),
        end=datetime.fromtimestamp(start + terms.slot, UTC),
        status=statuses.pop() if len(statuses) == 1 else "partial",
        method=longest.method or terms.rule(1),
        rounds=longest.rounds,
        plan_rounds=max(effort.plan_rounds for effort in efforts),
        messages=sum(effort.messages for effort in efforts),
        seconds=max(effort.seconds for effort in efforts),
        total_cost=sum(site.cost for site in sites.values()),
        gap=sum(effort.gap for effort in efforts) * terms.hours,
        mismatch=_mismatch(schedules),
        sites=sites,
        trades=[
            Trade(seller=c.seller, buyer=c.buyer, power=float(c.power), price=float(c.price), fee=float(c.fee))
            for c in sorted(contracts, key=lambda c: (c.seller, c.buyer))
            if c.power or c.fee
        ],
    )


def _mismatch(schedules: Mapping[str, Schedule]) -> float:
    """One end of a line can hold a contract that the other has not seen confirmed. Each dispatches by its own view."""
    lines: defaultdict[frozenset[str], float] = defaultdict(float)
    for site, schedule in schedules.items():
        for peer, deal in schedule.deals.items():
            if peer in schedules:
                lines[frozenset((site, peer))] += deal.flow
    return sum(map(abs, lines.values()), 0.0)


def _site(site: Site, schedule: Schedule) -> SiteResult:
    settlement, hours = schedule.settlement, site.terms.hours
    return SiteResult(
        status=schedule.status,
        reason=schedule.reason,
        price=settlement.price,
        load=schedule.plant.load,
        dispatch=settlement.dispatch,
        running=schedule.plant.running,
        unserved=settlement.unserved,
        spilled=settlement.spilled,
        curtailed=schedule.plant.curtailed(settlement.dispatch),
        shortfall={missed.asset: missed.energy for missed in shortfalls_in(site, schedule)},
        cost=settlement.cost * hours,
        net_cost=settlement.net_cost * hours,
        alone_cost=schedule.alone_cost * hours,
        saving=schedule.saving * hours,
        charge=schedule.charges,
        fallbacks=list(schedule.fallbacks),
    )
