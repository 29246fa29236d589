"""What a schedule counts on that may not come about, and what the site would have to do then."""

from collections.abc import Collection, Iterator, Mapping
from typing import Literal, NamedTuple

from mgnode.market.settlement import Deal, Settlement, settle
from mgnode.protocol.records import Schedule
from mgnode.protocol.scheduling.scheduler import Scheduler

Cause = Literal["silent", "unconfirmed"]


class Risk(NamedTuple):
    cause: Cause
    flows: dict[str, float]  # by neighbor: the power on each line concerned, in the other outcome
    settlement: Settlement  # of the whole site, in that outcome
    running: dict[str, bool]  # by unit, in that outcome

    def text(self, unit: str) -> str:
        peers = " and ".join(self.flows)
        if self.cause == "silent":
            what = f"the schedule counts on trade with {peers}, and nothing is heard from there"
        else:
            what = f"{peers} may be following a contract that is not confirmed here"
        unserved = self.settlement.unserved
        return f"{what}, so {unserved:.4g} {unit} of load may go unserved" if unserved else what


def risks_of(
    scheduler: Scheduler, schedule: Schedule, silent: Collection[str], pending: Mapping[str, Deal]
) -> Iterator[Risk]:
    """A `silent` neighbor may neither deliver nor take, and one with a `pending` contract may be following that.

    There is a risk for each line and cause. Lines often share their fate, so there is one more for all with a cause.
    """
    site = scheduler.site
    nothing = {peer: Deal(0.0, 0.0) for peer in silent}
    outcomes: dict[Cause, Mapping[str, Deal]] = {"silent": nothing, "unconfirmed": pending}
    for cause, others in outcomes.items():
        scheduled = {peer: schedule.deals.get(peer, Deal(0.0, 0.0)).flow for peer in others}
        peers = [peer for peer in sorted(others) if abs(others[peer].flow - scheduled[peer]) > site.terms.tolerance]
        for lines in [[peer] for peer in peers] + [peers] * (len(peers) > 1):
            changed = {peer: others[peer] for peer in lines}
            deals = schedule.deals | changed
            plant, flows = scheduler.plant_for(schedule, deals), {peer: deal.flow for peer, deal in changed.items()}
            yield Risk(cause, flows, settle(site.terms, plant, site.lines, deals), plant.running)
