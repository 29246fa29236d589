"""The daemon's time series: its files and URLs as they change, with what was pushed on top, and never a broken one.

The last good data is kept in the state folder, so that a restart while a source is broken is no worse than running on.
"""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from mgnode.config.inputs import feeds, quantity, site_of
from mgnode.config.site import SiteFile
from mgnode.daemon.feeds.poller import Poller
from mgnode.daemon.feeds.saved import SavedSeries, file_key
from mgnode.daemon.logs import log
from mgnode.errors import InputError
from mgnode.forecast.fetch import PATIENCE
from mgnode.forecast.library import Library, parse
from mgnode.forecast.marks import MidnightDoubt
from mgnode.forecast.series import AnySeries, Series
from mgnode.forecast.spec import Feed, SeriesSpec
from mgnode.forecast.stamps import DAY
from mgnode.forecast.tariffs import compose, parts_of
from mgnode.forecast.units import Quantity
from mgnode.forecast.web import Download
from mgnode.protocol.site import Site

BRIEF_WAIT = 2.0  # seconds that a start waits for replies that it can do without


@dataclass
class _Source:
    """A file or a URL, read as one series. In a sum, it is one part."""

    spec: SeriesSpec
    quantity: Quantity
    saved: SavedSeries
    series: Series | None  # What is in use.
    digest: str  # Of the source's last good data.
    latest: Series | None = None
    problem: str | None = None
    unsaved: bool = False
    first: float | None = None  # Where the latest data began.
    rolling: bool = False  # That has moved by part of a day, so the source is not an export of whole days.

    def read(self, reader: Callable[[SeriesSpec], Series]) -> Series:
        try:
            fresh = reader(self.spec)
        except MidnightDoubt:
            if not self.rolling:
                raise
            fresh = reader(self.spec.model_copy(update={"stamp": "start"}))
        if fresh is not self.latest and (first := fresh.describe().first) is not None:
            self.rolling |= self.first is not None and (first - self.first) % DAY != 0
            self.first = first
        return fresh

    def take(self, fresh: Series | InputError) -> bool:
        """Uses the data if it is news. Earlier days stay, to stand in for missing ones."""
        if isinstance(fresh, InputError):
            problem = f"{fresh}" + (". The last good data stays in use" if self.series else "")
            if problem != self.problem and (self.series or self.spec.url):
                log.warning(problem, kind="forecast_broken")
            self.problem = problem
            return False
        self.problem = None
        if fresh is self.latest:
            return False
        self.latest, known, self.digest = fresh, self.digest, fresh.digest()
        if self.series is None:
            self.series = fresh
        elif known == self.digest:
            return False
        else:  # A file is all that its writer knows. A reply is a window, and may leave out what an earlier one had.
            self.series = self.series.overlaid(fresh) if self.spec.url else self.series.continued_by(fresh)
        self.unsaved = True
        return True

    def fetch(self, folder: Path, download: Download) -> Series:
        return self.read(partial(download.series, folder=folder, quantity=self.quantity))


