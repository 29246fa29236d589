"""The kinds of value that users write in YAML files."""

import ipaddress
import re
import unicodedata
from typing import Annotated, ClassVar, Literal, NamedTuple

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    PlainSerializer,
    PlainValidator,
    Tag,
    WithJsonSchema,
)

from mgnode.forecast.spec import Number, SeriesSpec

LARGEST = 1e9
JOINERS = dict.fromkeys((0x200C, 0x200D))  # invisible, but part of the spelling in Persian, Hindi and emoji
SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, use_attribute_docstrings=True
    )


def _version(value: object) -> int:
    if str(value) != "1":
        raise ValueError("this release reads version 1; upgrade mgnode, or write version: 1")
    return 1


def _name(text: str) -> str:
    name = unicodedata.normalize("NFC", text.strip())
    if not 0 < len(name) <= 64 or not name.translate(JOINERS).isprintable():
        raise ValueError("a name needs 1 to 64 printable characters")
    return name


def seconds(value: object) -> float:
    text = str(value).strip().lower()
    part = r"(\d+\.?\d*|\.\d+) ?(ms|s|min|m|h|d) ?"
    if text != "0" and (len(text) > 40 or not re.fullmatch(f"(?:{part})+", text)):
        raise ValueError("expected a duration with its unit, such as 200ms, 30s, 5m or 1h")
    total = sum(float(amount) * SECONDS[unit] for amount, unit in re.findall(part, text))
    if total > 366 * 86400:
        raise ValueError("the longest duration is 366d")
    return round(float(total), 9)


def duration_text(span: float) -> str:
    unit = next((unit for unit in ("h", "m") if span and span % SECONDS[unit] == 0), "s")
    return f"{span / SECONDS[unit]:.9f}".rstrip("0").rstrip(".") + unit


class Endpoint(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"


class Feed(SeriesSpec):
    kind: ClassVar[Literal["power", "price"]]


class PowerSeries(Feed):
    """A power that changes with time, read from a file."""

    kind = "power"


class PriceSeries(Feed):
    """A price that changes with time, read from a file."""

    kind = "price"


_EITHER = Discriminator(lambda value: "series" if isinstance(value, dict | Feed) else "number")
_TEXT = WithJsonSchema({"type": "string"})

Version = Annotated[Literal[1], BeforeValidator(_version)]
Name = Annotated[str, AfterValidator(_name)]
Real = Annotated[Number, Field(ge=-LARGEST, le=LARGEST)]
Amount = Annotated[Number, Field(ge=0, le=LARGEST)]
Share = Annotated[Number, Field(ge=0, le=1)]
Duration = Annotated[float, PlainValidator(seconds), PlainSerializer(duration_text), _TEXT]
Power = Annotated[Annotated[Real, Tag("number")] | Annotated[PowerSeries, Tag("series")], _EITHER]
Limit = Annotated[Annotated[Amount, Tag("number")] | Annotated[PowerSeries, Tag("series")], _EITHER]
Price = Annotated[Annotated[Real, Tag("number")] | Annotated[PriceSeries, Tag("series")], _EITHER]
