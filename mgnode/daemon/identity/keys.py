"""A site's key files: the first pair, and the two steps that replace it."""

import os
import tempfile
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from mgnode.daemon.disk import sync_folder
from mgnode.daemon.identity.certificates import Certificate, issue, key_pem, read_certificates, read_key
from mgnode.errors import InputError

RESTORE = "restore it from a backup, or set daemon.certificate to the site.crt file"


def create(name: str, key: Path, certificate: Path) -> None:
    for path in key, certificate:
        if os.path.lexists(path):
            raise InputError(f"{path}: already exists; choose another folder, or replace a key with mgnode key next")
    private = Ed25519PrivateKey.generate()
    write_whole(key, key_pem(private), 0o600)
    try:
        write_whole(certificate, issue(name, private).pem, 0o644)
    except InputError:
        key.unlink()
        raise


def next_of(key: Path) -> Path:
    return key.with_name(f"{key.stem}.next{key.suffix}")


def prepare(name: str, key: Path, certificate: Path) -> Certificate:
    """Make the next key and list its certificate after the current one. A second run keeps the same next key."""
    current = _matching(key, certificate)
    if current is None:
        raise InputError(f"{certificate}: is not the certificate of {key}; {RESTORE}")
    if not next_of(key).exists():
        write_whole(next_of(key), key_pem(Ed25519PrivateKey.generate()), 0o600, like=key)
    following = _matching(next_of(key), certificate) or issue(name, read_key(next_of(key)))
    write_whole(certificate, current.pem + following.pem, 0o644, like=certificate)
    return following


def switch(key: Path, certificate: Path) -> Certificate:
    """Put the next key in place of the current one. If this is cut short, a second run finishes it."""
    following = _matching(next_of(key), certificate) if next_of(key).exists() else None
    if following is None:
        raise InputError(f"{next_of(key)}: there is no next key yet; run mgnode key next first")
    write_whole(certificate, following.pem, 0o644, like=certificate)
    try:
        next_of(key).replace(key)
        sync_folder(key.parent)
    except OSError as error:
        raise InputError(f"{key}: cannot be replaced: {error.strerror}; mend that, and switch again") from None
    return following


def _matching(key: Path, certificate: Path) -> Certificate | None:
    public = read_key(key).public_key()
    return next((found for found in read_certificates(certificate, RESTORE) if found.key == public), None)


def write_whole(path: Path, data: bytes, mode: int, like: Path | None = None) -> None:
    """All or nothing. Under sudo, the owner of `like` keeps the file, or the daemon could no longer read it."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        handle, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
        try:
            with os.fdopen(handle, "wb") as file:
                os.fchmod(handle, mode)
                if like and os.geteuid() == 0:
                    os.fchown(handle, like.stat().st_uid, like.stat().st_gid)
                file.write(data)
                file.flush()
                os.fsync(handle)
            Path(draft).replace(path)
        finally:
            Path(draft).unlink(missing_ok=True)
        sync_folder(path.parent)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}; check the folder, or use sudo") from None
