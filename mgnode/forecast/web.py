"""Series from a URL."""

from datetime import datetime
from functools import reduce
from pathlib import Path
from zoneinfo import ZoneInfo

from mgnode.errors import InputError
from mgnode.forecast.fetch import FetchError, Reply, fetch
from mgnode.forecast.reader import Reader
from mgnode.forecast.request import Request, WebSource
from mgnode.forecast.series import Series
from mgnode.forecast.spec import SeriesSpec
from mgnode.forecast.units import Quantity

_NOT_YET = {204, 400, 404}  # How servers say that tomorrow's prices are not out.


class Download:
    """One round of requests. Series that share an address share its reply, or its failure."""

    def __init__(self, now: float) -> None:
        self._now = now
        self._replies: dict[tuple[object, ...], Reply | FetchError] = {}

    def series(self, spec: SeriesSpec, folder: Path, quantity: Quantity) -> Series:
        """Blocks. Raises InputError, and FetchError if it is the exchange that failed."""
        first, *later = self.requests(spec, folder, spec.timezone)
        days = [self._read(first, spec, quantity)]
        for request in later:
            try:
                days.append(self._read(request, spec, quantity))
            except InputError as error:  # Some servers answer with an empty list instead.
                if isinstance(error, FetchError) and error.status not in _NOT_YET:
                    raise
        return reduce(Series.overlaid, days)

    def requests(self, source: WebSource, folder: Path, zone: str | None) -> list[Request]:
        return source.requests(folder, datetime.fromtimestamp(self._now, ZoneInfo(zone or "UTC")).date())

    def reply(self, request: Request) -> Reply:
        key = (request.url, *request.headers.items())
        if key not in self._replies:
            try:
                self._replies[key] = fetch(request)
            except FetchError as error:
                self._replies[key] = error
        if isinstance(reply := self._replies[key], FetchError):
            raise reply
        return reply

    def _read(self, request: Request, spec: SeriesSpec, quantity: Quantity) -> Series:
        reply = self.reply(request)
        try:
            reader = Reader(reply.body, f"{request.server}/...", spec.encoding)
            if not reply.framed and not reader.ends_cleanly:
                raise FetchError(f"{request.server}: the reply stops in mid-line, as if cut off; check the server")
            series = reader.series(spec, quantity)
        except FetchError:
            raise
        except InputError as error:
            raise type(error)(request.redact(str(error))) from None
        if series.describe().minimum is None:
            raise InputError(f"{request.server}: the reply has times but no values; check `url` and `column`")
        return series
