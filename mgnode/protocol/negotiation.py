"""The dialogue that an attempt runs between its roll call and its signatures, stage by stage.

Every site of the group must go through the same stages. So whether a stage runs may depend on the agenda, the terms
and what earlier stages pooled, and never on what only this site knows.
"""

from mgnode.pricing import lowest
from mgnode.pricing.dialogue import Agent, Dialogue, Outcome
from mgnode.pricing.rules import RULES
from mgnode.protocol.agenda import Agenda
from mgnode.protocol.context import Context
from mgnode.protocol.features import Feature


def negotiate(context: Context, slot: int, agent: Agent, agenda: Agenda) -> Dialogue[Outcome]:
    agent.legacy, agent.attempt = Feature.PRICES not in agenda.features, agenda.attempt
    if agenda.preview:
        outcome = yield from context.planner.previews.alongside(context.site, slot, agent)
    else:
        outcome = yield from RULES[agenda.rule](agent)
    if not agent.legacy:
        outcome = yield from lowest.lower(agent, outcome)
    return outcome
