"""Packets and receipts as JSON."""

import json
from typing import TypeVar, get_args

from pydantic import TypeAdapter, ValidationError

from mgnode.protocol.messages import Message, Packet, Receipt, Unknown

T = TypeVar("T")

_PACKET, _RECEIPT = TypeAdapter(Packet), TypeAdapter(Receipt)
_KINDS = {message.__dataclass_fields__["kind"].default for message in get_args(Message)}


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


def decode_reply(body: bytes) -> Packet | Receipt:
    return decode_packet(body) if b'"session"' in body else decode_receipt(body)


def _decode(adapter: TypeAdapter[T], body: bytes) -> T:
    """Unknown fields and kinds of message are ignored, so that a later release can add some."""
    try:
        return adapter.validate_json(body, strict=True)
    except ValidationError as error:
        first = error.errors(include_input=False, include_url=False)[0]
        if first["type"] == "union_tag_invalid" and (relabeled := _without_unknown_kinds(body)):
            return _decode(adapter, relabeled)
        place = ".".join(map(str, first["loc"])) or "body"
        raise PeerError(f"malformed message: {place[:80]!a}: {first['type']}") from None


def _without_unknown_kinds(body: bytes) -> bytes | None:
    """The body with an `Unknown` in place of each message from a later release, or None if it holds none."""
    document = json.loads(body)
    kinds = [message.get("kind") if isinstance(message, dict) else None for message in document["messages"]]
    unknown = [place for place, kind in enumerate(kinds) if isinstance(kind, str) and kind not in _KINDS]
    for place in unknown:
        document["messages"][place] = {"kind": Unknown().kind}
    return json.dumps(document).encode() if unknown else None
