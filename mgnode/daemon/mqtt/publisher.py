"""Follows the daemon's setpoint, plan, health and config, and hands the broker's thread what to publish."""

import asyncio
from typing import TYPE_CHECKING

from mgnode.daemon.logs import log
from mgnode.daemon.mqtt.access import Access
from mgnode.daemon.mqtt.discovery import announcements
from mgnode.daemon.mqtt.inbox import Inbox
from mgnode.daemon.mqtt.topics import health, setpoints
from mgnode.daemon.view.diagnosis import parted, problem
from mgnode.daemon.view.models import Problem
from mgnode.daemon.view.observer import Observer
from mgnode.errors import InputError

if TYPE_CHECKING:
    from mgnode.daemon.mqtt.broker import Broker

INTERVAL = 0.5  # seconds between looks at the setpoint; a slot's start and a gate are met exactly
HEALTH_INTERVAL = 1.0  # seconds between looks at the status
FAREWELL = 1.0  # seconds that a broker may hold up a reload or the exit


class Publisher:
    def __init__(self, observer: Observer) -> None:
        """Raises InputError, so that a mistake in the section stops the start instead of going unseen."""
        self._observer, self._setup = observer, observer.daemon.setup
        self._access = Access.load(self._setup.config, self._setup.path)
        self.inbox = Inbox()
        self._broker: Broker | None = None
        self._offered: tuple[object, ...] = ()
        self._health: str | None = None
        self._rejected: str | None = None
        observer.checks.append(self._problem)

    def _problem(self) -> Problem | None:
        if self._rejected:
            text, cure = parted(self._rejected, "mend that")
            return problem("mqtt", f"the old MQTT settings stay in use: {text}", f"{cure}, and reload")
        if self._broker and (error := self._broker.error):
            return problem("mqtt", error, "check the broker and the mqtt section; trade goes on, and so do the retries")
        return None

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            group.create_task(self._follow_setpoint())
            group.create_task(self._follow_health())

    async def _follow_health(self) -> None:
        """Apart from the setpoint, which must not wait while the status reads a slow disk."""
        while True:
            self._health = health(await self._observer.status()) if self._access else None
            await asyncio.sleep(HEALTH_INTERVAL)

    async def _follow_setpoint(self) -> None:
        daemon = self._observer.daemon
        try:
            while True:
                if daemon.setup is not self._setup:
                    await self._reload()
                if self._broker and self._broker.subscribed != self.inbox.topics:
                    await self._hang_up()
                if self._access:
                    self._publish(self._access)
                wall = daemon.driver.now().wall
                await asyncio.sleep(min(INTERVAL, daemon.node.calendar.next_change(wall) - wall + 0.002))
        finally:
            await self._hang_up()

    def _publish(self, access: Access) -> None:
        from mgnode.daemon.mqtt.broker import Broker

        setpoint, neighbors, topics = self._observer.setpoint(), list(self._setup.config.neighbors), access.topics
        plan = self._observer.plan()
        news = setpoint.current, setpoint.next, plan, neighbors, self._health
        if self._broker and self._offered == news:
            return
        self._offered = news
        # In the order to send them: a sensor before its value, and "online" last.
        wanted = announcements(topics, setpoint, neighbors) if access.settings.discovery else {}
        wanted |= setpoints(topics, setpoint) | {topics.plan: plan.model_dump_json()}
        wanted |= {topics.health: self._health} if self._health else {}
        wanted |= {topics.availability: "online"}
        self._broker = self._broker or Broker(access, wanted, self.inbox)
        self._broker.offer(wanted)

    async def _reload(self) -> None:
        self._setup = self._observer.daemon.setup
        try:
            access, self._rejected = await asyncio.to_thread(Access.load, self._setup.config, self._setup.path), None
        except InputError as error:
            self._rejected = str(error)
            log.error(f"keeping the old MQTT settings: {error}", kind="mqtt_failed")
            return
        if access != self._access:
            self._access = access
            await self._hang_up()

    async def _hang_up(self) -> None:
        broker, self._broker = self._broker, None
        if broker:
            await asyncio.to_thread(broker.close, FAREWELL)
