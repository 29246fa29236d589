"""The dialogue that an attempt runs between its roll call and its signatures, stage by stage.

Every site of the group must go through the same stages. So whether a stage runs may depend on the agenda, the terms
and what earlier stages pooled, and never on what only this site knows.
"""

from mgnode.pricing import lowest
from mgnode.pricing.dialogue import Agent, Dialogue, Outcome
from mgnode.pricing.rules import RULES
from mgnode.protocol.context import Context
from mgnode.protocol.features import Feature
from mgnode.protocol.slot.agenda import Agenda
from mgnode.protocol.slot.proposal import Proposal


def negotiate(
    context: Context, slot: int, agent: Agent, agenda: Agenda, proposal: Proposal, *, warm: bool
) -> Dialogue[Outcome]:
    """Without `warm`, the binding rounds ignore the plan's prices, as a search from there has run out of rounds."""
    agent.legacy, agent.attempt = Feature.PRICES not in agenda.features, agenda.attempt

    def clear() -> Dialogue[Outcome]:
        if agenda.preview:
            outcome = yield from context.scheduler.previews.alongside(context.site, slot, agent)
        else:
            outcome = yield from RULES[agenda.rule](agent)
        return outcome if agent.legacy else (yield from lowest.lower(agent, outcome))

    # From a plan's prices the binding rounds are few, so it is worth half the time even when that is short.
    rounds = max(agenda.spare_rounds, agenda.affordable_rounds / 2)
    return proposal.plan_and_clear(agent, rounds, warm, clear) if agenda.plan else clear()
