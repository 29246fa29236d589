"""What all of a site's slots share."""

from dataclasses import dataclass

from mgnode.protocol.book import Book
from mgnode.protocol.effects import Effect, Now
from mgnode.protocol.journal import Journal
from mgnode.protocol.neighbor import Neighbor
from mgnode.protocol.planner import Planner
from mgnode.protocol.site import Calendar, Site


@dataclass
class Context:
    now: Now
    calendar: Calendar
    neighbors: dict[str, Neighbor]
    journal: Journal
    book: Book
    planner: Planner
    effects: list[Effect]

    @property
    def site(self) -> Site:
        return self.planner.site
