"""The site file's `levels` section: where a daemon learns how full each store really is."""

from typing import Literal, Self

from pydantic import Field, model_validator

from mgnode.config.document import Misplaced
from mgnode.config.fields import Duration, Section
from mgnode.config.mqtt import Topic
from mgnode.forecast.request import WebSource


class LevelSource(WebSource, Section):
    """Live readings of a battery's or a thermal store's level."""

    topic: Topic | None = None
    """An MQTT topic on the broker of the mqtt section."""
    field: str | None = None
    """Where the number is in a JSON reading, such as battery.soc. Default: state or value."""
    unit: Literal["%", "Wh", "kWh", "MWh"]
    """A percentage is one of the store's capacity."""
    every: Duration = Field(default=60.0)
    """How often `url` is fetched, and the least time between two corrections."""
    max_age: Duration = 600.0
    """An older reading is ignored, and the daemon says so."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.topic is None) == (self.url is None):
            raise ValueError("give either `topic` or `url`")
        if self.max_age < 2 * self.every:
            raise Misplaced("must be at least twice `every`; raise it, or lower `every`", "max_age")
        return self
