"""What all of a site's slots share."""

from dataclasses import dataclass

from mgnode.protocol.agenda import SlowLink
from mgnode.protocol.contract_cache import ContractCache
from mgnode.protocol.effects import Effect, Now
from mgnode.protocol.neighbor import Neighbor
from mgnode.protocol.planner import Planner
from mgnode.protocol.site import Calendar, Site
from mgnode.protocol.write_queue import WriteQueue


@dataclass
class Context:
    now: Now
    calendar: Calendar
    neighbors: dict[str, Neighbor]
    writes: WriteQueue
    contracts: ContractCache
    planner: Planner
    effects: list[Effect]
    attempt_seconds: float = 0.0  # what the latest attempt that reached a consensus took, in any slot
    slow_link: SlowLink | None = None  # of the latest attempt that got as far as rounds, in any slot

    @property
    def site(self) -> Site:
        return self.planner.site
