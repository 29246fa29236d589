"""The Python interface, for notebooks and scripts. Import its names from `mgnode`."""

import os
from collections.abc import Mapping, Sequence
from datetime import date, datetime
from numbers import Integral
from pathlib import Path
from typing import Any, Literal, Self

from mgnode.config import document
from mgnode.config.faults import for_sites
from mgnode.config.market import MarketFile
from mgnode.errors import InputError
from mgnode.lab.report import tidy
from mgnode.lab.result import Result, SiteResult, SlotResult, Trade, result_of
from mgnode.lab.sim.parts import simulate_in_parts
from mgnode.lab.study import Study, with_terms
from mgnode.times import parse_moment

__all__ = ["InputError", "Market", "Result", "SiteResult", "SlotResult", "Trade", "simulate", "tables"]

MOST_SLOTS = 100_000


class Market:
    """A whole market, checked. It never changes: to vary one, edit `to_dict()` and build another."""

    def __init__(self, data: Mapping[str, Any], *, folder: str | os.PathLike[str] = ".") -> None:
        """`data` has the keys of a market file. The files of its series are relative to `folder`."""
        self._file = document.validate(data, MarketFile, "Market")
        self._folder = Path(folder).absolute()

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a market file."""
        market = cls.__new__(cls)
        market._file, market._folder = document.load(Path(path), MarketFile), Path(path).absolute().parent
        return market

    def to_dict(self) -> dict[str, Any]:
        """A copy as plain data, with the keys that were given. Series name their files by absolute path."""
        data = self._file.model_dump(mode="json", by_alias=True, exclude_unset=True)
        _anchor(data["sites"], self._folder)
        return data

    def __repr__(self) -> str:
        return f"<Market {self._file.market.name!r}: {len(self._file.sites)} sites, {len(self._file.lines)} lines>"


def simulate(
    market: Market,
    *,
    start: str | date | None = None,
    slots: int = 1,
    method: Literal["auto", "ellipsoid", "subgradient", "newton"] | None = None,
    tolerance: float | None = None,
    faults: str | os.PathLike[str] | Sequence[Mapping[str, Any]] = (),
    seed: int = 0,
) -> Result:
    """Clear a market on virtual time, as `mgnode simulate` does. It uses no event loop, so it runs inside one too.

    `start` is the first slot, by default the next; a time of day needs its time zone. `method` and `tolerance`
    override the market's. `faults` is a fault file, or the list that such a file holds, and `seed` seeds them.
    """
    if not isinstance(market, Market):
        raise TypeError(f"expected a Market, not {type(market).__name__}; use Market(data) or Market.load(path)")
    if not isinstance(slots, Integral) or not 1 <= slots <= MOST_SLOTS:
        raise InputError(f"slots: cannot clear {slots!r}; give a whole number from 1 to {MOST_SLOTS}")
    first = None if start is None else parse_moment(start if isinstance(start, datetime) else str(start))
    study = Study.of(with_terms(market._file, method=method, tolerance=tolerance), market._folder, first, int(slots))
    if isinstance(faults, str | os.PathLike):
        listed = study.load_faults(Path(faults))
    else:
        data = {"faults": list(faults) if isinstance(faults, Sequence) else faults}
        listed = document.validate(data, for_sites(study.sites), "simulate").faults
    return result_of(study.sites, study.slots, simulate_in_parts(study, listed, int(seed)).books)


def tables(result: Result) -> dict[str, list[dict[str, Any]]]:
    """`slots`, `sites`, `dispatch` and `trades`, each as rows that `pandas.DataFrame` takes."""
    return {name: table.records() for name, table in tidy.of_result(result).items()}


def _anchor(section: object, folder: Path) -> None:
    """Only a series has text under `file` or `url`: a site or an asset of that name has a section there."""
    if isinstance(section, dict) and any(isinstance(section.get(key), str) for key in ("file", "url")):
        section |= {key: str(folder / section[key]) for key in ("file", "token_file") if section.get(key)}
    elif isinstance(section, dict | list):
        for part in section.values() if isinstance(section, dict) else section:
            _anchor(part, folder)
