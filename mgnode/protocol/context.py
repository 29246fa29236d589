"""What all of a site's slots share."""

from dataclasses import dataclass

from mgnode.protocol.contract_cache import ContractCache
from mgnode.protocol.effects import Effect, Now
from mgnode.protocol.line.neighbor import Neighbor
from mgnode.protocol.scheduling.scheduler import Scheduler
from mgnode.protocol.site import Calendar, Site
from mgnode.protocol.slot.agenda import SlowLink
from mgnode.protocol.write_queue import WriteQueue


@dataclass
class Context:
    now: Now
    calendar: Calendar
    neighbors: dict[str, Neighbor]
    writes: WriteQueue
    contracts: ContractCache
    scheduler: Scheduler
    effects: list[Effect]
    attempt_seconds: float = 0.0  # what the latest attempt that reached a consensus took, in any slot
    slow_link: SlowLink | None = None  # of the latest attempt that got as far as rounds, in any slot

    @property
    def site(self) -> Site:
        return self.scheduler.site
