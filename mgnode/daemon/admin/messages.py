"""What the admin API takes and answers, besides the daemon's views."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, ConfigDict, Field, WithJsonSchema

from mgnode.config.fields import LARGEST
from mgnode.daemon.view.models import Model, Time
from mgnode.times import parse_moment

MOST_SLOTS = 1000


def _moment(value: object) -> int:
    """In a query, the + of an offset arrives as a space."""
    text = str(value)[:80]
    return parse_moment(text.replace(" ", "+") if "T" in text else text)


Moment = Annotated[
    int,
    BeforeValidator(_moment),
    WithJsonSchema({"type": "string", "examples": ["2026-06-01T10:00Z"]}),
]


class Refusal(Exception):
    def __init__(self, status: int, error: str, cure: str) -> None:
        self.status, self.reply = status, Error(error=error, cure=cure)


class Error(Model):
    error: str
    cure: str


class Ok(Model):
    status: Literal["ok"] = "ok"


class Reloaded(Model):
    warnings: list[str]
    """Series that cannot be read just now, and whose last good data stays in use."""


class Period(Model):
    model_config = ConfigDict(extra="forbid")

    since: Moment | None = Field(None, alias="from")
    """Slots that start at this time or later."""
    until: Moment | None = None
    """Slots that start before this time."""
    limit: int = Field(100, ge=1, le=MOST_SLOTS)
    """The latest so many of the period."""


class Reading(Model):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    battery: str
    energy: float = Field(ge=0)
    """What it holds now, in kWh or MWh as the market has it."""


class AssetReading(Model):
    """How an asset with a state really stands. Give only the keys that its kind takes."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    asset: str
    energy: float | None = Field(None, ge=0, le=LARGEST)
    """What a store holds now, or what a deferrable load still needs."""
    since: Moment | None = Field(None, alias="from")
    """When a deferrable load can begin. Default: now."""
    until: Moment | None = None
    """A deferrable load's deadline. Default: that of the job or window that is under way, or comes next."""
    peak: float | None = Field(None, ge=0, le=LARGEST)
    """The grid's highest mean import of this month so far."""
    running: bool | None = None
    in_service: bool | None = None


class Pushed(Model):
    """How a pushed forecast was understood. The extremes are in the market's unit."""

    series: str
    rows: int
    valid_from: Time | None
    valid_until: Time | None
    minimum: float | None
    maximum: float | None
