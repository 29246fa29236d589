"""A line's meter: where its readings come from. Energy into the site is positive."""

from typing import Annotated, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from mgnode.config.document import Misplaced
from mgnode.config.fields import PowerSeries, Real, Section
from mgnode.config.mqtt import Topic
from mgnode.forecast.spec import UnitName
from mgnode.forecast.units import parse_unit

MOST_PARTS = 12  # three phases with two tariffs, in both directions


class MeterTopic(Section):
    """A meter that publishes to the broker of the mqtt section."""

    topic: Topic
    field: str | None = None
    """The key of the number in a JSON message, such as energy.total. Default: the message is the number."""
    unit: UnitName
    """W, kW or MW for power; Wh, kWh or MWh for a counter."""
    cumulative: bool = False
    """True for readings of an energy counter, where a fall is a reset to zero."""
    scale: Real = 1.0
    """A factor. With -1, the meter counts what goes out."""

    @model_validator(mode="after")
    def _unit_fits(self) -> Self:
        unit = parse_unit(self.unit)
        if not unit or unit.kind != ("energy" if self.cumulative else "power"):
            raise Misplaced("use W, kW or MW for power, or Wh, kWh or MWh with cumulative: true", "unit")
        return self


def _measured(series: PowerSeries) -> PowerSeries:
    if series.default is not None:
        raise Misplaced("a bill takes no made-up values; remove it, and a gap is left to the other meter", "default")
    return series


def _form(value: object) -> str:
    if isinstance(value, list | tuple):
        return "sum"
    return "topic" if isinstance(value, MeterTopic) or (isinstance(value, dict) and "topic" in value) else "series"


_Part = Annotated[PowerSeries, AfterValidator(_measured), Tag("series")] | Annotated[MeterTopic, Tag("topic")]
_Sum = Annotated[list[Annotated[_Part, Discriminator(_form)]], Field(min_length=1, max_length=MOST_PARTS), Tag("sum")]
Meter = Annotated[_Part | _Sum, Discriminator(_form)]
