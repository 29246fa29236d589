"""The daemon's status as Prometheus metrics. Power is in watts, whatever the market's unit."""

import asyncio
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, get_args

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from mgnode.daemon.view.models import NeighborState, ProblemKind, Slot, Status
from mgnode.daemon.view.observer import Observer
from mgnode.protocol import records
from mgnode.protocol.effects import EventKind

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
WATTS = {"kW": 1e3, "MW": 1e6}

Samples = Mapping[Any, float | None]  # by the labels' values, as a tuple


class Metrics(Collector):
    _status: Status

    def __init__(self, observer: Observer) -> None:
        self._observer = observer
        self._events = Counter(dict.fromkeys(get_args(EventKind), 0))  # from zero, so that the first one is a rise
        observer.daemon.driver.listeners.append(lambda event: self._events.update([event.kind]))
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    async def text(self) -> bytes:
        self._status = await self._observer.status()
        return generate_latest(self._registry)

    def collect(self) -> Iterable[Metric]:
        status, refusals = self._status, self._observer.daemon.peers.refusals
        about = status.site, status.market, status.version, status.power_unit, status.currency
        yield _gauge("info", "Always 1.", "site market version power_unit currency", {about: 1})
        yield _gauge("tasks", "Tasks on the event loop.", "", {(): len(asyncio.all_tasks())})
        yield _gauge("gate_timestamp_seconds", "When the next gate closes.", "", {(): status.gate.closes})
        kinds = Counter(problem.kind for problem in status.attention)
        yield _gauge(
            "attention", "Things that need attention.", "kind", {(k,): kinds[k] for k in get_args(ProblemKind)}
        )
        yield _counter("events", "What the site noticed, as in its log.", "kind", self._events.items())
        yield _counter("peer_refusals", "Requests refused on the peer port.", "code", refusals.items())
        yield from _of_neighbors(status)
        yield from _of_slots({n: slot for n, slot in (("current", status.current), ("next", status.next)) if slot})
        charges = status.current.charges if status.current else {}
        shares = {(name,): charges[name] / size for name, size in status.batteries.items() if size and name in charges}
        yield _gauge("battery_charge_ratio", "Expected at the end of the current slot.", "battery", shares)


def _of_neighbors(status: Status) -> Iterator[Metric]:
    neighbors = status.neighbors.items()
    states = {(name, state): n.state == state for name, n in neighbors for state in get_args(NeighborState)}
    yield _gauge("neighbor_state", "1 for the state that the neighbor is in.", "neighbor state", states)
    trips = {(name,): n.round_trip for name, n in neighbors}
    yield _gauge("neighbor_round_trip_seconds", "Smoothed.", "neighbor", trips)
    offsets = {(name,): n.clock_offset for name, n in neighbors}
    yield _gauge("neighbor_clock_offset_seconds", "How far its clock is ahead.", "neighbor", offsets)


def _of_slots(slots: Mapping[str, Slot]) -> Iterator[Metric]:
    def each(field: str, *, power: bool = False) -> Samples:
        return {(n,): getattr(slot, field) * (WATTS[slot.power_unit] if power else 1) for n, slot in slots.items()}

    statuses = {(n, status): slot.status == status for n, slot in slots.items() for status in get_args(records.Status)}
    yield _gauge("slot_status", "1 for the status that the slot has.", "slot status", statuses)
    yield _gauge("price", "The site's marginal value of energy, in the units of mgnode_info.", "slot", each("price"))
    yield _gauge("saving", "What trading saves in the slot, in the market's currency.", "slot", each("saving"))
    yield _gauge("negotiation_rounds", "In the longest attempt.", "slot", each("rounds"))
    yield _gauge("negotiation_seconds", "From the first roll call to the last signature.", "slot", each("seconds"))
    yield _gauge("load_watts", "The forecast load.", "slot", each("load", power=True))
    yield _gauge("unserved_watts", "Load that nothing covers.", "slot", each("unserved", power=True))
    shed = {(n,): max((r.unserved for r in s.risks), default=0) * WATTS[s.power_unit] for n, s in slots.items()}
    yield _gauge("unserved_at_risk_watts", "Load that nothing would cover in the worst of the risks.", "slot", shed)
    yield _gauge("spilled_watts", "A surplus that nothing takes.", "slot", each("spilled", power=True))
    assets = {(n, a): power * WATTS[s.power_unit] for n, s in slots.items() for a, power in s.dispatch.items()}
    yield _gauge("asset_watts", "Positive into the site.", "slot asset", assets)
    units = {(n, unit): running for n, s in slots.items() for unit, running in s.running.items()}
    yield _gauge("unit_running", "1 if a unit that can stop is to run.", "slot asset", units)
    unused = {(n, a): power * WATTS[s.power_unit] for n, s in slots.items() for a, power in s.curtailed.items()}
    yield _gauge("curtailed_watts", "Available from a renewable, and not used.", "slot asset", unused)
    lines = {(n, peer): flow.power * WATTS[s.power_unit] for n, s in slots.items() for peer, flow in s.lines.items()}
    yield _gauge("line_watts", "Positive into the site.", "slot neighbor", lines)


def _gauge(name: str, meaning: str, labels: str, samples: Samples) -> Metric:
    family = GaugeMetricFamily(f"mgnode_{name}", meaning, labels=labels.split())
    for key, value in samples.items():
        if value is not None:
            family.add_metric(key, value)
    return family


def _counter(name: str, meaning: str, label: str, counts: Iterable[tuple[object, int]]) -> Metric:
    family = CounterMetricFamily(f"mgnode_{name}", meaning, labels=[label])
    for key, count in counts:
        family.add_metric([str(key)], count)
    return family
