"""A site's key and its self-signed certificate: making them, and reading them from files."""

import hashlib
import os
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Self
from urllib.parse import quote, unquote

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from mgnode.errors import InputError
from mgnode.forecast.text import read_bytes

SITE_URI = "urn:mgnode:site:"  # a common name holds 64 bytes, too few for 64 letters
LIFETIME = timedelta(days=3653)
EARLIEST_TODAY = datetime(2026, 1, 1, tzinfo=UTC)  # a box with no clock battery boots in 1970
MAX_BYTES = 64_000


@dataclass(frozen=True)
class Certificate:
    site: str
    key: Ed25519PublicKey
    expires: datetime
    der: bytes
    pem: bytes

    @classmethod
    def parse(cls, der: bytes) -> Self:
        """Raises ValueError for any certificate that `issue` would not have made."""
        try:
            found = x509.load_der_x509_certificate(der)
            found.verify_directly_issued_by(found)
            key, extension = found.public_key(), found.extensions.get_extension_for_class
            (uri,) = extension(x509.SubjectAlternativeName).value.get_values_for_type(x509.UniformResourceIdentifier)
            authority = extension(x509.BasicConstraints).value.ca
        except (
            InvalidSignature,
            TypeError,
            UnsupportedAlgorithm,
            x509.DuplicateExtension,
            x509.ExtensionNotFound,
            x509.InvalidVersion,
            x509.UnsupportedGeneralNameType,
        ) as error:
            raise ValueError("not a self-signed site certificate") from error
        if not isinstance(key, Ed25519PublicKey) or found.subject != _subject(key):
            raise ValueError("not named for its Ed25519 key")
        if authority or not uri.startswith(SITE_URI):
            raise ValueError("not a site certificate")
        pem = found.public_bytes(serialization.Encoding.PEM)
        return cls(unquote(uri.removeprefix(SITE_URI)), key, found.not_valid_after_utc, der, pem)

    @property
    def fingerprint(self) -> str:
        """As `openssl x509 -fingerprint -sha256` prints it."""
        return hashlib.sha256(self.der).digest().hex(":").upper()


def key_id(key: Ed25519PublicKey) -> str:
    return hashlib.sha256(key.public_bytes_raw()).hexdigest()[:16]


def _subject(key: Ed25519PublicKey) -> x509.Name:
    # OpenSSL finds a trust anchor by its subject, so of two pins with one subject the first could hide the second.
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"mgnode {key_id(key)}")])


def issue(site: str, key: Ed25519PrivateKey) -> Certificate:
    public = key.public_key()
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=False,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    builder = (
        x509.CertificateBuilder(_subject(public), _subject(public), public, x509.random_serial_number())
        .not_valid_before(datetime.fromtimestamp(0, UTC))
        .not_valid_after(max(datetime.now(UTC), EARLIEST_TODAY) + LIFETIME)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
    )
    for extension in (
        x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]),
        x509.SubjectAlternativeName([x509.UniformResourceIdentifier(SITE_URI + quote(site, safe=""))]),
        x509.SubjectKeyIdentifier.from_public_key(public),
        x509.AuthorityKeyIdentifier.from_issuer_public_key(public),
    ):
        builder = builder.add_extension(extension, critical=False)
    return Certificate.parse(builder.sign(key, None).public_bytes(serialization.Encoding.DER))


def key_pem(key: Ed25519PrivateKey) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def read_key(path: Path) -> Ed25519PrivateKey:
    data = _read(path, "restore it from a backup, or start a new site with mgnode init")
    try:
        key = serialization.load_pem_private_key(data, None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise InputError(f"{path}: is not an Ed25519 key without a passphrase; set daemon.key to the site.key file")
    return key


def read_certificates(path: Path, cure: str) -> tuple[Certificate, ...]:
    data = _read(path, cure)
    if re.search(rb"-----BEGIN [A-Z ]*PRIVATE KEY", data):
        raise InputError(
            f"{path}: holds a private key where a certificate belongs; use the site's .crt file, "
            "and if the key has left its site, have it replaced with mgnode key next"
        )
    try:
        found = [each.public_bytes(serialization.Encoding.DER) for each in x509.load_pem_x509_certificates(data)]
        return tuple(map(Certificate.parse, dict.fromkeys(found)))
    except (ValueError, x509.InvalidVersion):
        raise InputError(f"{path}: is not a whole certificate as mgnode init makes it; {cure}") from None


def _read(path: Path, cure: str) -> bytes:
    if not os.path.lexists(path):
        raise InputError(f"{path}: no such file; {cure}")
    return read_bytes(path, MAX_BYTES)
