"""The site file's `mqtt` section."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from mgnode.config.addresses import Address
from mgnode.config.document import Misplaced
from mgnode.config.fields import Section


def _topic(text: str) -> str:
    if len(text) > 200 or not text.isprintable() or {"+", "#"} & set(text) or text[:1] == "$" or "" in text.split("/"):
        raise ValueError("expected a topic such as energy/farm: up to 200 characters, with no +, #, $ or empty level")
    return text


Topic = Annotated[str, AfterValidator(_topic)]


class MqttSettings(Section):
    """Publish the setpoint to a broker. It needs the mqtt extra."""

    broker: Address
    topic: Topic | None = None
    """What the site's topics begin with. Default: mgnode/ and the site's name."""
    username: Annotated[str, Field(min_length=1, max_length=1000)] | None = None
    password_file: str | None = None
    tls: bool = False
    """Encrypt, and check the broker's certificate and name."""
    ca_file: str | None = None
    """The certificates that vouch for the broker. Default: the system's."""
    discovery: bool = True
    """Announce the site's sensors to Home Assistant."""
    discovery_prefix: Topic = "homeassistant"

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.password_file and not self.username:
            raise Misplaced("needs a username beside it", "password_file")
        if self.ca_file and not self.tls:
            raise Misplaced("has no effect without TLS; add tls: true", "ca_file")
        return self
