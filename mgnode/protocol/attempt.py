"""One attempt at one slot: roll call, rounds, then signing. It goes forward or ends; it never goes back."""

from collections.abc import Callable
from typing import Literal

from mgnode.market.local import LocalProblem
from mgnode.market.settlement import Deal, objection
from mgnode.pricing.dialogue import Agent, NoAgreementError, Outcome
from mgnode.pricing.group import group_of
from mgnode.protocol.agenda import Agenda, agenda_of
from mgnode.protocol.context import Context
from mgnode.protocol.contract import draft
from mgnode.protocol.effects import Event, EventKind
from mgnode.protocol.messages import Message, Roster
from mgnode.protocol.negotiation import negotiate
from mgnode.protocol.records import Agreement
from mgnode.protocol.rollcall import RollCall, Wave
from mgnode.protocol.rounds import Rounds

# roll_call → rounds → storing → signed. A site with nobody to call on goes from roll_call to signed.
# Any stage before `storing` ends in NoAgreementError instead, and a write that fails leads to `unsigned`.
Stage = Literal["roll_call", "rounds", "storing", "signed", "unsigned"]


class Attempt:
    def __init__(
        self, context: Context, slot: int, wave: Wave, parent: str | None, send: Callable[[str, Message], None]
    ) -> None:
        self._context, self._slot, self.wave = context, slot, wave
        self.stage: Stage = "roll_call"
        self.agreement: Agreement | None = None
        self.expected: dict[str, Deal] = {}  # the slot's contracts on all lines, if the neighbors sign too
        self.partners: list[str] = []
        self.agenda: Agenda | None = None  # set as the rounds begin
        self.rounds = Rounds(slot, wave.attempt, send)
        self.roll_call = RollCall(context, slot, wave, parent, send)

    def gone(self, peer: str) -> None:
        if self.stage == "roll_call" and not self.roll_call.roster:
            self.roll_call.gone(peer)
        self.rounds.gone.add(peer)

    def advance(self) -> None:
        if self.stage == "roll_call" and self.roll_call.roster:
            self._begin(self.roll_call.roster)
        if self.stage == "rounds" and (outcome := self.rounds.run()):
            self._sign(outcome)

    def _held(self) -> dict[str, Deal]:
        return {
            peer: deal for peer, deal in self._context.contracts.deals(self._slot).items() if peer not in self.partners
        }

    def _begin(self, roster: Roster) -> None:
        context, site = self._context, self._context.site
        if roster.caller not in dict(roster.links):
            raise NoAgreementError("the roster lacks its caller")
        group = group_of(roster.links, roster.caller)
        if site.name not in group.index or not self.roll_call.present.issuperset(group.neighbors[site.name]):
            raise NoAgreementError("the roster does not match the roll call")
        if not site.features.issuperset(roster.features):
            raise NoAgreementError("the roster names a feature that this site lacks")
        self.partners = group.neighbors[site.name]
        self.expected = self._held()
        if not self.partners:
            self.stage = "signed"
            return
        plant = context.planner.inputs(self._slot, context.now.wall).plant
        lines = {peer: site.lines[peer] for peer in self.partners}
        problem = LocalProblem(site.terms, plant, lines, sum(deal.flow for deal in self.expected.values()))
        last = context.planner.before(self._slot)
        agent = Agent(site.name, group, problem, last.settlement.price if last and last.deals else None)
        self.agenda = agenda_of(site.terms, roster, group)
        self.rounds.begin(agent, negotiate(context, self._slot, agent, self.agenda))
        self.stage = "rounds"
        names = ", ".join(sorted(group.sites)) if len(group.sites) <= 8 else f"{len(group.sites)} sites"
        self._note("rounds", f"attempt {self.wave.attempt} begins among {names}")

    def _sign(self, outcome: Outcome) -> None:
        context, site, agent, attempt = self._context, self._context.site, self.rounds.agent, self.wave.attempt
        terms = site.terms
        assert agent and self.agenda
        drafts = {}
        for peer, (flow, price, fee) in outcome.deals.items():
            if not (abs(flow) < 1e15 and abs(fee) < 1e15):
                raise NoAgreementError(f"refused to sign: {peer} asks for a power or a fee out of all range")
            drafts[peer] = draft(
                terms, self._slot, attempt, site.name, peer, site.lines[peer], Deal(flow, terms.clamp(price), fee)
            )
        # Judge the very digits to be signed, by what the site knows now, which may be more than when it began.
        proposed = {peer: contract.deal(site.name) for peer, contract in drafts.items()}
        plant, held = context.planner.inputs(self._slot, context.now.wall).plant, self._held()
        if reason := objection(terms, plant, site.lines, held, proposed):
            raise NoAgreementError(f"refused to sign: {reason}")
        self.expected |= proposed
        sites = tuple(agent.group.sites)
        rule, price, gap = self.agenda.rule, terms.clamp(outcome.price), outcome.gap
        self.agreement = Agreement(
            self._slot, attempt, rule, sites, agent.round, price, gap, plant, held, (*agent.trace,)
        )
        self.stage = "storing"
        self._note("agreed", f"attempt {attempt} reaches consensus in round {agent.round}")
        context.contracts.sign(context.now, self.agreement, drafts, self._stored)

    def _stored(self, safely: bool) -> None:
        self.stage = "signed" if safely else "unsigned"

    def _note(self, kind: EventKind, text: str) -> None:
        self._context.effects.append(Event(kind, text, self._slot))
