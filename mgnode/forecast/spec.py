"""How a market or site file describes a value that changes with time."""

import functools
import re
import zoneinfo
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from mgnode.forecast.request import WebSource
from mgnode.forecast.text import closest, quote
from mgnode.forecast.units import parse_unit


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("expected a number, found true or false")
    return value


@functools.cache
def zones() -> dict[str, str]:
    """The names of the time zones, by their lower-case spelling."""
    # "localtime" would make a file mean different things on different machines.
    return {zone.casefold(): zone for zone in zoneinfo.available_timezones() - {"localtime"}}


def _known_zone(name: str) -> str:
    if zone := zones().get(name.casefold().replace(" ", "_")):
        return zone
    by_city = {zone.rpartition("/")[2]: zone for zone in sorted(zones().values()) if "Etc/" not in zone}
    match = None if any(map(str.isdigit, name)) else closest(name.rpartition("/")[2], by_city)
    cure = f"did you mean {quote(by_city[match])}?" if match else "use a name such as Europe/Berlin or UTC"
    raise ValueError(f"unknown time zone {quote(name)}; {cure}")


def _known_unit(unit: str) -> str:
    if parse_unit(unit) is None:
        raise ValueError(f"unknown unit {quote(unit)}; use W, kW, MW, Wh, kWh, MWh or a price such as EUR/MWh")
    return unit


Number = Annotated[float, BeforeValidator(_not_boolean)]
Zone = Annotated[str, AfterValidator(_known_zone)]
UnitName = Annotated[str, AfterValidator(_known_unit)]
OneOrMore = str | Annotated[tuple[str, ...], Field(min_length=1)]
Kind = Literal["power", "price"]
Stamp = Literal["start", "end", "instant"]
DateOrder = Literal["day-first", "month-first", "year-first"]


def listed(value: OneOrMore | None) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else value or ()


class Feed:
    """Any description of a value that changes with time: a table of rows, a daily pattern, or a sum."""

    kind: ClassVar[Kind]

    if TYPE_CHECKING:

        @property
        def default(self) -> float | None:
            """The value in a gap."""


class _Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _no_offset(cls, data: object) -> object:
        if isinstance(data, dict) and "offset" in data:
            raise ValueError(
                "there is no `offset`; to add a number, write a list, which is summed: [{file: spot.csv}, 0.02]"
            )
        return data


class SeriesSpec(WebSource, _Settings, Feed):
    """A value that changes with time, read from a file or a URL."""

    file: str | None = Field(
        default=None, min_length=1, description="A CSV, JSON, xlsx or ENTSO-E XML file, relative to the YAML file."
    )
    column: OneOrMore | None = Field(
        default=None, description="The column of values: its header, or its number from 1. A list is summed."
    )
    timezone: Zone | None = Field(
        default=None, description="The zone of time stamps with no offset and of dates in `url`, such as Europe/Berlin."
    )
    unit: UnitName | None = Field(
        default=None,
        description="W, kW, MW; Wh, kWh, MWh per row; or a price such as EUR/MWh. "
        "Default: the unit that the file states, else the market's.",
    )
    stamp: Stamp | None = Field(
        default=None,
        description="Whether a row's time marks the start or the end of its period, or an instant. "
        "Default: start, unless the file says otherwise.",
    )
    scale: Number = Field(default=1.0, description="A factor on the file's values.")
    default: Number | None = Field(
        default=None, description="The value where the file has none, in the market's unit. It is not scaled."
    )
    time_column: str | None = Field(
        default=None, description="The column of time stamps: its header, or its number from 1."
    )
    date_order: DateOrder | None = Field(default=None, description="How to read a date such as 01/02/2026.")
    decimal: Literal["point", "comma"] | None = Field(
        default=None, description="The decimal mark of a number such as 1,250."
    )
    encoding: str | None = Field(
        default=None, description="The code page of a file that is not Unicode. Default: cp1252."
    )
    where: dict[str, OneOrMore] = Field(
        default_factory=dict,
        description="Use only the rows with these values, as in {entity_id: sensor.load}. A list accepts any of them.",
    )
    cumulative: bool | None = Field(
        default=None,
        description="True for readings of an energy counter, where a fall is a reset to zero. "
        "False for values that only look like them.",
    )
    section: str | None = Field(
        default=None, description="The sheet of a workbook, or the path to the rows in JSON, such as data.hourly."
    )

    def __hash__(self) -> int:
        return hash((self.file, self.url, self.column, self.scale, *sorted(self.where.items())))

    @property
    def origin(self) -> str:
        """What messages call the source."""
        return self.file or self.server

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.file and self.url:
            raise ValueError("give `file` or `url`, not both")
        if not self.file and not self.url:
            raise ValueError("a series needs `file`, `url` or `daily`; this entry is missing, so add it")
        if self.file and "every" in self.model_fields_set:
            raise ValueError("`every` has no effect without `url`, as a file is read whenever it changes; remove it")
        if self.cumulative and self.stamp:
            raise ValueError("a counter is read at the time of its row; remove `stamp`")
        return self

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            if encoding is not None:
                b"\xff".decode(encoding, "replace")
        except (LookupError, ValueError):
            raise ValueError(f"unknown encoding {quote(encoding or '')}; use a name such as cp1250") from None
        return encoding


def clock_seconds(text: str) -> int:
    """A time of day such as 06:30, as seconds since midnight. 24:00 is 00:00."""
    match = re.fullmatch(r"([01]?[0-9]|2[0-3]|24(?=:00)):([0-5][0-9])(?::00)?", text.strip())
    if not match:
        raise ValueError(f'{quote(text)} is not a time of day; write the time at which the value begins, as in "06:30"')
    return int(match[1]) % 24 * 3600 + int(match[2]) * 60


def _distinct_times(values: dict[str, float]) -> dict[str, float]:
    if len(set(map(clock_seconds, values))) < len(values):
        raise ValueError("a time of day is listed twice; remove one")
    return values


Day = Annotated[
    dict[str, Annotated[Number, Field(ge=-1e9, le=1e9)]], Field(min_length=1), AfterValidator(_distinct_times)
]


class PatternSpec(_Settings, Feed):
    """A value that follows the local clock, as a time-of-use tariff does."""

    default: ClassVar[None] = None

    daily: Day = Field(description='Each value holds from its local time until the next: {"06:30": 0.3, "22:00": 0.2}.')
    weekend: Day | None = Field(default=None, description="Replaces `daily` on Saturday and Sunday.")
    timezone: Zone = Field(description="The zone of the clock, such as Europe/Berlin.")
    unit: UnitName | None = Field(
        default=None, description="W, kW, MW or a price such as ct/kWh. Default: the market's."
    )
    scale: Number = Field(default=1.0, description="A factor on the values.")


class SumSpec(Feed):
    """Numbers, series and patterns that are added up."""

    default: ClassVar[None] = None

    if TYPE_CHECKING:

        @property
        def root(self) -> Sequence[float | SeriesSpec | PatternSpec]:
            """The parts, under the name that pydantic gives to the content of a list."""
