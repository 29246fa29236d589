"""Keeps the node's stores at the levels that live readings show."""

import asyncio
import time
from functools import partial

from mgnode.daemon.feeds.gauge import Gauge, fetch_reading
from mgnode.daemon.feeds.poller import Poller
from mgnode.daemon.feeds.saved import file_key
from mgnode.daemon.logs import log
from mgnode.daemon.mqtt.inbox import Inbox, Message
from mgnode.daemon.view.diagnosis import parted, problem
from mgnode.daemon.view.models import Problem
from mgnode.daemon.view.observer import Observer
from mgnode.errors import InputError
from mgnode.forecast.live import Sample, read_reading
from mgnode.forecast.text import quote
from mgnode.market.assets.base import ReadingError
from mgnode.market.assets.store import OVERFULL

INTERVAL = 0.5  # seconds between looks at what has come
DEADBAND = 0.02  # of capacity. Each correction reopens the negotiation, so a smaller difference is let be.


class Levels:
    def __init__(self, observer: Observer, inbox: Inbox) -> None:
        self._daemon, self._inbox = observer.daemon, inbox
        self._gauges: dict[str, Gauge] = {}
        self._pollers: list[Poller[Sample]] = []
        self._reported: dict[str, bool] = {}
        self._configure()
        observer.checks.append(self._problem)

    def _configure(self) -> None:
        self._setup = setup = self._daemon.setup
        config, now = setup.config, time.time()
        capacities = {name: store.capacity for name, store in config.stores().items()}
        # A reload may have kept the old assets, which lack a new store.
        levels = {name: source for name, source in config.levels.items() if name in capacities}
        self._gauges = {
            name: Gauge(source, capacities[name], f"{config.market.power_unit}h", now)
            for name, source in levels.items()
        }
        self._pollers = [
            Poller(
                {name: partial(fetch_reading, source, setup.path.parent)},
                source.every,
                setup.state / "forecasts" / f"{file_key(source.url)}.hold",
            )
            for name, source in levels.items()
            if source.url
        ]
        self._inbox.subscribe("levels", (source.topic for source in levels.values() if source.topic))

    def _problem(self) -> Problem | None:
        troubles = {name: gauge.trouble(time.time()) for name, gauge in self._gauges.items()}
        found = {name: parted(trouble, "check the sensor") for name, trouble in troubles.items() if trouble}
        if not found:
            return None
        causes = ", and ".join(f"{name} ({cause})" for name, (cause, _) in found.items())
        cures = ", and ".join(dict.fromkeys(cure for _, cure in found.values()))
        return problem("level", f"the level is reckoned from the schedule for {causes}", cures)

    async def run(self) -> None:
        while True:
            if self._daemon.setup is not self._setup:
                self._configure()
            self._receive()
            for name, gauge in self._gauges.items():
                self._correct(name, gauge)
                trouble = gauge.trouble(time.time())
                if trouble and not self._reported.get(name):
                    log.warning(f"the level of {quote(name)} is not known: {trouble}", kind="level_ignored")
                self._reported[name] = bool(trouble)
            await asyncio.sleep(INTERVAL)

    def _receive(self) -> None:
        news: list[tuple[str, Message | Sample | InputError]] = [
            (name, message)
            for message in self._inbox.take("levels")
            for name, gauge in self._gauges.items()
            if gauge.source.topic == message.topic
        ]
        news += [outcome for poller in self._pollers for outcome in poller.poll().items()]
        for name, item in dict(news).items():  # Only the latest of each store matters.
            gauge = self._gauges[name]
            try:
                if isinstance(item, InputError):
                    raise item
                if isinstance(item, Message):
                    gauge.take(read_reading(item.payload, gauge.source.field), item.arrived, retained=item.retained)
                else:
                    gauge.take(item, time.time())
            except InputError as error:
                gauge.fault = str(error)

    def _correct(self, name: str, gauge: Gauge) -> None:
        driver, now = self._daemon.driver, time.time()
        if gauge.level is None or not driver.running or gauge.stale(now) or now < gauge.corrected + gauge.source.every:
            return
        node, moment = driver.node, driver.now()
        then, expected = (node.level_at(moment.wall - age, name) for age in (max(now - gauge.heard, 0), 0))
        if expected is None:
            return  # No slot is running yet.
        # What the schedule has moved since the reading was taken is added to it.
        level, gauge.level = gauge.level + expected - (expected if then is None else then), None
        level = min(max(level, 0.0), OVERFULL * gauge.capacity)
        if abs(level - expected) > DEADBAND * gauge.capacity:
            gauge.corrected = now
            try:
                node.correct(moment, name, {"energy": level})
            except ReadingError as error:
                gauge.fault = "; ".join(error.args)
                return
            driver.flush()
            log.info(f"corrected {quote(name)} from {expected:.4g} to {level:.4g} {gauge.energy_unit}", kind="level")
