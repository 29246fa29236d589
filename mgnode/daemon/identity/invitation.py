"""The two notes that pair sites: an invitation, and the reply to it. Both are signed, and neither is secret."""

import base64
import hashlib
import json
import re
import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from pydantic import Field

from mgnode.config.addresses import Destination
from mgnode.config.document import validate
from mgnode.config.fields import Name, Section, Version
from mgnode.config.site import Wiring
from mgnode.config.terms import MarketTerms
from mgnode.daemon.identity.certificates import Certificate
from mgnode.errors import InputError
from mgnode.forecast.text import decode, read_bytes

MAX_BYTES = 1_000_000  # room for the mail around a note
SIGNED_AS = b"mgnode pairing\n"  # so that no signature here can pass for one on a contract
SIGNATURE_BYTES = 64
SPOKEN = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"  # Crockford's base 32, which has no I, L, O or U to mistake
# -----BEGIN MGNODE REPLY-----, the text, and -----END MGNODE REPLY-----. A word processor may join the hyphens.
_ARMOR = re.compile(r"BEGIN MGNODE (INVITATION|REPLY)(.*?)END MGNODE \1", re.S)


class Card(Section):
    version: Version = 1
    site: Name
    certificates: list[str] = Field(min_length=1, max_length=2)  # in base64; two while the site replaces its key
    address: Destination | None = None


class Invitation(Card):
    market: MarketTerms
    wiring: Wiring  # as the inviting site sees it


class Reply(Card):
    invitation: str  # in base64, with its signature


@dataclass(frozen=True)
class Note:
    card: Invitation | Reply
    certificates: tuple[Certificate, ...]
    signed: bytes  # the signature, then the card as JSON

    @classmethod
    def write(cls, key: Ed25519PrivateKey, certificates: tuple[Certificate, ...], **fields: Any) -> Self:
        card = {"version": 1, "site": certificates[0].site, "certificates": [_encode(c.der) for c in certificates]}
        body = json.dumps(card | fields, separators=(",", ":")).encode()
        return cls.parse(key.sign(SIGNED_AS + body) + body, "the note")

    @classmethod
    def read(cls, path: Path) -> Self:
        """The note may stand anywhere in a mail, quoted or rewrapped. A reply may quote its invitation."""
        text = decode(read_bytes(path, MAX_BYTES), str(path), legacy="cp1252")
        found = dict(reversed(_ARMOR.findall(text))) if text.count("BEGIN MGNODE") < 20 else {}
        if not found:
            cure = "give the whole text from mgnode neighbor invite or accept, with its BEGIN and END lines"
            raise InputError(f"{path}: holds no invitation and no reply; {cure}")
        return cls.parse(_decode(found.get("REPLY") or found.get("INVITATION", "")), str(path))

    @classmethod
    def parse(cls, signed: bytes, source: str) -> Self:
        signature, body = signed[:SIGNATURE_BYTES], signed[SIGNATURE_BYTES:]
        try:
            data = json.loads(body)
            certificates = tuple(Certificate.parse(_decode(text)) for text in data["certificates"][:2])
            certificates[0].key.verify(signature, SIGNED_AS + body)
        except (ValueError, LookupError, TypeError, RecursionError, InvalidSignature):
            raise InputError(f"{source}: was damaged or changed on its way; ask for it again, as a file") from None
        card = validate(data, Reply, source) if "invitation" in data else validate(data, Invitation, source)
        if any(certificate.site != card.site for certificate in certificates):
            raise InputError(f"{source}: holds a certificate that is not that of {card.site}; ask for a new one")
        return cls(card, certificates, signed)

    def reply(self, key: Ed25519PrivateKey, certificates: tuple[Certificate, ...], address: str | None) -> Self:
        return self.write(key, certificates, address=address, invitation=_encode(self.signed))

    def answers(self, source: str) -> Self:
        """The invitation that a reply answers."""
        assert isinstance(self.card, Reply)
        return self.parse(_decode(self.card.invitation), source)

    @property
    def text(self) -> str:
        kind = "REPLY" if isinstance(self.card, Reply) else "INVITATION"
        lines = textwrap.wrap(_encode(self.signed), 64)
        return "\n".join([f"-----BEGIN MGNODE {kind}-----", *lines, f"-----END MGNODE {kind}-----\n"])


def fingerprint(invitation: Note, reply: Note) -> str:
    """Such as K7QM-2XPA-9RTD-41VC. It covers both keys and addresses, the terms and the line.

    Each note has a half of its own, so a forger must match a given value, and cannot search for any two that collide.
    With scrypt, each of the 2^40 tries for a half costs 16 MB and some 50 ms.
    """
    halves = (hashlib.scrypt(note.signed, salt=SIGNED_AS, n=2**14, r=8, p=1, dklen=8) for note in (invitation, reply))
    return "-".join(textwrap.wrap("".join(SPOKEN[byte % 32] for half in halves for byte in half), 4))


def _encode(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _decode(text: str) -> bytes:
    """What is no part of base64 is skipped, such as line breaks and the marks of a quotation."""
    letters = re.sub(r"[^A-Za-z0-9+/]", "", text)
    return base64.b64decode(letters + "==") if len(letters) % 4 != 1 else b""
