"""The routes under /v1. The table at the end drives both the server and the OpenAPI document."""

import asyncio
import math
import unicodedata
from collections.abc import Awaitable, Callable, Collection
from dataclasses import dataclass

from mgnode.daemon.admin import metering
from mgnode.daemon.admin.messages import AssetReading, Ok, Period, Pushed, Reading, Refusal, Reloaded
from mgnode.daemon.admin.metering import AccountPeriod, LineReading, LineReadings, Recorded
from mgnode.daemon.mqtt.access import Access
from mgnode.daemon.view.accounts import Accounts
from mgnode.daemon.view.diagnosis import parted
from mgnode.daemon.view.models import History, Model, Negotiation, Setpoint, Status
from mgnode.daemon.view.observer import Observer
from mgnode.daemon.view.plan import Plan
from mgnode.errors import InputError
from mgnode.forecast.text import listing, quote
from mgnode.market.assets.base import ReadingError
from mgnode.times import iso

FORECAST_BYTES = 8_000_000
READINGS_BYTES = 400_000
JSON_BYTES = 4096


@dataclass(frozen=True)
class Route:
    """The handler gets the observer, then the path's parts, the query and the body, as far as the route has them."""

    method: str
    path: str
    handler: Callable[..., Awaitable[Model]]
    reply: type[Model]
    query: type[Model] | None = None
    body: type[Model] | tuple[type[Model], ...] | type[bytes] | None = None  # with a tuple, any one of them
    limit: int = JSON_BYTES

    @property
    def models(self) -> tuple[type[Model], ...]:
        if isinstance(self.body, tuple):
            return self.body
        return (self.body,) if self.body and issubclass(self.body, Model) else ()


async def health(observer: Observer) -> Ok:
    """Whether the daemon is making progress. If not, restart it."""
    if not observer.daemon.driver.progressing:
        raise Refusal(503, "the daemon has made no progress for a minute", "check the disk, and restart the daemon")
    return Ok()


async def ready(observer: Observer) -> Ok:
    """Whether the site has a setpoint, and can sign contracts. Absent neighbors do not count against it."""
    if error := observer.snapshot().ledger_error:
        raise Refusal(503, *parted(error, "check the disk and the state folder"))
    _need_a_running_slot(observer, 503)
    return await health(observer)


async def status(observer: Observer) -> Status:
    """The setpoint, the next gate, each neighbor's state, and whatever needs attention."""
    return await observer.status()


async def setpoint(observer: Observer) -> Setpoint:
    """What a site controller follows: the current slot and the next."""
    return observer.setpoint()


async def plan(observer: Observer) -> Plan:
    """The scheduled slots from the running one on, and after them what the site expects up to the horizon."""
    return observer.plan()


async def slots(observer: Observer, period: Period) -> History:
    """Past and planned slots, from the ledger."""
    return await observer.history(period.since or -math.inf, period.until or math.inf, period.limit)


async def negotiation(observer: Observer) -> Negotiation:
    """This site's price and imbalance by round, while the rounds run and after."""
    return await observer.negotiation()


async def meter(observer: Observer, reading: Reading | AssetReading | LineReading) -> Setpoint:
    """Correct an asset's state, from which the coming slots are planned, or give a line's energy in one slot."""
    if isinstance(reading, LineReading):
        await metering.record(observer, reading.line, [reading], "api")
        return observer.setpoint()
    node, driver = observer.daemon.node, observer.daemon.driver
    given = reading.model_dump(by_alias=True, exclude_none=True)
    if isinstance(reading, Reading):
        name = _one_of(given.pop("battery"), node.site.stores, "battery")
    else:
        name = _one_of(given.pop("asset"), [a.name for a in node.site.assets if a.remembers], "asset with a state")
    _need_a_running_slot(observer, 409)
    try:
        node.correct(driver.now(), name, {key: float(value) for key, value in given.items()})
    except ReadingError as error:
        raise Refusal(400, *error.args) from None
    driver.flush()
    return observer.setpoint()


def _one_of(given: str, names: Collection[str], kind: str) -> str:
    if (name := unicodedata.normalize("NFC", given)) not in names:
        cure = f"use one of {listing(names)}" if names else "add it to the site file, and reload"
        raise Refusal(400, f"no {kind} is named {quote(given)}", cure)
    return name


async def forecast(observer: Observer, series: str, data: bytes) -> Pushed:
    """Lay new values over a series, such as load or renewables.pv.available. The body is read like its file."""
    series = unicodedata.normalize("NFC", series)
    found = (await observer.daemon.push_forecast(series, data)).describe()
    first, end = (None if edge is None else iso(edge) for edge in (found.first, found.end))
    return Pushed(
        series=series, rows=found.rows, valid_from=first, valid_until=end, minimum=found.minimum, maximum=found.maximum
    )


async def reload(observer: Observer) -> Reloaded:
    """Read the site file and all that it names again, and answer when that is done. 409 if any of it is not used."""
    daemon = observer.daemon
    if error := await daemon.reload():
        raise Refusal(409, *parted(error, "mend that, and reload again"))
    try:
        await asyncio.to_thread(Access.load, daemon.setup.config, daemon.setup.path)
    except InputError as failure:
        error = f"the old mqtt section stays in use, with the rest of the new file: {failure}"
        raise Refusal(409, *parted(error, "mend that, and reload again")) from None
    return Reloaded(warnings=daemon.setup.forecasts.problems)


def _need_a_running_slot(observer: Observer, status: int) -> None:
    if (watermark := observer.daemon.watermark).behind:
        raise Refusal(status, *parted(watermark.complaint(observer.daemon.driver.now().wall), "set it"))
    if not observer.setpoint().current:
        raise Refusal(status, "no slot is running yet", "wait for the first slot, or start the daemon without --from")


ROUTES = (
    Route("GET", "/v1/health", health, Ok),
    Route("GET", "/v1/ready", ready, Ok),
    Route("GET", "/v1/status", status, Status),
    Route("GET", "/v1/setpoint", setpoint, Setpoint),
    Route("GET", "/v1/plan", plan, Plan),
    Route("GET", "/v1/slots", slots, History, query=Period),
    Route("GET", "/v1/accounts", metering.accounts, Accounts, query=AccountPeriod),
    Route("GET", "/v1/negotiation", negotiation, Negotiation),
    Route("POST", "/v1/meter", meter, Setpoint, body=(Reading, AssetReading, LineReading)),
    Route("POST", "/v1/readings", metering.readings, Recorded, body=LineReadings, limit=READINGS_BYTES),
    Route("POST", "/v1/forecasts/{series}", forecast, Pushed, body=bytes, limit=FORECAST_BYTES),
    Route("POST", "/v1/reload", reload, Reloaded),
)
