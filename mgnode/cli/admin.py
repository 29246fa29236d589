"""How commands reach a site's running daemon, through its admin port."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self, TypeVar

from mgnode.errors import InputError

if TYPE_CHECKING:
    from mgnode.config.fields import Endpoint
    from mgnode.daemon.view.models import Model

M = TypeVar("M", bound="Model")

ANY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "::1"}
MAX_REPLY_BYTES = 10_000_000


@dataclass(frozen=True)
class Daemon:
    site: Path
    name: str
    address: "Endpoint"
    state: Path

    @classmethod
    def of(cls, site: Path) -> Self:
        """The rest of the file may be broken: a daemon runs on after a bad edit, and that is when people ask it."""
        from mgnode.config.document import load, read, validate
        from mgnode.config.site import DaemonSettings, OwnSite, SiteFile

        match read(site):
            case {"site": {"name": name}, "daemon": dict(section)}:
                given = {key: section[key] for key in ("admin", "state") if key in section}
            case {"site": {"name": name}}:
                given = {}
            case _:
                name, given = load(site, SiteFile).site.name, {}  # this says what is missing
        settings = validate(given, DaemonSettings, f"{site}: daemon")
        address = settings.admin._replace(host=ANY_ADDRESS.get(settings.admin.host, settings.admin.host))
        return cls(site, validate({"name": name}, OwnSite, f"{site}: site").name, address, site.parent / settings.state)

    def token(self) -> str:
        from mgnode.daemon.admin.token import FILE

        try:
            return (self.state / FILE).read_text(encoding="ascii", errors="ignore").strip()
        except OSError as error:
            cure = "use sudo" if isinstance(error, PermissionError) else "start the daemon, which makes it"
            raise InputError(f"{self.state / FILE}: cannot be read: {error.strerror}; {cure}") from None

    def request(
        self, method: str, path: str, token: str | None, patience: float, body: bytes | None = None
    ) -> tuple[int, bytes]:
        """The reply's status and body."""
        from contextlib import closing
        from http.client import HTTPConnection, HTTPException

        address = self.address
        try:
            with closing(HTTPConnection(*address, timeout=patience)) as connection:
                connection.request(method, path, body, {"Authorization": f"Bearer {token}"} if token else {})
                response = connection.getresponse()
                return response.status, response.read(MAX_REPLY_BYTES)
        except ConnectionRefusedError:
            trouble = (
                f"the daemon is not running, as nothing listens on {address}; start it with systemctl or mgnode run"
            )
        except OSError as error:
            trouble = f"no answer from {address} ({error.strerror or error}); look at the daemon's log, and restart it"
        except (HTTPException, ValueError):
            trouble = self._foreign
        raise InputError(f"{self.site}: {trouble}")

    def parse(self, model: type[M], body: bytes) -> M:
        try:
            return model.model_validate_json(body)
        except ValueError:
            raise InputError(f"{self.site}: {self._foreign}") from None

    @property
    def _foreign(self) -> str:
        return f"what answers on {self.address} is not this release's daemon; check daemon.admin, or restart the daemon"
