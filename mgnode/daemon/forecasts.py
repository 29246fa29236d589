"""The daemon's time series: its files as they change, with what was pushed on top, and never a broken one.

The last good data is kept in the state folder, so that a restart while a file is broken is no worse than running on.
"""

import hashlib
import threading
from pathlib import Path

from mgnode.config.fields import Feed
from mgnode.config.inputs import feeds, quantity, site_of
from mgnode.config.site import SiteFile
from mgnode.daemon.disk import replace_file
from mgnode.daemon.logs import log
from mgnode.errors import InputError
from mgnode.forecast.library import Library, parse
from mgnode.forecast.series import Series
from mgnode.forecast.spec import SeriesSpec
from mgnode.protocol.site import Site


class Forecasts:
    """Every method but `site` blocks, and is for a worker thread."""

    def __init__(self, config: SiteFile, folder: Path) -> None:
        """Raises InputError for a file that cannot be read, and never could."""
        self._config, self._folder, self._terms = config, folder, config.market.terms()
        self._feeds = dict(feeds(config.site))
        self.interval = min(self._terms.timeout / 2, 5.0)  # seconds between looks at the files
        self._library = Library(settle=self.interval / 2)
        self._turn = threading.Lock()
        self._from_file: dict[str, Series] = {}
        self._broken: dict[str, str] = {}
        self._unsaved: set[str] = set()
        self.series: dict[str, Series] = {}
        for name, feed in self._feeds.items():
            kept, source = self._recall(name, feed)
            if kept:
                self.series[name] = kept
            self._take(name, feed, known=source)
            if name not in self.series:
                raise InputError(self._broken[name])

    @property
    def problems(self) -> list[str]:
        return list(dict.fromkeys(self._broken.copy().values()))

    def site(self) -> Site:
        config = self._config
        return site_of(config.site.name, self._terms, config.lines(), config.site, dict(self.series))

    def refresh(self) -> bool:
        """Look at the files again. True if any series has changed."""
        with self._turn:
            changed = [self._take(name, feed) for name, feed in self._feeds.items()]
            self._save()
            return any(changed)

    def push(self, name: str, data: bytes) -> Series:
        """The data is read as if it were the series' file. It holds until that file next changes."""
        if name not in self._feeds:
            known = f"the series are {', '.join(self._feeds)}" if self._feeds else "this site has none"
            raise InputError(f"no series is named {name[:80]!r}; {known}. A value must name a file to be a series")
        feed = self._feeds[name]
        pushed = parse(data, "the pushed forecast", feed, quantity(feed, self._terms))
        with self._turn:
            self.series[name] = self.series[name].overlaid(pushed)
            self._unsaved.add(name)
            self._save()
        return pushed

    def _take(self, name: str, feed: Feed, known: str = "") -> bool:
        """Use the file if it is news. What came before its first row stays, to stand in for missing days."""
        try:
            fresh = self._library.series(feed, self._folder, quantity(feed, self._terms))
        except InputError as error:
            problem = f"{error}" + (". The last good data stays in use" if name in self.series else "")
            if name in self.series and problem not in self._broken.values():
                log.warning(problem, kind="forecast_broken")
            self._broken[name] = problem
            return False
        self._broken.pop(name, None)
        if fresh is self._from_file.get(name):
            return False
        self._from_file[name] = fresh
        if known != fresh.digest():
            self.series[name] = self.series[name].continued_by(fresh) if name in self.series else fresh
            self._unsaved.add(name)
        return True

    def _path(self, name: str) -> Path:
        """Data that was read under other settings is not this series' data."""
        settings = self._feeds[name].model_dump_json(exclude={"default"}, exclude_defaults=True)
        key = _digest(f"{name} {settings} {self._terms.power_unit} {self._terms.currency}")
        return self._folder / self._config.daemon.state / "forecasts" / f"{key}.csv"

    def _recall(self, name: str, feed: Feed) -> tuple[Series | None, str]:
        """What was saved, and the digest of the file's data at the time."""
        try:
            source, _, data = self._path(name).read_bytes().partition(b"\n")
            spec = SeriesSpec(file=feed.origin, default=feed.default)
            return parse(data, feed.origin, spec, quantity(feed, self._terms)), source.decode().split()[-1]
        except (OSError, InputError, ValueError, IndexError):
            return None, ""

    def _save(self) -> None:
        for name in list(self._unsaved):
            source = self._from_file[name].digest() if name in self._from_file else "none"
            try:
                self._path(name).parent.mkdir(exist_ok=True)
                replace_file(self._path(name), f"# mgnode forecast 1 {source}\n{self.series[name].to_csv()}".encode())
            except OSError:
                return  # the ledger reports a full disk, and the next refresh tries again
            self._unsaved.remove(name)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]
