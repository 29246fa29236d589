"""Keeps a broker's retained messages equal to the ones wanted, through any number of reconnects.

It has a thread and an event loop of its own. The client library connects with blocking calls that nothing can
interrupt, and in the daemon's thread pool those would hold up its exit for as long as a broker cares to hang.
"""

import asyncio
import itertools
import logging
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import ParamSpec, TypeVar

import aiomqtt

from mgnode.daemon.logs import log
from mgnode.daemon.mqtt.access import Access
from mgnode.daemon.mqtt.inbox import Inbox

P = ParamSpec("P")
T = TypeVar("T")

KEEPALIVE = 15  # seconds; a broker sends the last will after one and a half of these
PATIENCE = 10  # seconds for each answer
RETRIES = 30  # checks of what has come back, between tries to publish the rest again
ECHO = 5  # seconds in which a message must come back, or the broker has dropped it
PAUSES = (0.5, 15.0)  # seconds between tries: the first, and the longest

_quiet = logging.Logger(__name__, logging.CRITICAL)  # the library would repeat at each try what we say once


class Broker:
    def __init__(self, access: Access, wanted: Mapping[str, str], inbox: Inbox | None = None) -> None:
        self.access, self._inbox = access, inbox or Inbox()
        self.subscribed = self._inbox.topics
        self.error: str | None = None
        self._wanted = wanted
        self._connected = self._closing = False
        self._loop, self._stirred = asyncio.new_event_loop(), asyncio.Event()
        self._loop.set_default_executor(_Inline())
        self._task = self._loop.create_task(self._keep_trying())
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)
        self._thread.start()

    def offer(self, wanted: Mapping[str, str]) -> None:
        if wanted != self._wanted:
            self._wanted = wanted
            self._loop.call_soon_threadsafe(self._stirred.set)

    def close(self, patience: float) -> None:
        """Blocks. A broker that does not take our farewell in time has the last will instead."""
        self._loop.call_soon_threadsafe(self._cancel)
        if self._connected:
            self._thread.join(patience)

    def _cancel(self) -> None:
        self._closing = True
        self._task.cancel()

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(asyncio.wait([self._task]))

    async def _keep_trying(self) -> None:
        pause, broker = PAUSES[0], self.access.settings.broker
        while True:
            began = self._loop.time()
            try:
                await self._session()
            except Exception as failure:  # whatever a broker makes the library raise, trade must go on
                while isinstance(failure, ExceptionGroup):
                    failure = failure.exceptions[0]
                error = f"cannot publish to the MQTT broker at {broker}: {failure}"
                if error != self.error:
                    log.warning(error, kind="mqtt_failed")
                self.error, self._connected = error, False
            if self._closing:  # an error on the way out took the place of the cancellation
                return
            pause = PAUSES[0] if self._loop.time() - began > 2 * KEEPALIVE else pause
            await asyncio.sleep(pause)
            pause = min(2 * pause, PAUSES[1])

    async def _session(self) -> None:
        settings, topics = self.access.settings, self.access.topics
        client = aiomqtt.Client(
            *settings.broker,
            username=settings.username,
            password=self.access.password,
            identifier=topics.id,  # so a new session ends the old one, and its will, before we say "online"
            will=aiomqtt.Will(topics.availability, "offline", qos=1, retain=True),
            tls_context=self.access.tls,
            keepalive=KEEPALIVE,
            timeout=PATIENCE,
            logger=_quiet,
        )
        async with client:
            self.error, self._connected = None, True
            log.info(f"connected to the MQTT broker at {settings.broker}", kind="mqtt_connected")
            try:
                async with asyncio.TaskGroup() as group:
                    held: dict[str, str] = {}
                    unseen: dict[str, float] = {}  # what was published and has not come back, and when
                    own = topics.availability, topics.health, topics.plan, topics.setpoint("+")
                    await client.subscribe([(topic, 0) for topic in (*topics.sensors, *own, *self.subscribed)])
                    group.create_task(self._listen(client, held, unseen))
                    group.create_task(self._publish(client, held, unseen))
                    group.create_task(self._notice_drops(held, unseen))
            finally:  # a clean disconnect discards the will
                with suppress(aiomqtt.MqttError):
                    await client.publish(topics.availability, "offline", qos=1, retain=True, timeout=1)

    async def _publish(self, client: aiomqtt.Client, held: dict[str, str], unseen: dict[str, float]) -> None:
        while True:
            self._stirred.clear()
            wanted = self._wanted
            for topic, payload in [*((topic, "") for topic in held if topic not in wanted), *wanted.items()]:
                if held.get(topic) != payload:
                    held[topic] = payload
                    if payload:
                        unseen.setdefault(topic, self._loop.time())
                    await client.publish(topic, payload, qos=1, retain=True)
            await self._stirred.wait()

    async def _listen(self, client: aiomqtt.Client, held: dict[str, str], unseen: dict[str, float]) -> None:
        """Sensors that an earlier run announced may be gone by now. This also raises when the connection ends."""
        async for message in client.messages:
            topic = message.topic.value
            self._inbox.deliver(topic, message.payload, retained=message.retain)
            if not message.retain:  # a live message, and not one that the broker had stored
                unseen.pop(topic, None)
            elif topic not in held and any(map(message.topic.matches, self.access.topics.sensors)):
                held[topic] = "from an earlier run"
                self._stirred.set()

    async def _notice_drops(self, held: dict[str, str], unseen: dict[str, float]) -> None:
        """A broker acknowledges a publish that its ACL drops. Only reading the topic back shows that it arrived."""
        for check in itertools.count(1):
            await asyncio.sleep(ECHO / 5)
            overdue = self._loop.time() - ECHO
            if not (late := [topic for topic, sent in unseen.items() if sent < overdue and self._wanted.get(topic)]):
                self.error = None
                continue
            error = (
                f"what is published to {late[-1]} does not come back from the MQTT broker at "
                f"{self.access.settings.broker}, whose ACL must let this user both write and read it"
            )
            if not self.error:
                log.warning(error, kind="mqtt_failed")
            self.error = error
            if check % RETRIES == 0:  # the ACL may have been mended since
                held |= dict.fromkeys(late, "dropped")
                self._stirred.set()


class _Inline(ThreadPoolExecutor):
    """Runs each call at once, as the interpreter would wait for a pool's threads before it exits."""

    def submit(self, call: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        future: Future[T] = Future()
        try:
            future.set_result(call(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future
