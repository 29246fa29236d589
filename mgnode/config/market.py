"""The market file: a whole market, for the laboratory. A deployed daemon never sees one."""

from collections import Counter
from collections.abc import Collection
from typing import Annotated, Self

from pydantic import Field, model_validator

from mgnode.config.assets import Assets
from mgnode.config.document import Misplaced
from mgnode.config.fields import Name, Section, Version
from mgnode.config.terms import Conductor, MarketTerms
from mgnode.forecast.text import closest, quote
from mgnode.protocol.messages import MAX_NEIGHBORS, MAX_SITES


def is_site_file(keys: Collection[object]) -> bool:
    return "sites" not in keys and ("neighbors" in keys or "daemon" in keys)


def unknown_site(name: str, known: list[str]) -> str:
    match = closest(name, known)
    cure = f"did you mean {quote(match)}?" if match else f"the sites are {', '.join(known[:12])}"
    return f"unknown site {quote(name)}; {cure}"


class MarketLine(Conductor):
    """Either `between` two sites, or one way, `from` one `to` another."""

    between: Annotated[list[Name], Field(min_length=2, max_length=2)] | None = None
    source: Name | None = Field(None, alias="from")
    to: Name | None = None

    @model_validator(mode="after")
    def _two_ends(self) -> Self:
        if not (self.between and not self.source and not self.to) and not (
            self.source and self.to and not self.between
        ):
            raise ValueError("give either between: [one, other], or both from and to")
        if self.ways[0][0] == self.ways[0][1]:
            raise ValueError("both ends are the same site; name two different ones")
        return self

    @property
    def ways(self) -> list[tuple[str, str]]:
        """Each seller and buyer that it joins."""
        one, other = self.between or (self.source or "", self.to or "")
        return [(one, other), (other, one)] if self.between else [(one, other)]


class MarketFile(Section):
    version: Version = 1
    market: MarketTerms
    sites: dict[Name, Assets] = Field(min_length=1, max_length=MAX_SITES)
    lines: list[MarketLine] = Field(default_factory=list)

    @model_validator(mode="before")
    @classmethod
    def _not_a_site(cls, data: object) -> object:
        if isinstance(data, dict) and is_site_file(data):
            raise ValueError("this is one site's file, for mgnode run; give a market file, which lists all the sites")
        return data

    @model_validator(mode="after")
    def _lines_fit(self) -> Self:
        seen: set[tuple[str, str]] = set()
        for index, line in enumerate(self.lines):
            for site in line.ways[0]:
                if site not in self.sites:
                    raise Misplaced(unknown_site(site, list(self.sites)), "lines", index)
            if twice := seen.intersection(line.ways):
                ends = " to ".join(min(twice))
                raise Misplaced(f"there is a line from {ends} already; merge the two into one", "lines", index)
            seen.update(line.ways)
        for site, count in Counter(site for pair in {frozenset(way) for way in seen} for site in pair).items():
            if count > MAX_NEIGHBORS:
                raise Misplaced(f"has {count} neighbors, and the limit is {MAX_NEIGHBORS}", "sites", site)
        return self

    def conductors(self) -> dict[str, dict[str, tuple[Conductor | None, Conductor | None]]]:
        """By site and neighbor: what carries the site's imports, and what its exports."""
        ways = {way: Conductor(capacity=line.capacity, cost=line.cost) for line in self.lines for way in line.ways}
        found: dict[str, dict[str, tuple[Conductor | None, Conductor | None]]] = {site: {} for site in self.sites}
        for way in ways:
            for site, peer in (way, way[::-1]):
                found[site][peer] = ways.get((peer, site)), ways.get((site, peer))
        return found
