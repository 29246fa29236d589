"""A seed's own market and mix of faults. Times scale with the market's timeout, so that any market is hit hard."""

import random
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_args

from mgnode.config.document import validate
from mgnode.config.faults import FaultFile, ProtocolStep
from mgnode.config.fields import duration_text
from mgnode.config.market import MarketFile
from mgnode.lab.chaos.trial import Trial
from mgnode.lab.markets.random_assets import add_memory
from mgnode.lab.markets.random_market import random_market
from mgnode.lab.study import with_terms

START = 1780272000  # 2026-06-01T00:00Z, when a month's demand charges begin
PLANNING = 0.3  # the share of drawn markets that have assets with memory
KINDS = (
    "drop",
    "duplicate",
    "delay",
    "partition",
    "partition",
    "crash",
    "crash",
    "crash",
    "pause",
    "clock",
    "disk",
    "lie",
)


@dataclass(frozen=True)
class Recipe:
    """What all the trials of a campaign have in common."""

    market: MarketFile | None = None  # None: each seed draws its own
    folder: Path = field(default_factory=Path)
    start: int = START
    slots: int | None = None  # None: one for a given market, and up to four for a drawn one
    sites: tuple[int, int] = (2, 8)  # the fewest and the most in a drawn market
    method: str | None = None
    real: bool = False

    def trial(self, seed: int) -> Trial:
        rng = random.Random(f"chaos {seed}")
        planning = not self.market and random.Random(f"planning {seed}").random() < PLANNING
        counts = [1, 2, 2, 2, 3, 3, 4] if planning else [1] * 13 + [2, 3]
        slots = self.slots or (1 if self.market or self.real else rng.choice(counts))
        market, start = (self.market, self.start) if self.market else self._market(rng, slots, planning)
        market = with_terms(market, method=self.method)
        faults = _Faults(rng, market, slots, self.real).mix()
        if not self.real:
            simulated = _Faults(random.Random(f"wipes {seed}"), market, slots, real=False)
            faults += simulated.wipes() + simulated.legacy() + (simulated.outages() if planning else [])
        drawn = validate({"faults": faults}, FaultFile, f"seed {seed}").faults
        return Trial(market, start, slots, tuple(drawn), seed, self.folder, self.real)

    def _market(self, rng: random.Random, slots: int, planning: bool) -> tuple[MarketFile, int]:
        """A market, and the start of its first slot."""
        # Small markets show most bugs at a fraction of the cost, so they come up more often.
        data = random_market(rng, min(rng.randint(*self.sites) for _ in range(3 if planning else 2)))
        # Just long enough for faults, and then for the calm after which progress is owed.
        slot = 120 if self.real else rng.choice([60, 300, 900])
        timing = {"gate": "10s", "timeout": "1s"} if self.real else {"lead": "15m", "gate": "30s"}
        data["market"] |= timing | {"slot": _text(slot), "method": rng.choice(["auto", "newton"])}
        start = self.start
        if planning:
            start -= slot * rng.randrange(slots)
            data["market"] |= {"horizon": _text(slot * rng.randint(2, 6)), "preview": rng.random() < 0.8}
            add_memory(rng, data, range(start, start + slots * slot, slot))
        return validate(data, MarketFile, "a drawn market"), start


