"""Network addresses as users write them: host:port."""

import ipaddress
import re
from typing import Annotated, Literal

from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

from mgnode.config.fields import Endpoint

_HOST_AND_PORT = re.compile(r"(?:\[([^\]]+)\]|([^\[\]:]+)):([0-9]{1,5})")  # mill.example.org:7400, or [::1]:7400
_LABEL = re.compile(r"(?!-)[a-z0-9_-]{1,63}(?<!-)")  # mill-2
_NUMBER = re.compile(r"[0-9]+|0x[0-9a-f]*")  # 300, or 0x7f


def endpoint(value: object) -> Endpoint:
    found = _HOST_AND_PORT.fullmatch(str(value).lower())
    if not found or not 0 < int(found[3]) < 65536 or not (found[1] or _is_name(found[2])):
        raise ValueError(
            "expected host:port and nothing else, such as mill.example.org:7400, 192.0.2.7:7400 or [2001:db8::7]:7400"
        )
    host = found[1] or found[2]
    # No host name ends in a number. The resolver would take 10.1 for 10.0.0.1, and 010.0.0.1 for 8.0.0.1.
    if found[1] or _NUMBER.fullmatch(host.removesuffix(".").rpartition(".")[2]):
        try:
            (ipaddress.IPv6Address if found[1] else ipaddress.IPv4Address)(host)
        except ValueError:
            example = (
                "IPv6 address; write one such as [2001:db8::7]"
                if found[1]
                else "IPv4 address; write four numbers from 0 to 255"
            )
            raise ValueError(f"the host is not a valid {example}") from None
    return Endpoint(host, int(found[3]))


def _is_name(host: str) -> bool:
    return len(host) <= 254 and all(map(_LABEL.fullmatch, host.removesuffix(".").split(".")))


def destination(value: object) -> Endpoint:
    """An address that can be called."""
    found = endpoint(value)
    try:
        address = ipaddress.ip_address(found.host)
    except ValueError:
        return found
    if address.is_unspecified or address.is_multicast:
        raise ValueError(f"{found.host} is not one machine's address; give the name or address that others reach it by")
    return found


def _listen(value: object) -> Endpoint | Literal[False]:
    return False if str(value).lower() in ("false", "no", "off") else endpoint(value)


_TEXT = WithJsonSchema({"type": "string"})

Address = Annotated[Endpoint, PlainValidator(endpoint), PlainSerializer(str), _TEXT]
Destination = Annotated[Endpoint, PlainValidator(destination), PlainSerializer(str), _TEXT]
Listen = Annotated[
    Endpoint | Literal[False],
    PlainValidator(_listen),
    PlainSerializer(lambda address: address and str(address)),
    WithJsonSchema({"anyOf": [{"type": "string"}, {"const": False}]}),
]
