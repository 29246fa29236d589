"""One slot's attempts, from its opening to its gate: when to call, whose call to join, and when to try again."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from mgnode.market.assets import Plant
from mgnode.pricing.dialogue import NoAgreementError
from mgnode.protocol.attempt import Attempt
from mgnode.protocol.context import Context
from mgnode.protocol.effects import Event
from mgnode.protocol.messages import Answer, Call, Leave, Message, Roster, Signature, Step
from mgnode.protocol.records import Effort
from mgnode.protocol.rollcall import Wave

LAST_ATTEMPT = 2**31 - 1
LONGEST_PAUSE = 6  # timeouts between attempts that keep failing


class Clearing:
    def __init__(self, context: Context, slot: int) -> None:
        self._context, self.slot = context, slot
        self.wanted = True  # something has changed since the last attempt began
        self.attempt: Attempt | None = None  # the one under way
        self.last: Attempt | None = None  # the latest that this site signed
        self.effort = Effort()
        self.deadline = math.inf
        # No attempt up to this number is ever joined again, so the site never signs twice under one number.
        self._spent = max((attempt for _, attempt in context.contracts.entries(slot)), default=0)
        self._calls: dict[str, Wave] = {}  # neighbors that wait for our answer
        self._early: dict[str, Signature] = {}  # signatures that came while we might still sign the same attempt
        self._plant: Plant | None = None  # as the last attempt found it
        self._awaited: set[str] = set()  # neighbors whose signatures are due
        self._patience = self._retry_at = -math.inf
        self._tries = self._messages = 0
        self._began: float | None = None

    @property
    def settled(self) -> bool:
        return not (self.attempt or self.wanted or self._calls or self._awaited)

    @property
    def complete(self) -> bool:
        """Settled, with no site missing anywhere in the market."""
        return bool(self.settled and self.last and self.last.roll_call.roster and self.last.roll_call.roster.complete)

    def _send(self, peer: str, message: Message) -> None:
        self._messages += 1
        self._context.neighbors[peer].link.send(message)

    def receive(self, peer: str, message: Call | Answer | Roster | Leave | Step) -> None:
        self._try(partial(self._receive, peer, message))

    def _receive(self, peer: str, message: Call | Answer | Roster | Leave | Step) -> None:
        attempt = self.attempt
        if isinstance(message, Step):
            if attempt and peer in attempt.roll_call.present and attempt.stage in ("roll_call", "rounds"):
                attempt.rounds.hold(peer, message)
            return
        wave = Wave(message.attempt, message.caller)
        if isinstance(message, Leave):
            if self._calls.get(peer) == wave:
                del self._calls[peer]
            if attempt and attempt.wave == wave:
                attempt.gone(peer)
        elif attempt and attempt.wave == wave and attempt.stage == "roll_call":
            if isinstance(message, Roster):
                attempt.roll_call.announced(peer, message)
            elif peer in attempt.roll_call.waiting:
                attempt.roll_call.heard(peer, message)
            else:  # it is too late for this roll call, so it gets the next
                self._send(peer, Leave(self.slot, *wave))
                self.wanted = True
        elif isinstance(message, Call):
            self._called(peer, wave)

    def _called(self, peer: str, wave: Wave) -> None:
        attempt = self.attempt
        if not self._context.neighbors[peer].usable or self._context.writes.error:
            self._send(peer, Leave(self.slot, *wave))
        elif not (attempt and peer in attempt.roll_call.waiting and attempt.wave.outranks(wave)):  # else ours will do
            self._calls[peer] = wave
            if attempt:
                attempt.rounds.gone.add(peer)

    def defer(self, peer: str, message: Signature) -> bool:
        """Keep a neighbor's signature for later if this site may yet sign the same attempt."""
        attempt = self.attempt
        if not attempt or attempt.wave.attempt != message.contract.attempt or peer not in attempt.partners:
            return False
        self._early[peer] = message
        return True

    def lost(self, peer: str) -> None:
        self._calls.pop(peer, None)
        self._awaited.discard(peer)
        if self.attempt:
            self._try(partial(self.attempt.gone, peer))

    def _try(self, action: Callable[[], None]) -> None:
        try:
            action()
        except NoAgreementError as error:
            self._abandon(str(error))

    def advance(self) -> bool:
        """Do whatever can be done now. True if the schedule may need to follow."""
        context = self._context
        now, stirred = context.now, False
        while True:
            spent = self._spent
            if now.wall >= context.calendar.closes(self.slot) or context.writes.error:
                self.withdraw("the ledger cannot be written" if context.writes.error else "the gate has closed")
            elif self.attempt and self.attempt.roll_call.roster:
                self._try(self.attempt.advance)
            else:
                self._try(self._answer_the_roll)
            if self.attempt and self.attempt.stage in ("signed", "unsigned"):
                self._finish(self.attempt)
            if self._spent == spent:
                break
            stirred = True
        if self.deadline <= now.steady or not self.attempt:
            waits = (self._ready_at(), self._retry_at, self._patience if self._awaited else math.inf)
            self.deadline = min((moment for moment in waits if moment > now.steady), default=math.inf)
        return stirred or not self.attempt

    def _ready_at(self) -> float:
        return max((neighbor.awaited_until for neighbor in self._context.neighbors.values()), default=-math.inf)

    def _answer_the_roll(self) -> None:
        context, now = self._context, self._context.now
        self._review()
        if now.steady < self._ready_at() or now.wall < context.calendar.opens(self.slot):
            return
        peer = min(self._calls, key=lambda p: (-self._calls[p].attempt, self._calls[p].caller), default=None)
        if peer and self._calls[peer].attempt > self._spent:
            if not self.attempt or self._calls[peer].outranks(self.attempt.wave):
                self._join(self._calls[peer], peer)
        elif (
            not self.attempt and self._spent < LAST_ATTEMPT and (peer or (self.wanted and now.steady >= self._retry_at))
        ):
            self._join(Wave(self._spent + 1, context.site.name), None)
        if self.attempt:
            self.attempt.advance()

    def _join(self, wave: Wave, parent: str | None) -> None:
        context = self._context
        if not self.attempt:
            self._tries += 1
            context.effects.append(Event("roll_call", f"roll call for attempt {wave.attempt}", self.slot))
        self._began = context.now.steady if self._began is None else self._began
        self._plant = context.planner.inputs(self.slot, context.now.wall).plant
        calls, self._calls, self.wanted, self._awaited = self._calls, {}, False, set()
        self.attempt = Attempt(context, self.slot, wave, parent, self._send)
        for peer, theirs in calls.items():
            if theirs == wave and peer != parent:
                self.attempt.roll_call.heard(peer, Call(self.slot, *wave))

    def _review(self) -> None:
        """Want another attempt if the last one's result did not come about, or no longer fits the inputs."""
        context, last = self._context, self.last
        if self.attempt or not last:
            return
        if self._awaited:
            entries, late = context.contracts.entries(self.slot), context.now.steady >= self._patience
            self._awaited = {
                p for p in self._awaited if not late and entries[p, last.wave.attempt].state == "unconfirmed"
            }
            if self._awaited:
                return
            self.effort = replace(self.effort, seconds=context.now.steady - (self._began or 0.0))
        if self.wanted:
            return
        if self._holds(last):
            self._tries = 0
        else:
            self._want_soon()

    def _holds(self, attempt: Attempt) -> bool:
        contracts, number = self._context.contracts, attempt.wave.attempt
        return (
            self._plant == self._context.planner.inputs(self.slot, self._context.now.wall).plant
            and contracts.deals(self.slot) == attempt.expected
            and all(contracts.entries(self.slot)[peer, number].countersignature for peer in attempt.partners)
        )

    def _want_soon(self) -> None:
        """At once the first time, then ever later."""
        timeout = self._context.site.terms.timeout
        pause = min(2.0 ** (min(self._tries, 16) - 7), LONGEST_PAUSE) * timeout if self._tries > 1 else 0.0
        self.wanted, self._retry_at = True, self._context.now.steady + pause

    def withdraw(self, reason: str) -> None:
        if self.attempt and self.attempt.stage in ("roll_call", "rounds"):
            self._abandon(reason)
        for peer, wave in self._calls.items():
            self._send(peer, Leave(self.slot, *wave))
        self._calls, self._awaited = {}, set()

    def _abandon(self, reason: str) -> None:
        if not (attempt := self.attempt):
            return
        for peer in sorted(attempt.roll_call.present | attempt.roll_call.waiting):
            self._send(peer, Leave(self.slot, *attempt.wave))
        self._context.effects.append(
            Event("attempt_failed", f"attempt {attempt.wave.attempt} ends: {reason}", self.slot)
        )
        self._end(attempt)
        self._want_soon()

    def _finish(self, attempt: Attempt) -> None:
        if attempt.stage == "signed":
            self.last, self._awaited = attempt, set(attempt.partners)
            self._patience = self._context.now.steady + self._context.site.terms.timeout
            self._messages += len(attempt.partners)
            if agreement := attempt.agreement:
                self.effort = replace(self.effort, gap=agreement.gap / len(agreement.sites))
        else:
            self._want_soon()
        self._end(attempt)

    def _end(self, attempt: Attempt) -> None:
        self.attempt, self._spent = None, attempt.wave.attempt
        if (agent := attempt.rounds.agent) and attempt.agenda:
            self.effort = replace(self.effort, method=attempt.agenda.rule, rounds=max(self.effort.rounds, agent.round))
        self.effort = replace(self.effort, messages=self._messages)
        early, self._early = self._early, {}
        for peer, message in early.items():
            self._context.contracts.countersigned(peer, message)

    def plan(self) -> None:
        """Let the schedule follow, unless signatures are about to arrive."""
        if self._awaited:
            return
        last = self.last
        price = last.agreement.price if last and last.agreement and not self.attempt and self._holds(last) else None
        self._context.planner.plan(
            self.slot, self._context.now.wall, price, self.effort if self.effort.method else None
        )
