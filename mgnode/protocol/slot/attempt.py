"""One attempt at one slot: roll call, rounds, then signing. `Clearing` takes it from each to the next."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace

from mgnode.market.local import LocalProblem
from mgnode.market.settlement import Deal, objection
from mgnode.pricing.dialogue import Agent, NoAgreementError, Outcome
from mgnode.pricing.group import group_of
from mgnode.protocol.context import Context
from mgnode.protocol.contract import draft
from mgnode.protocol.effects import Event, EventKind
from mgnode.protocol.messages import Answer, Call, Message, Roster, Signature, Step
from mgnode.protocol.records import Agreement, Effort
from mgnode.protocol.slot.agenda import Agenda, agenda_of
from mgnode.protocol.slot.negotiation import negotiate
from mgnode.protocol.slot.proposal import Proposal
from mgnode.protocol.slot.rollcall import RollCall, Wave
from mgnode.protocol.slot.rounds import Rounds
from mgnode.protocol.slot.watchdog import Watchdog


class Attempt:
    def __init__(
        self,
        context: Context,
        slot: int,
        wave: Wave,
        parent: str | None,
        invited: Collection[str],
        exhausted: int,
        send: Callable[[str, Message], None],
        outranked: "Attempt | None",
    ) -> None:
        """`exhausted` counts the slot's attempts that ran out of rounds here.

        `outranked` is the roll call that this one replaces. Its time runs on, so endless calls cannot buy more.
        """
        self._context, self._slot, self.wave, self._exhausted = context, slot, wave, exhausted
        self._watchdog: Watchdog = outranked._watchdog if outranked else Watchdog(context, slot)
        self._basis = context.scheduler.basis(slot)  # the inputs as the attempt found them
        self.rounds = Rounds(slot, wave.attempt, send)
        self.roll_call = RollCall(context, slot, wave, parent, invited, exhausted, send)
        self.lost: set[str] = set()  # neighbors whose session has ended since the roll call began
        # Set by `begin`:
        self.partners: list[str] = []  # the neighbors in the group
        self.agenda: Agenda | None = None  # None if there are no partners
        self._proposal: Proposal | None = None  # likewise
        self.expected: dict[str, Deal] = {}  # the contracts on all lines; `sign` adds those that the partners owe
        self.early: dict[str, Signature] = {}  # partners' signatures, kept for as long as the site may still sign
        # Set by `sign`:
        self.agreement: Agreement | None = None
        self.stored: bool | None = None  # whether the signatures reached the disk; None until that is known

    @property
    def lines(self) -> list[str]:
        """The neighbors that are in the attempt, or have been asked in."""
        return sorted(self.roll_call.present | self.roll_call.waiting)

    @property
    def complete(self) -> bool:
        return bool(self.roll_call.roster and self.roll_call.roster.complete)

    @property
    def has_alternative(self) -> bool:
        """Whether, if this attempt runs out of rounds, the next one would take another rule or another start."""
        terms, agent, agenda = self._context.site.terms, self.rounds.agent, self.agenda
        warm = bool(agenda and agenda.rule == "ellipsoid" and terms.warm_start and agent and agent.hint is not None)
        return not self._exhausted and (warm or bool(agenda and agenda.other_rule))

    @property
    def deadline(self) -> float:
        return math.inf if self.agreement and not self.stored else self._watchdog.deadline

    def check_time(self) -> None:
        agent = self.rounds.agent
        self._watchdog.check(agent.plan_rounds + agent.round if agent else 0)

    def heard(self, peer: str, message: Call | Answer | Roster) -> bool:
        """Take a message of this roll call. False if the sender was not asked, or has answered before."""
        if isinstance(message, Roster):
            self.roll_call.announced(peer, message)
        elif peer in self.roll_call.waiting:
            self.roll_call.heard(peer, message)
        else:
            return False
        return True

    def hold(self, peer: str, step: Step) -> None:
        if self.rounds.hold(peer, step):
            self._watchdog.progress()

    def gone(self, peer: str) -> None:
        if not self.roll_call.roster:
            self.roll_call.gone(peer)
        self.rounds.gone.add(peer)

    def _held(self) -> dict[str, Deal]:
        return {
            peer: deal for peer, deal in self._context.contracts.deals(self._slot).items() if peer not in self.partners
        }

    def begin(self, roster: Roster) -> bool:
        """Start the rounds. False if there is nobody to hold them with."""
        context, site = self._context, self._context.site
        if roster.caller not in dict(roster.links):
            raise NoAgreementError("the roster lacks its caller")
        group = group_of(roster.links, roster.caller)
        # Both ends must list each line. A caller that could leave one out would choose who competes with it.
        if site.name not in group.index or self.roll_call.present != set(group.neighbors[site.name]):
            raise NoAgreementError("the roster does not match the roll call")
        if not site.features.issuperset(roster.features):
            raise NoAgreementError("the roster names a feature that this site lacks")
        self.partners = group.neighbors[site.name]
        self.expected = self._held()
        if not self.partners:
            return False
        proposal = self._proposal = Proposal(context.scheduler, self._slot, self._held())
        lines = {peer: site.lines[peer] for peer in self.partners}
        problem = LocalProblem(site.terms, proposal.plant, lines, sum(deal.flow for deal in self.expected.values()))
        last = context.scheduler.before(self._slot)
        hint = last.settlement.price if last and last.deals and not self._exhausted else None
        agent = Agent(site.name, group, problem, hint)
        self.agenda = agenda_of(site.terms, roster, group)
        context.slow_link = self.agenda.slow_link
        self.rounds.begin(agent, negotiate(context, self._slot, agent, self.agenda, proposal, warm=not self._exhausted))
        self._watchdog.rounds_begin(self.agenda, whole_market=roster.complete and len(group.sites) == 2)
        names = ", ".join(sorted(group.sites)) if len(group.sites) <= 8 else f"{len(group.sites)} sites"
        self._note("rounds", f"attempt {self.wave.attempt} begins among {names}")
        return True

    def sign(self, outcome: Outcome) -> None:
        context, site, agent, attempt = self._context, self._context.site, self.rounds.agent, self.wave.attempt
        terms = site.terms
        assert agent and self.agenda and self._proposal
        drafts = {}
        for peer, (flow, price, fee) in outcome.deals.items():
            if not (abs(flow) < 1e15 and abs(fee) < 1e15):
                raise NoAgreementError(f"refused to sign: {peer} asks for a power or a fee out of all range")
            drafts[peer] = draft(
                terms, self._slot, attempt, site.name, peer, site.lines[peer], Deal(flow, terms.clamp(price), fee)
            )
        # Judge the very digits to be signed, by what the site knows now, which may be more than when it began.
        proposed = {peer: contract.deal(site.name) for peer, contract in drafts.items()}
        plant, held = self._proposal.plant, self._held()
        baseline = other if (other := self._proposal.baseline(held)) != plant else None
        if reason := objection(terms, plant, site.lines, held, proposed, baseline):
            raise NoAgreementError(f"refused to sign: {reason}")
        self.expected |= proposed
        self._proposal.sign(self.expected)
        sites = tuple(agent.group.sites)
        rule, price, gap = self.agenda.rule, terms.clamp(outcome.price), outcome.gap
        self.agreement = Agreement(
            self._slot, attempt, rule, sites, agent.round, price, gap, plant, held, (*agent.trace,), baseline
        )
        context.attempt_seconds = self._watchdog.elapsed
        self._note("agreed", f"attempt {attempt} reaches consensus in round {agent.round}")
        context.contracts.sign(context.now, self.agreement, drafts, self._stored)

    def _stored(self, safely: bool) -> None:
        self.stored = safely
        self._watchdog.signatures_due()

    def _states(self) -> dict[str, str]:
        entries = self._context.contracts.entries(self._slot)
        return {peer: entries[peer, self.wave.attempt].state for peer in self.partners}

    def awaits_signatures(self) -> bool:
        """Once stored: whether a partner that has not answered still can in time."""
        due = any(state == "unconfirmed" and peer not in self.lost for peer, state in self._states().items())
        return due and self._context.now.steady < self.deadline

    def unsigned(self) -> list[str]:
        """Once stored: the partners whose signatures are missing."""
        return [peer for peer, state in self._states().items() if state != "confirmed"]

    def holds(self) -> bool:
        """Once stored: whether its result came about, and still fits the inputs."""
        context = self._context
        return (
            self._basis == context.scheduler.basis(self._slot)
            and context.contracts.deals(self._slot) == self.expected
            and not self.unsigned()
        )

    def added_to(self, effort: Effort) -> Effort:
        if (agent := self.rounds.agent) and self.agenda:
            rounds, plan_rounds = max(effort.rounds, agent.round), max(effort.plan_rounds, agent.plan_rounds)
            effort = replace(effort, method=self.agenda.rule, rounds=rounds, plan_rounds=plan_rounds)
        if self.agreement and self.stored:
            effort = replace(effort, gap=self.agreement.gap / len(self.agreement.sites))
        return effort

    def _note(self, kind: EventKind, text: str) -> None:
        self._context.effects.append(Event(kind, text, self._slot))
