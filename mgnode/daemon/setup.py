"""A site file with everything that it names, read and checked as a whole."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from mgnode.config.document import load
from mgnode.config.site import SiteFile
from mgnode.daemon.forecasts import Forecasts
from mgnode.daemon.identity.trust import Identity


@dataclass(frozen=True)
class Setup:
    path: Path
    config: SiteFile
    identity: Identity
    forecasts: Forecasts

    @classmethod
    def load(cls, path: Path) -> Self:
        config = load(path, SiteFile)
        return cls(path, config, Identity.load(config, path.parent), Forecasts(config, path.parent))

    @property
    def state(self) -> Path:
        return self.path.parent / self.config.daemon.state
