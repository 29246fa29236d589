"""The daemon's time series."""

from pathlib import Path

from mgnode.config.inputs import read_series, site_of
from mgnode.config.site import SiteFile
from mgnode.forecast.library import Library
from mgnode.protocol.site import Site


class Forecasts:
    def __init__(self, config: SiteFile, folder: Path) -> None:
        """Blocking. Raises InputError."""
        self._config = config
        self._series = read_series(config.site, config.market.terms(), folder, Library())

    def site(self) -> Site:
        config = self._config
        return site_of(config.site.name, config.market.terms(), config.lines(), config.site, self._series)
