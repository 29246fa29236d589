"""The kinds of value that users write in YAML files."""

import ipaddress
import unicodedata
from typing import Annotated, ClassVar, Literal, NamedTuple

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, RootModel, Tag

from mgnode.forecast.durations import Duration as Duration
from mgnode.forecast.durations import duration_text as duration_text
from mgnode.forecast.durations import seconds as seconds
from mgnode.forecast.spec import Feed as Feed
from mgnode.forecast.spec import Kind, Number, PatternSpec, SeriesSpec, SumSpec

LARGEST = 1e9
JOINERS = dict.fromkeys((0x200C, 0x200D))  # invisible, but part of the spelling in Persian, Hindi and emoji
MOST_PARTS = 20


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
        defer_build=True,  # only the sections that are validated on their own need a validator of their own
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


Version = Annotated[Literal[1], BeforeValidator(_version)]
Name = Annotated[str, AfterValidator(_name)]
Real = Annotated[Number, Field(ge=-LARGEST, le=LARGEST)]
Amount = Annotated[Number, Field(ge=0, le=LARGEST)]
Share = Annotated[Number, Field(ge=0, le=1)]


class PowerSeries(SeriesSpec):
    """A power that changes with time, read from a file or a URL."""

    kind: ClassVar[Kind] = "power"


class PriceSeries(SeriesSpec):
    """A price that changes with time, read from a file or a URL."""

    kind: ClassVar[Kind] = "price"


class PowerPattern(PatternSpec):
    """A power that follows the local clock."""

    kind: ClassVar[Kind] = "power"


class PricePattern(PatternSpec):
    """A price that follows the local clock, as a time-of-use tariff does."""

    kind: ClassVar[Kind] = "price"


def _form(value: object) -> str:
    if isinstance(value, PatternSpec) or (isinstance(value, dict) and {"daily", "weekend"} & set(value)):
        return "pattern"
    return "series" if isinstance(value, dict | SeriesSpec) else "number"


_PART = Discriminator(_form)
_WHOLE = Discriminator(lambda value: "sum" if isinstance(value, list | tuple | SumSpec) else _form(value))
_SOME = Field(min_length=1, max_length=MOST_PARTS)
_Number = Annotated[Real, Tag("number")]
_Powers = Annotated[PowerSeries, Tag("series")] | Annotated[PowerPattern, Tag("pattern")]
_Prices = Annotated[PriceSeries, Tag("series")] | Annotated[PricePattern, Tag("pattern")]


class PowerSum(RootModel[Annotated[list[Annotated[_Number | _Powers, _PART]], _SOME]], SumSpec):
    """Powers that are added up."""

    kind: ClassVar[Kind] = "power"


class PriceSum(RootModel[Annotated[list[Annotated[_Number | _Prices, _PART]], _SOME]], SumSpec):
    """Prices that are added up, such as a spot price and fees."""

    kind: ClassVar[Kind] = "price"


Power = Annotated[_Number | _Powers | Annotated[PowerSum, Tag("sum")], _WHOLE]
Limit = Annotated[Annotated[Amount, Tag("number")] | _Powers | Annotated[PowerSum, Tag("sum")], _WHOLE]
Price = Annotated[_Number | _Prices | Annotated[PriceSum, Tag("sum")], _WHOLE]
