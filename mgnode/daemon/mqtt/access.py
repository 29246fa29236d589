"""The `mqtt` section with the files that it names, read and checked."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from mgnode.config.mqtt import MqttSettings
from mgnode.config.site import SiteFile
from mgnode.daemon.mqtt.topics import Topics
from mgnode.errors import InputError, need_extra
from mgnode.forecast.text import decode, read_bytes


@dataclass(frozen=True)
class Access:
    """While it stays equal, a reload keeps the connection."""

    settings: MqttSettings
    topics: Topics
    password: str | None = field(repr=False)
    authorities: bytes | None
    tls: ssl.SSLContext | None = field(compare=False)

    @classmethod
    def load(cls, config: SiteFile, site_file: Path) -> Self | None:
        """Blocks."""
        if not (settings := config.mqtt):
            return None
        try:
            need_extra("aiomqtt", "mqtt")
        except InputError as error:
            raise InputError(f"{site_file}: mqtt: {error}") from None
        folder, password = site_file.parent, None
        if settings.password_file:
            path = folder / settings.password_file
            password = decode(read_bytes(path, 4096), str(path)).rstrip("\r\n")
        ca_file = folder / settings.ca_file if settings.ca_file else None
        authorities = read_bytes(ca_file, 2_000_000) if ca_file else None
        try:
            tls = ssl.create_default_context(cafile=ca_file) if settings.tls else None
        except OSError:
            raise InputError(f"{ca_file}: holds no certificate; give the broker's authority in PEM form") from None
        if tls:  # Python 3.13 sets this flag, which refuses the authority that mosquitto's own recipe makes
            tls.verify_flags &= ~ssl.VERIFY_X509_STRICT
        return cls(settings, Topics.of(config.site.name, settings), password, authorities, tls)
