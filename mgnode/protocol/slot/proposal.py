"""A site's bids in one attempt, and the stages around the binding rounds that settle them: the plan and the fees."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from mgnode.market.plant import Plant
from mgnode.market.settlement import Deal, settle
from mgnode.planning.plans import joint_horizon, plan_jointly
from mgnode.pricing.dialogue import Agent, Dialogue, Outcome
from mgnode.pricing.fees import agree_on_fees
from mgnode.protocol.scheduling.bidder import Strategy
from mgnode.protocol.scheduling.counterfactual import never_traded
from mgnode.protocol.scheduling.scheduler import Scheduler

FEWEST_PLAN_ROUNDS = 25  # with no time for these, a plan is not begun
MOST_PLAN_ROUNDS = 2000


class Proposal:
    """It begins as the site's own plan. `held` are the contracts on the lines that the attempt leaves out."""

    def __init__(self, scheduler: Scheduler, slot: int, held: Mapping[str, Deal]) -> None:
        self._scheduler, self._bidder, self._slot, self._held = scheduler, scheduler.bidder, slot, held
        self.strategy = self._bidder.for_trading(scheduler.basis(slot), held)

    @property
    def plant(self) -> Plant:
        """By what the site knows now, which may be more than when the attempt began."""
        return self._bidder.plant(self._scheduler.basis(self._slot), self.strategy.guidance)

    def baseline(self, held: Mapping[str, Deal]) -> Plant:
        """The plant as the site would run it with only the `held` trades."""
        basis = self._scheduler.basis(self._slot)
        return self._bidder.plant(basis, self._bidder.switched_as_alone(basis, self.strategy, held).guidance)

    def sign(self, deals: Mapping[str, Deal]) -> None:
        self._bidder.agree(self._scheduler.basis(self._slot), dict(deals), self.strategy)

    def plan_and_clear(
        self, agent: Agent, rounds: float, warm: bool, clear: Callable[[], Dialogue[Outcome]]
    ) -> Dialogue[Outcome]:
        """Plan in at most `rounds` rounds, `clear` the slot by that plan, and pay for units that run for others.

        If the plan fails, each site bids by its own. If the gains cannot pay for the units, the slot is cleared again
        with each unit as its own site would switch it. With `warm`, the rounds start from the plan's prices.
        """
        units = yield from self._plan(agent, min(rounds, MOST_PLAN_ROUNDS), warm)
        outcome = yield from clear()
        if not units:
            return outcome
        fees = yield from agree_on_fees(agent, *self._gains(outcome))
        if fees is None:
            self._follow(
                agent, self._bidder.switched_as_alone(self._scheduler.basis(self._slot), self.strategy, self._held)
            )
            agent.begin_binding_rounds()
            return (yield from clear())
        return replace(outcome, deals={peer: d._replace(fee=fees.get(peer, 0.0)) for peer, d in outcome.deals.items()})

    def _plan(self, agent: Agent, rounds: float, warm: bool) -> Dialogue[int]:
        """Returns the number of units in the group that the plan has switched on or off."""
        if rounds < FEWEST_PLAN_ROUNDS or not (horizon := joint_horizon(agent.problem.terms, self._slot, agent.group)):
            return 0
        model = self._bidder.joint_model(self._scheduler.basis(self._slot), horizon, self._held)
        plan, units = yield from plan_jointly(agent, model, agent.problem.lines, rounds)
        agent.begin_binding_rounds()
        if plan:
            self._follow(agent, Strategy(plan.guidance, plan))
        if plan and warm:  # with units, a plan's prices include their no-load fuel, and the slot's do not
            agent.hint, agent.hint_is_planned = float(plan.prices[0]), not units
        return units

    def _follow(self, agent: Agent, strategy: Strategy) -> None:
        self.strategy = self._bidder.keeping_promises(self._scheduler.basis(self._slot), strategy)
        agent.problem = replace(agent.problem, plant=self.plant)

    def _gains(self, outcome: Outcome) -> tuple[float, float]:
        """Per hour and before fees: the site's gain against never having traded, and against not trading now.

        The second overstates it for a unit that has stopped for the group. That unit would need a start in every slot,
        and within its minimum down time any price at all would seem a gain.
        """
        site, held, basis = self._scheduler.site, self._held, self._scheduler.basis(self._slot)
        deals = {peer: deal._replace(price=site.terms.clamp(deal.price)) for peer, deal in outcome.deals.items()}
        trading = settle(site.terms, self.plant, site.lines, {**held, **deals}).objective
        without = settle(site.terms, self.baseline(held), site.lines, held)
        fair = never_traded(site, basis, self.strategy.guidance, held, without)
        return fair.objective - trading, without.objective - trading