class Forecasts:
    """Every method but `site` blocks, and is for a worker thread. After the start, none waits for a server."""

    def __init__(self, config: SiteFile, folder: Path, named: Mapping[str, Feed] | None = None) -> None:
        """Follows the `named` feeds, or else those of the site's assets.

        Raises InputError for a source that cannot be read and never could, unless it is a URL with a default.
        """
        self._config, self._folder, self._terms = config, folder, config.market.terms()
        self._state = folder / config.daemon.state / "forecasts"
        self._feeds = dict(named or feeds(config.site))
        self.interval = min(self._terms.timeout / 2, 5.0)  # seconds between looks at the files
        self._library = Library(settle=self.interval / 2)
        self._turn = threading.Lock()
        self._sources: dict[str, _Source] = {}
        for name, feed in self._feeds.items():
            for key, part in parts_of(name, feed):
                if isinstance(part, SeriesSpec):
                    saved = SavedSeries(self._state, key, part, unit := quantity(feed, self._terms))
                    self._sources[key] = _Source(part, unit, saved, *saved.load())
        self._pollers = self._make_pollers()
        self._read_files()
        self._first_replies()
        for source in self._sources.values():
            if self._lacks(source):
                cure = "; with a `default`, the daemon would start without it" if source.spec.url else ""
                raise InputError(f"{source.problem or f'{source.spec.origin}: no reply; check the network'}{cure}")
        self._compose()

    @property
    def problems(self) -> list[str]:
        return list(dict.fromkeys(problem for source in self._sources.values() if (problem := source.problem)))

    def site(self) -> Site:
        config = self._config
        return site_of(config.site.name, self._terms, config.lines(), config.site, self.series)

    def refresh(self) -> bool:
        """Looks at the files again, and at the replies that have come. True if any series has changed."""
        with self._turn:
            changed = [self._read_files(), *(self._collect(poller) for poller in self._pollers)]
            if any(changed):
                self._compose()
            self._save()
            return any(changed)

    def push(self, name: str, data: bytes) -> Series:
        """The data is read as if it came from the series' source. It holds until that next changes."""
        keys = [key for key, _ in parts_of(name, self._feeds[name])] if name in self._feeds else [name]
        found = [self._sources[key] for key in keys if key in self._sources]
        if len(found) != 1:
            known = f"the series are {', '.join(self._sources)}" if self._sources else "this site has none"
            raise InputError(
                f"no series is named {name[:80]!r}; {known}. A value must name a file or a URL to be a series"
            )
        source = found[0]
        pushed = source.read(partial(parse, data, "the pushed forecast", quantity=source.quantity))
        with self._turn:
            source.series, source.unsaved = source.series.overlaid(pushed) if source.series else pushed, True
            self._compose()
            self._save()
        return pushed

    def _make_pollers(self) -> list[Poller[Series]]:
        """Series with the same request share it, as providers count requests."""
        groups: dict[str, dict[str, _Source]] = defaultdict(dict)
        for key, source in self._sources.items():
            if source.spec.url:
                groups[source.spec.model_dump_json(include={"url", "headers", "token_file"})][key] = source
        return [
            Poller(
                {key: partial(source.fetch, self._folder) for key, source in group.items()},
                min(source.spec.every for source in group.values()),
                self._state / f"{file_key(request)}.hold",
            )
            for request, group in groups.items()
        ]

    def _first_replies(self) -> None:
        began = time.monotonic()
        for poller in self._pollers:
            self._collect(poller)
        for poller in self._pollers:  # An address with {day} takes two requests.
            needed = any(
                source.spec.url and self._lacks(source) and not source.problem for source in self._sources.values()
            )
            self._collect(poller, max(began + (2 * PATIENCE + 5 if needed else BRIEF_WAIT) - time.monotonic(), 0))

    @staticmethod
    def _lacks(source: _Source) -> bool:
        """A price of zero for want of any data would be traded on."""
        return source.series is None and not (source.spec.url and source.spec.default is not None)

    def _collect(self, poller: Poller[Series], patience: float = 0.0) -> bool:
        changed = [self._sources[key].take(outcome) for key, outcome in poller.poll(patience).items()]
        return any(changed)

    def _read_files(self) -> bool:
        changed = False
        for source in self._sources.values():
            try:
                if source.spec.file:
                    reader = partial(self._library.series, folder=self._folder, quantity=source.quantity)
                    changed |= source.take(source.read(reader))
            except InputError as error:
                source.take(error)
        return changed

    def _compose(self) -> None:
        """Replaces the mapping, and never changes it: a site that was handed out keeps the one it has."""

        def rows(key: str, spec: SeriesSpec) -> Series:
            return self._sources[key].series or Series.empty(spec)

        self.series: dict[str, AnySeries] = {
            name: compose(name, feed, quantity(feed, self._terms), rows) for name, feed in self._feeds.items()
        }

    def _save(self) -> None:
        for source in self._sources.values():
            if source.unsaved and source.series:
                try:
                    source.saved.save(source.series, source.digest or "none")
                except OSError:
                    return  # the ledger reports a full disk, and the next refresh tries again
                source.unsaved = False
