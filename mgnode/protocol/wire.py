"""Packets and receipts as JSON."""

from typing import TypeVar

from pydantic import TypeAdapter, ValidationError

from mgnode.protocol.messages import Packet, Receipt

T = TypeVar("T")

_PACKET, _RECEIPT = TypeAdapter(Packet), TypeAdapter(Receipt)


class PeerError(Exception):
    """The neighbor's mistake, not ours."""


def encode_packet(packet: Packet) -> bytes:
    return _PACKET.dump_json(packet)


def decode_packet(body: bytes) -> Packet:
    return _decode(_PACKET, body)


def encode_receipt(receipt: Receipt) -> bytes:
    return _RECEIPT.dump_json(receipt)


def decode_receipt(body: bytes) -> Receipt:
    return _decode(_RECEIPT, body)


def _decode(adapter: TypeAdapter[T], body: bytes) -> T:
    """Unknown fields are ignored, so that a later release can add some."""
    try:
        return adapter.validate_json(body, strict=True)
    except ValidationError as error:
        first = error.errors(include_input=False, include_url=False)[0]
        place = ".".join(map(str, first["loc"])) or "body"
        raise PeerError(f"malformed message: {place[:80]!a}: {first['type']}") from None
