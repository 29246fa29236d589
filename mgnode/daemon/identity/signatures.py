"""Signatures as they are sent and stored: the key's id, a colon, and the Ed25519 signature in base64."""

import base64
from collections.abc import Iterable

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from mgnode.daemon.identity.certificates import Certificate, key_id


class Keyring:
    """Public keys by site. It needs no secret, so anyone who can read a ledger can audit it."""

    def __init__(self, certificates: Iterable[Certificate]) -> None:
        self._certificates = {(found.site, key_id(found.key)): found for found in certificates}

    def certificate(self, signer: str, signature: str) -> Certificate | None:
        return self._certificates.get((signer, signature.partition(":")[0]))

    def verify(self, signer: str, text: bytes, signature: str) -> bool:
        certificate = self.certificate(signer, signature)
        if certificate is None:
            return False
        try:
            raw = base64.b64decode(signature.partition(":")[2])
            certificate.key.verify(raw, text)
        except (ValueError, InvalidSignature):
            return False
        return signature == _spell(key_id(certificate.key), raw)  # base64 has other spellings of the same bytes


class KeySigner(Keyring):
    def __init__(self, key: Ed25519PrivateKey, certificates: Iterable[Certificate]) -> None:
        super().__init__(certificates)
        self._key = key

    def sign(self, text: bytes) -> str:
        return _spell(key_id(self._key.public_key()), self._key.sign(text))


def _spell(key: str, raw: bytes) -> str:
    return f"{key}:{base64.b64encode(raw).decode()}"