class _Faults:
    def __init__(self, rng: random.Random, market: MarketFile, slots: int, real: bool) -> None:
        self._rng, self._terms, self._slots, self._real = rng, market.market.terms(), slots, real
        self._sites, self._lines = list(market.sites), [list(line.ways[0]) for line in market.lines]

    def mix(self) -> list[dict[str, Any]]:
        rng, terms = self._rng, self._terms
        kinds = [rng.choice(KINDS) for _ in range(rng.randint(1, 6))]
        faults = [{"kind": kind, **self._what(kind), **self._when(kind)} for kind in kinds]
        if not self._real and rng.random() < 0.12:
            # A site returns so late, over links so slow, that the gate closes on an attempt under way.
            back = max(terms.lead - terms.gate - terms.timeout * rng.uniform(0, 0.8), 0.0)
            kind = rng.choice(["partition", "crash", "pause"])
            faults.append({"kind": kind, **self._what(kind), "for": _text(back)})
            slow = {"kind": "delay", "mean": self._span(0.001, 0.02)}
            faults.append(slow | {"at": _text(back), "for": _text(terms.gate + terms.timeout)})
        if rng.random() < 0.3:  # sites that only dial out, and routers that come to let nothing in
            for site in rng.sample(self._sites, 1 + len(self._sites) // 5):
                faults.append({"kind": "nat", "site": site, **(self._when("nat") if rng.random() < 0.3 else {})})
        if not self._real and len(self._sites) > 2 and rng.random() < 0.12 / self._slots:
            faults.append({"kind": "lie", **self._what("lie")})  # for good: the others are still owed progress
        return faults

    def wipes(self) -> list[dict[str, Any]]:
        """In about a third of the trials, a site loses its ledger. Now and then a second does, or the same again."""
        rng, faults = self._rng, []
        for _ in range(rng.choices([0, 1, 2], [65, 25, 10])[0]):
            fault = {"kind": "wipe", **self._what("wipe"), **self._when("wipe")}
            if not fault.keys() & {"at", "at_step"}:  # before its first signature, a site has nothing to lose
                fault.pop("at_round", None)
                fault |= rng.choice([{"at_step": "confirmed"}, {"at": self._span(0.05, 100)}])
            faults.append(fault | ({"backup": self._span(0.0005, 30)} if rng.random() < 0.5 else {}))
        return faults

    def legacy(self) -> list[dict[str, Any]]:
        return [{"kind": "legacy", **self._what("legacy")}] if self._rng.random() < 0.1 else []

    def outages(self) -> list[dict[str, Any]]:
        """Now and then a site is away until delivery is under way, so it misses slots or hears of contracts late."""
        rng, terms = self._rng, self._terms
        if rng.random() > 0.35:
            return []
        kind, away = rng.choice(["crash", "crash", "partition"]), terms.lead + terms.slot * rng.uniform(0, self._slots)
        when = {"at_step": rng.choice(["stored", "sent", "confirmed"]), "for": _text(away)}
        return [{"kind": kind, **self._what(kind), **when}]

    def _span(self, least: float, most: float) -> str:
        """Between that many timeouts, with each order of magnitude as likely as the next."""
        return _text(self._terms.timeout * least * (most / least) ** self._rng.random())

    def _what(self, kind: str) -> dict[str, Any]:
        rng = self._rng
        if kind == "partition":
            cut = rng.sample(self._sites, rng.randint(1, max(len(self._sites) - 1, 1)))
            groups = [cut[:1], cut[1:]] if len(cut) > 1 and rng.random() < 0.3 else [cut]
            return {"groups": groups, "one_way": rng.random() < 0.3}
        if kind in ("drop", "duplicate", "delay"):
            ends = rng.choice(self._lines) if self._lines else []
            where: dict[str, Any] = (
                rng.choice([{}, {"between": ends}, {"from": ends[0]}, {"to": ends[1]}]) if ends else {}
            )
            if kind == "delay":
                return where | {"mean": self._span(0.001, 0.5), "jitter": self._span(0.001, 1)}
            return where | {"rate": rng.choice([0.05, 0.2, 0.2, 0.5, 0.9])}
        what: dict[str, Any] = {"site": rng.choice(self._sites)}
        if kind == "clock":
            what["offset"] = rng.choice(["", "-"]) + self._span(0.05, 1000)
        if kind == "lie":
            what |= {"factor": rng.choice([-1, 0, 0.5, 1.001, 1.5, 1e9]), "rate": rng.choice([0.01, 0.1, 1])}
        return what

    def _when(self, kind: str) -> dict[str, Any]:
        rng, terms = self._rng, self._terms
        longest = 4 if self._real else 12  # timeouts; real ones take real time
        when: dict[str, Any] = rng.choice(
            [
                {},
                {"at": self._span(0.001, longest)},
                {"at_round": rng.choice([1, 2, 3, 5, 10, 20, 40])},
                {"at_step": rng.choice(get_args(ProtocolStep))},
                {"at_step": rng.choice(["agreed", "stored", "sent"])},
            ]
        )
        if rng.random() < 0.3 and (later := rng.randrange(self._slots) * terms.slot + rng.choice([0, terms.timeout])):
            when["at"] = _text(later)  # spare the first attempt or the first slots, to hit a later one
        # Lying and endless flapping bring attempt after attempt, so the larger the trial, the rarer they last.
        lavish = not self._real and rng.random() < 2 / (len(self._sites) * self._slots) ** 1.5
        if kind == "lie" and not lavish:
            return when | {"for": self._span(0.01, 1)}
        fate = rng.random()
        if fate < 0.15:
            return when
        if fate < 0.3:
            lasts, rest = (terms.timeout * rng.uniform(0.3, longest / 4) for _ in range(2))
            times = {} if lavish else {"times": rng.randint(2, 5)}
            return when | {"for": _text(lasts), "every": _text(lasts + rest + 0.02), **times}
        if fate < 0.35 and not self._real:  # past the gate, and perhaps past delivery
            return when | {"for": _text(terms.lead + terms.slot * rng.uniform(0, 1.2))}
        return when | {"for": self._span(0.05, longest)}


def _text(seconds: float) -> str:
    return duration_text(round(seconds, 3))
