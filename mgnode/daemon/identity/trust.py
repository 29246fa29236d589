"""Who this site is and whom it trusts: its own key, and the certificates that it pins for its neighbors."""

import ssl
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from mgnode.config.site import SiteFile
from mgnode.daemon.identity.certificates import Certificate, key_id, read_certificates, read_key
from mgnode.daemon.identity.keys import RESTORE, create, next_of
from mgnode.daemon.identity.signatures import KeySigner
from mgnode.errors import InputError
from mgnode.protocol.contract import Signer

__all__ = ["Identity", "create", "read_pins"]

WARNING_PERIOD = 90 * 86400

Pins = dict[str, tuple[Certificate, ...]]


def read_pins(config: SiteFile, folder: Path) -> Pins:
    """The certificates that a site file names, by site. The site's own come first."""
    files = {config.site.name: (config.daemon.certificate, RESTORE)}
    files |= {name: (n.certificate, f"ask {name} for its site.crt") for name, n in config.neighbors.items()}
    pins = {name: read_certificates(folder / file, cure) for name, (file, cure) in files.items()}
    holders: dict[str, str] = {}
    for name, (file, cure) in files.items():
        for pin in pins[name]:
            holder = holders.setdefault(key_id(pin.key), name)
            if holder != name:
                raise InputError(f"{folder / file}: one key is pinned for both {holder} and {name}; {cure}")
            if pin.site != name:
                raise InputError(
                    f"{folder / file}: is the certificate of {pin.site[:64]!r}, not of {name!r}; "
                    f"correct the name in the site file, or {cure}"
                )
    return pins


class Identity:
    """All is read at once, so files that change on disk count only from the next load."""

    def __init__(self, site: str, key: Ed25519PrivateKey, pins: Pins, files: tuple[Path, Path]) -> None:
        self._site, self._key, self._pins = site, key, pins
        self.certificates = {name: tuple(pin.der for pin in found) for name, found in pins.items()}
        neighbors = {name: found for name, found in self.certificates.items() if name != site}
        self._owners = {der: name for name, found in neighbors.items() for der in found}
        self._server = _context(ssl.PROTOCOL_TLS_SERVER, files, list(self._owners))
        self._server.num_tickets = 0  # every connection shows its certificate afresh
        self._clients = {name: _context(ssl.PROTOCOL_TLS_CLIENT, files, found) for name, found in neighbors.items()}

    @classmethod
    def load(cls, config: SiteFile, folder: Path) -> Self:
        site, key_file, certificate = config.site.name, folder / config.daemon.key, folder / config.daemon.certificate
        key, pins = read_key(key_file), read_pins(config, folder)
        if pins[site][0].key != key.public_key():
            cure = "finish the key change with mgnode key switch" if next_of(key_file).exists() else RESTORE
            raise InputError(f"{certificate}: does not match the key {key_file}; {cure}")
        try:
            return cls(site, key, pins, (certificate, key_file))
        except OSError as error:
            raise InputError(f"{certificate}: TLS cannot use it with {key_file} ({error}); {RESTORE}") from None

    def server_context(self) -> ssl.SSLContext:
        return self._server

    def client_context(self, peer: str) -> ssl.SSLContext:
        return self._clients[peer]

    def owner(self, der: bytes) -> str | None:
        """The neighbor for which this very certificate is pinned."""
        return self._owners.get(der)

    def warnings(self, now: float) -> list[str]:
        found = []
        for name, pins in self._pins.items():
            if name == self._site:
                expires, cure = pins[0].expires, "replace it with mgnode key next, then mgnode key switch"
            else:
                expires, cure = max(pin.expires for pin in pins), "ask for a new one, made with mgnode key next"
            if expires.timestamp() - now <= WARNING_PERIOD:
                verb = "expires" if now < expires.timestamp() else "expired"
                found.append(f"the certificate of {name} {verb} on {expires:%Y-%m-%d}; {cure}")
        return found

    def signer(self, known: Mapping[str, Sequence[bytes]]) -> Signer:
        """`known` are earlier certificates: a contract signed before a key change may be confirmed after it."""
        certificates = [pin for pins in self._pins.values() for pin in pins]
        for name, earlier in known.items():
            for der in earlier:
                with suppress(ValueError):  # it vouches for nothing, and the ledger's audit reports it
                    certificate = Certificate.parse(der)
                    certificates += [certificate] if certificate.site == name else []
        return KeySigner(self._key, certificates)


def _context(side: "ssl._SSLMethod", files: tuple[Path, Path], trusted: Sequence[bytes]) -> ssl.SSLContext:
    # No pin is an authority (`Certificate.parse` sees to that), so nothing issued by one passes.
    context = ssl.SSLContext(side)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    context.check_hostname = False
    context.verify_mode = ssl.CERT_REQUIRED
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    context.load_cert_chain(*files)
    if trusted:
        context.load_verify_locations(cadata=b"".join(trusted))
    return context
