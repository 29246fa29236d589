"""What a running daemon can take over from its changed site file."""

from pathlib import Path

from mgnode.config.document import load
from mgnode.config.site import SiteFile
from mgnode.daemon.forecasts import Forecasts
from mgnode.daemon.identity.trust import Identity
from mgnode.daemon.setup import Setup
from mgnode.errors import InputError

FIXED_WHILE_RUNNING = ("listen", "admin", "state", "plain_http")


def next_setup(current: Setup) -> tuple[Setup, str | None]:
    """Blocks. Returns the setup to use, and why its `site` section is still the old one, if it is.

    A series that cannot be read must not keep a revoked key in use, so it holds back only that section.
    """
    path, old = current.path, current.config
    new = load(path, SiteFile)
    _check_fixed(path, old, new)
    identity = Identity.load(new, path.parent)
    try:
        return Setup(path, new, identity, Forecasts(new, path.parent)), None
    except InputError as error:
        if (old.market.power_unit, old.market.currency) != (new.market.power_unit, new.market.currency):
            raise  # the old section's numbers would mean something else
        kept = new.model_copy(update={"site": old.site})
        return Setup(path, kept, identity, Forecasts(kept, path.parent)), str(error)


def _check_fixed(path: Path, old: SiteFile, new: SiteFile) -> None:
    fixed = [f"daemon.{key}" for key in FIXED_WHILE_RUNNING if getattr(old.daemon, key) != getattr(new.daemon, key)]
    if fixed := fixed + ["site.name"] * (old.site.name != new.site.name):
        raise InputError(f"{path}: {fixed[0]}: cannot change in a reload; restart the daemon")
