"""How a market or site file describes a time series."""

import functools
import zoneinfo
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator

from mgnode.forecast.text import closest, quote
from mgnode.forecast.units import parse_unit


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("expected a number, found true or false")
    return value


Number = Annotated[float, BeforeValidator(_not_boolean)]
Stamp = Literal["start", "end"]
DateOrder = Literal["day-first", "month-first", "year-first"]


class SeriesSpec(BaseModel):
    """A value that changes with time, read from a file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    file: str = Field(min_length=1, description="A CSV, TSV or JSON file, relative to the YAML file.")
    column: str | None = Field(default=None, description="The column of values: its header, or its number from 1.")
    timezone: str | None = Field(
        default=None, description="The zone of time stamps with no offset, such as Europe/Berlin."
    )
    unit: str | None = Field(
        default=None,
        description="W, kW, MW; Wh, kWh, MWh per row; or a price such as EUR/MWh. "
        "Default: the unit in the column's header, else the market's.",
    )
    stamp: Stamp | None = Field(
        default=None,
        description="Which end of its period a row's time marks. Default: start, unless the header says end.",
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
    where: dict[str, str] = Field(
        default_factory=dict, description="Use only the rows with these values, as in {entity_id: sensor.load}."
    )

    def __hash__(self) -> int:
        return hash((self.file, self.column, self.scale, *sorted(self.where.items())))

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is None:
            return None
        if zone := _zones().get(name.casefold().replace(" ", "_")):
            return zone
        by_city = {zone.rpartition("/")[2]: zone for zone in sorted(_zones().values()) if "Etc/" not in zone}
        match = None if any(map(str.isdigit, name)) else closest(name.rpartition("/")[2], by_city)
        cure = f"did you mean {quote(by_city[match])}?" if match else "use a name such as Europe/Berlin or UTC"
        raise ValueError(f"unknown time zone {quote(name)}; {cure}")

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str | None) -> str | None:
        if unit is not None and parse_unit(unit) is None:
            raise ValueError(f"unknown unit {quote(unit)}; use W, kW, MW, Wh, kWh, MWh or a price such as EUR/MWh")
        return unit

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            if encoding is not None:
                b"\xff".decode(encoding, "replace")
        except (LookupError, ValueError):
            raise ValueError(f"unknown encoding {quote(encoding or '')}; use a name such as cp1250") from None
        return encoding


@functools.cache
def _zones() -> dict[str, str]:
    # "localtime" would make a file mean different things on different machines.
    return {zone.casefold(): zone for zone in zoneinfo.available_timezones() - {"localtime"}}
