"""The routes for line meters and for what they come to."""

import math
import unicodedata
from collections import Counter
from datetime import datetime
from zoneinfo import ZoneInfo

from pydantic import ConfigDict, Field

from mgnode.daemon.admin.messages import Moment, Refusal
from mgnode.daemon.view.accounts import Accounts
from mgnode.daemon.view.models import Model
from mgnode.daemon.view.observer import Observer
from mgnode.forecast.spec import Zone
from mgnode.protocol.history.reading import MOST_REVISIONS, Outcome, Source

MOST_READINGS = 3000  # in one request
LONGEST_PERIOD = 62 * 86400


class SlotEnergy(Model):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    start: Moment
    """Of the slot."""
    energy: float
    """What came into the site over the line, in kWh or MWh as the market has it. Negative if it went out."""


class LineReading(SlotEnergy):
    line: str
    """The neighbor at its other end."""


class LineReadings(Model):
    model_config = ConfigDict(extra="forbid", strict=True)

    line: str
    readings: list[SlotEnergy] = Field(max_length=MOST_READINGS)


class Recorded(Model):
    """How many of the readings were of each kind."""

    new: int
    corrected: int
    unchanged: int


class AccountPeriod(Model):
    model_config = ConfigDict(extra="forbid")

    since: Moment | None = Field(None, alias="from")
    """Slots that start at this time or later, and have begun. Default: this month's."""
    timezone: Zone = "UTC"
    """Where months and days begin."""


async def record(observer: Observer, line: str, readings: list[SlotEnergy], source: Source) -> Counter[Outcome]:
    """If one of them cannot be a reading, none is taken."""
    intake, peer = observer.daemon.intake, unicodedata.normalize("NFC", line)
    outcomes = await intake.record(peer, [intake.measurement(peer, r.start, r.energy) for r in readings], source)
    if count := outcomes["exhausted"]:
        error = f"{count} of the readings were not taken, as their slots have {MOST_REVISIONS} revisions already"
        raise Refusal(409, error, f"settle those slots with {peer} by hand")
    return outcomes


async def readings(observer: Observer, given: LineReadings) -> Recorded:
    """Many readings of one line, as mgnode ledger import sends them."""
    outcomes = await record(observer, given.line, given.readings, "import")
    return Recorded(new=outcomes["new"], corrected=outcomes["correction"], unchanged=outcomes["unchanged"])


async def accounts(observer: Observer, period: AccountPeriod) -> Accounts:
    """Who owes whom so far, and contract against meter by day."""
    now, zone = math.floor(observer.daemon.driver.now().wall), ZoneInfo(period.timezone)
    today = datetime.fromtimestamp(now, zone)
    since = period.since or int(datetime(today.year, today.month, 1, tzinfo=zone).timestamp())
    if now - since > LONGEST_PERIOD:
        raise Refusal(400, "from: is more than 62 days ago", "use mgnode ledger statement for a longer period")
    return await observer.accounts(since, now + 1, zone)
