"""The last good data of each series, in the state folder."""

import hashlib
from pathlib import Path

from mgnode.daemon.disk import replace_file
from mgnode.errors import InputError
from mgnode.forecast.library import parse
from mgnode.forecast.series import Series
from mgnode.forecast.spec import SeriesSpec
from mgnode.forecast.units import Quantity

_NOT_THE_DATA = {"default", "every", "headers", "token_file"}  # Settings that change nothing in what was read.


def file_key(text: str) -> str:
    """A file name that does not give away a secret in the text."""
    return hashlib.sha256(text.encode()).hexdigest()[:24]


class SavedSeries:
    def __init__(self, folder: Path, name: str, spec: SeriesSpec, quantity: Quantity) -> None:
        """Data that was read under other settings is not this series' data."""
        settings = spec.model_dump_json(exclude=_NOT_THE_DATA, exclude_defaults=True)
        self._path = folder / f"{file_key(f'{name} {settings} {quantity.power_unit} {quantity.currency}')}.csv"
        self._spec, self._quantity = (
            spec,
            Quantity(quantity.kind, quantity.power_unit, quantity.currency),
        )  # It was checked.

    def load(self) -> tuple[Series | None, str]:
        """What was saved, and the digest of the source's data at the time."""
        plain = SeriesSpec(file=self._spec.origin, default=self._spec.default, cumulative=False)
        try:
            header, _, data = self._path.read_bytes().partition(b"\n")
            return parse(data, self._spec.origin, plain, self._quantity), header.decode().split()[-1]
        except (OSError, InputError, ValueError, IndexError):
            return None, ""

    def save(self, series: Series, digest: str) -> None:
        """Raises OSError."""
        self._path.parent.mkdir(exist_ok=True)
        replace_file(self._path, f"# mgnode forecast 1 {digest}\n{series.to_csv()}".encode())
