"""One slot's attempts, from its opening to its gate: when to call, whose call to join, and when to try again.

`phases.py` has the table of transitions. Each phase has a handler here, which makes at most one of them.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from mgnode.pricing.dialogue import NoAgreementError
from mgnode.protocol.context import Context
from mgnode.protocol.effects import Event
from mgnode.protocol.messages import Answer, Call, Leave, Message, Roster, Settled, Signature, Step
from mgnode.protocol.records import Effort
from mgnode.protocol.slot import timing
from mgnode.protocol.slot.attempt import Attempt
from mgnode.protocol.slot.calls import Calls
from mgnode.protocol.slot.conclusion import Conclusion
from mgnode.protocol.slot.phases import NEGOTIATING, TRANSITIONS, Phase, Trigger
from mgnode.protocol.slot.rollcall import Wave
from mgnode.protocol.slot.setbacks import Setbacks

SlotMessage = Call | Answer | Roster | Leave | Step | Settled


class Clearing:
    def __init__(self, context: Context, slot: int) -> None:
        self._context, self.slot = context, slot
        self.phase = Phase.WAITING  # only `_move` changes it
        self.attempt: Attempt | None = None  # set in the phases roll_call, rounds and storing, and in no other
        self.last: Attempt | None = None  # the latest that the site signed, or ended alone; always set while confirming
        self.negotiated: Attempt | None = None  # the latest that got as far as rounds
        self.conclusion = Conclusion(context, slot)
        self.wanted = False  # a neighbor or the ledger has come back since the last attempt began
        self.effort = Effort()  # over all of the slot's attempts
        self.deadline = math.inf  # on the steady clock; until then, only an input can give `advance` something to do
        self._calls, self._setbacks = Calls(context, slot, self._send), Setbacks(context)
        self._moves = self._messages = 0  # transitions made, and messages sent
        self._began = math.inf  # the slot's first roll call, on the steady clock

    @property
    def settled(self) -> bool:
        return self.phase == Phase.SETTLED and not self._calls.waiting

    def _move(self, trigger: Trigger) -> None:
        self.phase = TRANSITIONS[self.phase][trigger]
        self._moves += 1

    def _send(self, peer: str, message: Message) -> None:
        self._messages += 1
        self._context.neighbors[peer].link.send(message)

    # Inputs. `advance` must follow them.

    def receive(self, peer: str, message: SlotMessage) -> None:
        if isinstance(message, Settled):
            self.conclusion.heard(peer, message)
        else:
            self._try(partial(self._receive, peer, message))

    def _receive(self, peer: str, message: Call | Answer | Roster | Leave | Step) -> None:
        attempt = self.attempt if self.phase in NEGOTIATING else None
        if isinstance(message, Step):
            if attempt and peer in attempt.roll_call.present:
                attempt.hold(peer, message)
            return
        wave = Wave(message.attempt, message.caller)
        if isinstance(message, Leave):
            if self._calls.waiting.get(peer) == wave:
                del self._calls.waiting[peer]
            if attempt and attempt.wave == wave:
                attempt.gone(peer)
        elif attempt and attempt.wave == wave and self.phase == Phase.ROLL_CALL:
            if not attempt.heard(peer, message):
                self._send(peer, Leave(self.slot, *wave))
                self.wanted |= self._calls.invites(peer)  # it is too late for this roll call, so it gets the next
        elif isinstance(message, Call):
            self._called(peer, wave, attempt)

    def _called(self, peer: str, wave: Wave, attempt: Attempt | None) -> None:
        if attempt and peer in attempt.roll_call.waiting and attempt.wave.outranks(wave):
            return  # our call is on its way to it
        kept = self._calls.hear(peer, wave)
        if attempt and kept:  # it has moved on, which matters only once a step from it is due
            attempt.rounds.gone.add(peer)
        elif attempt:
            attempt.gone(peer)

    def defer(self, peer: str, message: Signature) -> bool:
        """Keep a neighbor's signature for later if this site may yet sign the same attempt."""
        attempt = self.attempt
        if not attempt or attempt.wave.attempt != message.contract.attempt or peer not in attempt.partners:
            return False
        attempt.early[peer] = message
        return True

    def lost(self, peer: str) -> None:
        self._calls.waiting.pop(peer, None)
        if self.last:
            self.last.lost.add(peer)
        if self.attempt:
            self.attempt.lost.add(peer)
            self._try(partial(self.attempt.gone, peer))

    def suspended(self, peer: str) -> None:
        """A neighbor that suspends the line leaves the attempt by itself, which counts as any other failure."""
        ours = self._context.neighbors[peer].conduct.reason
        if ours and self.attempt and self.phase in NEGOTIATING and peer in self.attempt.lines:
            self._abandon(f"the line to {peer} is suspended")

    def withdraw(self, reason: str) -> None:
        if self.phase in NEGOTIATING:
            self._abandon(reason)
        self._calls.decline(*self._calls.waiting)

    def advance(self) -> bool:
        """Do whatever can be done now. True if the schedule may need to follow."""
        context, moves, first = self._context, -1, self._moves
        while moves != self._moves:
            moves = self._moves
            closed = context.now.wall >= context.calendar.closes(self.slot)
            if closed or context.writes.error:
                self.withdraw("the ledger cannot be written" if context.writes.error else "the gate has closed")
            if closed and Trigger.GATE in TRANSITIONS[self.phase]:
                self._move(Trigger.GATE)
            elif handler := HANDLERS.get(self.phase):
                self._try(partial(handler, self))
        self.deadline = self._next_deadline()
        return self._moves != first or not self.attempt

    def reschedule(self) -> None:
        """Let the schedule follow, unless signatures are about to arrive."""
        if self.phase == Phase.CONFIRMING:
            return
        last = self.last
        price = last.agreement.price if last and last.agreement and not self.attempt and last.holds() else None
        self._context.scheduler.reschedule(
            self.slot, self._context.now.wall, price, self.effort if self.effort.method else None
        )

    # The phases.

    def _waiting(self) -> None:
        if not self._may_call():
            self._move(Trigger.TOO_LATE)
        else:
            self._join(wanted=self._context.now.steady >= self._setbacks.retry_at)

    def _roll_call(self) -> None:
        assert self.attempt
        if not (roster := self.attempt.roll_call.roster):
            if not self._join():
                self.attempt.check_time()
        elif self.attempt.begin(roster):
            self.negotiated = self.attempt
            self._move(Trigger.ROSTER)
        else:
            self.last = self.attempt
            self._end(Trigger.ALONE)

    def _rounds(self) -> None:
        assert self.attempt
        if outcome := self.attempt.rounds.run():
            self.attempt.sign(outcome)
            self._move(Trigger.CONSENSUS)
        else:
            self.attempt.check_time()

    def _storing(self) -> None:
        assert self.attempt
        if self.attempt.stored:
            self._messages += len(self.attempt.partners)
            self.last = self.attempt
            self._end(Trigger.STORED)
        elif self.attempt.stored is False:
            self._end(Trigger.FAILURE)
            self._setbacks.pause()

    def _confirming(self) -> None:
        assert self.last
        if self.last.awaits_signatures():
            return
        self.effort = replace(self.effort, seconds=self._context.now.steady - self._began)
        if unsigned := self.last.unsigned():
            self._setbacks.failed(self.last, unsigned, NoAgreementError("signatures are missing"))
            self._setbacks.pause()
            self._move(Trigger.FAILURE)
        else:
            self._setbacks.confirmed(self.last)
            self._move(Trigger.CONFIRMED)

    def _settled(self) -> None:
        if self.last and not self.wanted and self.last.holds():
            self._setbacks.held()
            self.conclusion.settled(self.last)
        elif self._may_call():
            if not self.wanted:
                self._setbacks.pause()
            self._move(Trigger.CHANGE)
            return
        self._join()

    # What the phases share.

    def _may_call(self) -> bool:
        """Close to the gate, only a site whose contracts did not come about as signed still calls."""
        if not timing.is_late(self._context, self.slot):
            return True
        contracts, last = self._context.contracts, self.last
        if last:
            return contracts.deals(self.slot) != last.expected
        return timing.half_bound(contracts.entries(self.slot).values())  # it has restarted

    def _join(self, *, wanted: bool = False) -> bool:
        """Take a call or make one, if it is time to. True if so."""
        context, calls, now, before = self._context, self._calls, self._context.now, self.attempt
        if not (chosen := calls.choose(before.wave if before else None, wanted=wanted)):
            return False
        wave, parent = chosen
        if not before:
            self._setbacks.began()
            context.effects.append(Event("roll_call", f"roll call for attempt {wave.attempt}", self.slot))
        self._began, self.wanted = min(self._began, now.steady), False
        invited, answered = list(filter(calls.invites, context.neighbors)), calls.take_up_to(wave)
        self.attempt = Attempt(context, self.slot, wave, parent, invited, self._setbacks.exhausted, self._send, before)
        self._move(Trigger.CALL)
        for peer, theirs in answered.items():
            if peer != parent and theirs == wave:
                self.attempt.heard(peer, Call(self.slot, *wave))
        return True

    def _try(self, action: Callable[[], None]) -> None:
        try:
            action()
        except NoAgreementError as error:
            if attempt := self.attempt:
                self._abandon(str(error))
                self._setbacks.failed(attempt, attempt.lines, error)

    def _abandon(self, reason: str) -> None:
        attempt = self.attempt
        assert attempt
        for peer in attempt.lines:
            self._send(peer, Leave(self.slot, *attempt.wave))
        self._context.effects.append(
            Event("attempt_failed", f"attempt {attempt.wave.attempt} ends: {reason}", self.slot)
        )
        self._end(Trigger.FAILURE)
        self._setbacks.pause()

    def _end(self, trigger: Trigger) -> None:
        attempt, self.attempt = self.attempt, None
        assert attempt
        self._calls.ended = attempt.wave.attempt
        self.effort = replace(attempt.added_to(self.effort), messages=self._messages)
        self._move(trigger)
        for peer, message in attempt.early.items():
            self._context.contracts.countersigned(peer, message)

    def _next_deadline(self) -> float:
        moments = [self.attempt.deadline] if self.attempt else []
        if self.phase != Phase.ROUNDS:
            moments += [self._setbacks.retry_at, *self._calls.moments()]
        if self.last and self.phase == Phase.CONFIRMING:
            moments.append(self.last.deadline)
        return min((moment for moment in moments if moment > self._context.now.steady), default=math.inf)


HANDLERS: dict[Phase, Callable[[Clearing], None]] = {
    Phase.WAITING: Clearing._waiting,
    Phase.ROLL_CALL: Clearing._roll_call,
    Phase.ROUNDS: Clearing._rounds,
    Phase.STORING: Clearing._storing,
    Phase.CONFIRMING: Clearing._confirming,
    Phase.SETTLED: Clearing._settled,
}
