"""Entering a neighbor in a site's folder, and taking one out. Nothing is written until the whole result is valid."""

import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from mgnode.config.document import load, validate
from mgnode.config.edit import Draft
from mgnode.config.site import SiteFile, Wiring
from mgnode.config.terms import MarketTerms
from mgnode.daemon.identity.certificates import Certificate, read_certificates, read_key
from mgnode.daemon.identity.invitation import Note
from mgnode.daemon.identity.keys import RESTORE, write_whole
from mgnode.daemon.identity.trust import read_pins
from mgnode.errors import InputError
from mgnode.forecast.text import listing, quote


def certificate_file(name: str, number: int = 1) -> str:
    stem = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-") or "neighbor"  # Hof Müller gives hof-m-ller
    return f"neighbors/{stem}{f'-{number}' * (number > 1)}.crt"


def changed_terms(ours: MarketTerms, theirs: MarketTerms) -> Iterator[tuple[str, Any, Any]]:
    """Each key that must change for the terms to be equal, with its old and its new value. None is for the default."""
    if ours.terms() != theirs.terms():
        old, new = ours.model_dump(mode="json"), theirs.model_dump(mode="json")
        yield from ((key, old[key], new[key]) for key in old if old[key] != new[key])


class SiteFolder:
    def __init__(self, path: Path) -> None:
        self.path, self.config = path, load(path, SiteFile)
        self._draft = Draft(path)

    def credentials(self) -> tuple[Ed25519PrivateKey, tuple[Certificate, ...]]:
        """The site's key and certificates."""
        key, certificate = (
            self.path.parent / file for file in (self.config.daemon.key, self.config.daemon.certificate)
        )
        private, certificates = read_key(key), read_certificates(certificate, RESTORE)
        if certificates[0].key != private.public_key():
            raise InputError(f"{certificate}: does not match the key {key}; {RESTORE}")
        return private, certificates

    def adopt_terms(self, terms: MarketTerms) -> None:
        for key, _, value in changed_terms(self.config.market, terms):
            self._draft.change("market", key, value)

    def enter(self, note: Note, wiring: Wiring) -> dict[Path, bytes]:
        """Draft the entry for the note's author, and return the files to `save`."""
        name, folder, config = note.card.site, self.path.parent, self.config
        others = config.model_copy(update={"neighbors": {n: e for n, e in config.neighbors.items() if n != name}})
        for holder, pins in read_pins(others, folder).items():
            if holder == name:
                raise InputError(f"{self.path}: site.name: both sites are named {quote(name)}; one needs another name")
            if any(pin.key == new.key for pin in pins for new in note.certificates):
                raise InputError(f"{self.path}: the key of {name} is pinned for {holder} already; a site needs its own")
        own = config.neighbors[name].certificate if name in config.neighbors else None
        files = (certificate_file(name, number) for number in count(1))
        file = next(file for file in files if file == own or not (folder / file).exists())
        address = {"address": str(note.card.address)} if note.card.address else {}
        lines = wiring.model_dump(mode="json", exclude_defaults=True)
        self._draft.change("neighbors", name, address | {"certificate": file} | lines)
        validate(self._draft.data, SiteFile, str(self.path))
        return {folder / file: b"".join(certificate.pem for certificate in note.certificates)}

    def remove(self, name: str) -> None:
        """The certificate's file goes too, if `enter` could have made it. The ledger keeps a copy for old contracts."""
        if not (entry := self.config.neighbors.get(name)):
            known = f"the neighbors are {listing(self.config.neighbors)}" if self.config.neighbors else "it has none"
            raise InputError(f"{self.path}: has no neighbor named {quote(name)}; {known}")
        self._draft.change("neighbors", name, None)
        self.save({})
        shared = sum(other.certificate == entry.certificate for other in self.config.neighbors.values()) > 1
        if Path(entry.certificate).parent == Path("neighbors") and not shared:
            (self.path.parent / entry.certificate).unlink(missing_ok=True)

    def save(self, files: dict[Path, bytes]) -> None:
        """The site file is written last, so it never names a file that is not there."""
        for path, data in files.items():
            write_whole(path, data, 0o644)
        target = self.path.resolve()
        write_whole(target, self._draft.encoded(), target.stat().st_mode & 0o777, like=target)
