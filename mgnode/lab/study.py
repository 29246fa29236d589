"""A market file made ready to run: its sites with their series, and the slots to clear."""

import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from mgnode.config.document import load, validate
from mgnode.config.faults import Fault, for_sites
from mgnode.config.inputs import read_series, refuse_gaps, site_of
from mgnode.config.market import MarketFile
from mgnode.config.terms import MarketTerms, line_of
from mgnode.errors import InputError
from mgnode.forecast.library import Library
from mgnode.market.terms import Terms
from mgnode.protocol.site import Calendar, Site
from mgnode.times import iso


@dataclass(frozen=True)
class Study:
    file: MarketFile
    folder: Path  # where its series are
    terms: Terms
    sites: dict[str, Site]
    slots: range  # their starts

    @classmethod
    def of(cls, file: MarketFile, folder: Path, start: int | None = None, slots: int = 1) -> Self:
        terms, library, conductors = file.market.terms(), Library(), file.conductors()
        first = first_slot(terms, start)
        starts = range(first, first + slots * terms.slot, terms.slot)
        sites = {}
        for name, assets in file.sites.items():
            series = read_series(assets, terms, folder, library)
            refuse_gaps(assets, series, starts.start, starts.stop)
            lines = {peer: line_of(*ways) for peer, ways in conductors[name].items()}
            sites[name] = site_of(name, terms, lines, assets, series)
        return cls(file, folder, terms, sites, starts)

    @classmethod
    def load(cls, path: Path, start: int | None = None, slots: int = 1, **terms: object) -> Self:
        return cls.of(with_terms(load(path, MarketFile), **terms), path.parent, start, slots)

    def with_terms(self, **terms: object) -> Self:
        """The same study under other terms, which must leave the slots and the units as they are."""
        file = with_terms(self.file, **terms)
        changed = file.market.terms()
        sites = {name: replace(site, terms=changed) for name, site in self.sites.items()}
        return replace(self, file=file, terms=changed, sites=sites)

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.terms, self.slots[0], self.slots[-1])

    @property
    def origin(self) -> float:
        """The opening of the first slot, from which a run's times count."""
        return self.calendar.opens(self.slots[0])

    def load_faults(self, path: Path | None) -> list[Fault]:
        return load(path, for_sites(self.sites)).faults if path else []


def first_slot(terms: Terms, start: int | None) -> int:
    if start is None:
        return Calendar(terms).slot_at(time.time()) + terms.slot
    if start % terms.slot:
        raise InputError(f"no slot starts at {iso(start)}; the one before starts at {iso(start - start % terms.slot)}")
    return start


def with_terms(file: MarketFile, **terms: object) -> MarketFile:
    """Override some of the `market` section. None leaves a term as it is."""
    given = file.market.model_dump(mode="json", exclude_defaults=True) | {
        k: v for k, v in terms.items() if v is not None
    }
    return file.model_copy(update={"market": validate(given, MarketTerms, "options")})
