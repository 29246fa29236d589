"""Tables for pandas and spreadsheets: one observation a row, one variable a column. docs/python.md lists them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, NamedTuple

from mgnode.lab.result import Result
from mgnode.lab.run import Run
from mgnode.pricing.dialogue import TracePoint
from mgnode.protocol.effects import Event
from mgnode.times import iso

if TYPE_CHECKING:
    from mgnode.lab.chaos.campaign import Summary
    from mgnode.lab.compare.rules import Comparison

SLOT = (
    "start", "end", "status", "method", "rounds", "messages", "seconds", "total_cost", "gap", "mismatch", "plan_rounds",
)  # fmt: skip
SITE = (
    "status", "reason", "price", "load", "unserved", "spilled",
    "cost", "net_cost", "alone_cost", "saving", "money_saved", "stored_worth",
)  # fmt: skip
ASSET = "charge", "curtailed", "running", "shortfall"  # of a site's fields, those that name some of its assets
TRADE = "seller", "buyer", "power", "price", "fee"
RULE = "rule", "cleared", "reason", "rounds", "messages", "bytes", "seconds", "cpu_seconds", "total_cost", "distance"
TUNING = "step", "start_price", "trials", "rounds", "cpu_seconds"
TRIAL = "seed", "sites", "cleared", "partial", "alone", "cost", "faultless_cost", "alone_cost"


class Table(NamedTuple):
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]

    def records(self) -> list[dict[str, Any]]:
        return [dict(zip(self.columns, row, strict=True)) for row in self.rows]

    def cells(self) -> Iterator[list[object]]:
        """With times as text."""
        return ([iso(cell.timestamp()) if isinstance(cell, datetime) else cell for cell in row] for row in self.rows)


def of_result(result: Result) -> dict[str, Table]:
    sites = [(slot.start, name, site) for slot in result.slots for name, site in slot.sites.items()]
    return {
        "slots": Table(SLOT, [_values(slot, SLOT) for slot in result.slots]),
        "sites": Table(("start", "site", *SITE), [(start, name, *_values(site, SITE)) for start, name, site in sites]),
        "dispatch": Table(
            ("start", "site", "asset", "power", *ASSET),
            [
                (start, name, asset, power, *(getattr(site, field).get(asset) for field in ASSET))
                for start, name, site in sites
                for asset, power in site.dispatch.items()
            ],
        ),
        "trades": Table(
            ("start", *TRADE), [(slot.start, *_values(trade, TRADE)) for slot in result.slots for trade in slot.trades]
        ),
    }


def of_run(run: Run) -> dict[str, Table]:
    traces = {
        (_moment(agreement.start), agreement.attempt, site): agreement.trace
        for site, books in run.books.items()
        for agreement in books.agreements
    }
    timeline: list[tuple[object, ...]] = []
    for time, site, what, _ in run.history:
        if isinstance(what, str):
            timeline.append((time, None, None, "fault", None, what))
        elif isinstance(what, Event):
            timeline.append((time, _moment(what.slot), site, what.kind, what.peer, what.text))
    columns = "seconds", "start", "site", "kind", "neighbor", "text"
    return _of_traces(("start", "attempt", "site"), traces) | {"timeline": Table(columns, timeline)}


def of_comparison(comparison: "Comparison") -> dict[str, Table]:
    traces = {(rule.rule, site): trace for rule in comparison.rules for site, trace in rule.traces.items()}
    return {
        "rules": Table(RULE, [_values(rule, RULE) for rule in comparison.rules]),
        "tuning": Table(TUNING, [_values(comparison.tuning, TUNING)] if comparison.tuning else []),
        **_of_traces(("rule", "site"), traces),
    }


def of_campaign(summary: "Summary") -> dict[str, Table]:
    runs = summary.outcomes
    return {
        "runs": Table(
            (*TRIAL, "faults", "violations", "currency", "mismatch", "power_unit"),
            [
                (
                    *_values(run, TRIAL),
                    " ".join(run.faults),
                    len(run.violations),
                    run.currency,
                    run.mismatch,
                    run.power_unit,
                )
                for run in runs
            ],
        ),
        "clearings": Table(("seed", "seconds"), [(run.seed, time) for run in runs for time in run.seconds_to_clear]),
        "violations": Table(
            ("seed", "guarantee", "start", "text"),
            [(run.seed, v.guarantee, _moment(v.slot), v.text) for run in runs for v in run.violations],
        ),
    }


def _of_traces(keys: Sequence[str], traces: Mapping[Any, Sequence[TracePoint]]) -> dict[str, Table]:
    points = [(key, point) for key, trace in traces.items() for point in trace]
    return {
        "rounds": Table(
            (*keys, "round", "price", "imbalance"), [(*key, p.round, p.price, p.imbalance) for key, p in points]
        ),
        "flows": Table(
            (*keys, "round", "neighbor", "power"),
            [(*key, p.round, peer, flow) for key, p in points for peer, flow in p.flows.items()],
        ),
    }


def _values(source: object, names: Iterable[str]) -> tuple[object, ...]:
    return tuple(getattr(source, name) for name in names)


def _moment(seconds: int | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)
