"""The price rules side by side: each gets one attempt at the same slot, from a cold start and with no faults."""

import time
from collections.abc import Callable, Collection, Sequence
from datetime import UTC, datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from mgnode.config.assets import Assets
from mgnode.lab.compare.first_attempt import FirstAttempt, first_attempt
from mgnode.lab.compare.optimum import central_cost
from mgnode.lab.result import result_of
from mgnode.lab.sim.simulator import Progress
from mgnode.lab.study import Study
from mgnode.market.terms import PowerUnit
from mgnode.pricing.dialogue import TracePoint

RULES = {
    "plain": {"method": "ellipsoid", "cuts": "plain"},
    "objective": {"method": "ellipsoid", "cuts": "objective"},
    "memory": {"method": "ellipsoid", "cuts": "memory"},
    "subgradient": {"method": "subgradient"},
    "newton": {"method": "newton"},
}
MESSAGE_BUDGET = 150_000  # for one rule; the default bound on rounds follows from it
FEWEST_ROUNDS, MOST_ROUNDS = 10, 5000  # of that default
LARGE = 24  # sites; past this only Newton can finish within the budget, so ever less of it is spent
STEP_DECADES = 6
REFINEMENTS = 5  # each halves the exponent between the steps that are tried, down to a factor of 1.04


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True)


class Tuning(_Part):
    """The subgradient's settings, and what it took to find the step."""

    step: float
    start_price: float
    trials: int  # 0 if the market file names the step
    rounds: int
    cpu_seconds: float


class RuleResult(_Part):
    rule: str
    cleared: bool
    reason: str | None  # why not
    rounds: int
    messages: int
    bytes: int  # of the packets as JSON, without receipts, HTTP and TLS
    seconds: float  # virtual
    cpu_seconds: float
    total_cost: float | None
    distance: float | None  # `total_cost` less the central optimum's; imbalances within tolerance can make it negative
    traces: dict[str, Sequence[TracePoint]] = Field(exclude=True, repr=False)


class Comparison(_Part):
    version: Literal[1] = 1
    market: str
    power_unit: PowerUnit
    currency: str
    start: datetime
    sites: int
    tolerance: float
    max_rounds: int  # unless the terms name it, Newton is exempt: its rounds do not grow with the market
    idle_batteries: int
    memory_left_out: bool = False
    central_cost: float
    rules: list[RuleResult]
    tuning: Tuning | None


def compare(study: Study, rules: Collection[str] = RULES, progress: Progress = lambda done, note: None) -> Comparison:
    """Memory is left out, as it is from the central optimum: what such assets bid depends on other slots."""
    terms, slot = study.terms, study.slots[0]
    batteries, bound = sum(len(site.batteries) for site in study.file.sites.values()), terms.max_rounds or _bound(study)
    remembers = any(site.remembers for site in study.sites.values())
    sites = {name: _without_memory(assets) for name, assets in study.file.sites.items()}
    study = Study.of(study.file.model_copy(update={"sites": sites}), study.folder, slot)
    study = study.with_terms(warm_start=False)
    optimum, tuning = central_cost(study, slot), None
    results: list[RuleResult] = []
    for rule in filter(rules.__contains__, RULES):
        ruled = study.with_terms(**RULES[rule], max_rounds=None if rule == "newton" else bound)
        if rule == "subgradient":
            tuning = _tune(ruled, bound, lambda step: progress(len(results), f"subgradient, trying step {step:.3g}"))
            ruled = ruled.with_terms(step=tuning.step)
        progress(len(results), rule)
        results.append(_measure(rule, ruled, optimum))
    return Comparison(
        market=terms.name,
        power_unit=terms.power_unit,
        currency=terms.currency,
        start=datetime.fromtimestamp(slot, UTC),
        sites=len(sites),
        tolerance=terms.tolerance,
        max_rounds=bound,
        idle_batteries=batteries,
        memory_left_out=remembers,
        central_cost=optimum,
        rules=results,
        tuning=tuning,
    )


def _without_memory(assets: Assets) -> Assets:
    """Every generator runs, the grid has no demand charge, and stores and deferrable loads are gone."""
    generators = {name: unit.model_copy(update={"committable": False}) for name, unit in assets.generators.items()}
    grid = assets.grid and assets.grid.model_copy(update={"peak": None})
    gone: dict[str, object] = {"batteries": {}, "thermal_stores": {}, "deferrable_loads": {}}
    return assets.model_copy(update={"generators": generators, "grid": grid, **gone})


def _bound(study: Study) -> int:
    """A round takes a bid each way on every line, and a sweep up and down the spanning tree."""
    messages = sum(len(site.lines) + 2 for site in study.sites.values())
    rounds = MESSAGE_BUDGET * min(LARGE / len(study.sites), 1) / messages
    return min(max(int(float(f"{rounds:.1g}")), FEWEST_ROUNDS), MOST_ROUNDS)


def _measure(rule: str, study: Study, optimum: float) -> RuleResult:
    attempt = first_attempt(study, record=True)
    slot = None if attempt.failure else result_of(study.sites, study.slots, attempt.run.books).slots[0]
    messages, size = attempt.traffic()
    return RuleResult(
        rule=rule,
        cleared=not attempt.failure,
        reason=attempt.failure,
        rounds=attempt.rounds,
        messages=messages,
        bytes=size,
        seconds=slot.seconds if slot else attempt.run.ended,
        cpu_seconds=attempt.cpu_seconds,
        total_cost=slot.total_cost if slot else None,
        distance=slot.total_cost - optimum if slot else None,
        traces=attempt.traces,
    )


def _tune(study: Study, bound: int, announce: Callable[[float], None]) -> Tuning:
    """Successive halving over a wide grid, until some step clears the market; then ever finer around the best."""
    terms, began = study.terms, time.process_time()
    scores: dict[float, tuple[bool, float]] = {}  # less is better
    spent: list[int] = []

    def best_of(steps: Sequence[float], limit: int) -> list[float]:
        for step in steps:
            announce(step)
            record = min((int(rounds) for failed, rounds in scores.values() if not failed), default=limit)
            attempt = first_attempt(study.with_terms(step=step, max_rounds=max(min(limit, record), 1)))
            scores[step] = _score(attempt)
            spent.append(attempt.rounds)
        return sorted(steps, key=scores.__getitem__)

    if not (step := terms.step):
        steps = _grid(study)
        for limit in (bound // 16, bound // 4, bound):
            steps = best_of(steps, limit)[: max(len(steps) // 4, 1)]
            if cleared := not scores[steps[0]][0]:
                break
        step = steps[0]
        for halving in range(REFINEMENTS if cleared else 0):
            factor = 10 ** (0.25 / 2**halving)
            step = min(step, *best_of([_short(step * factor), _short(step / factor)], bound), key=scores.__getitem__)
    start, seconds = terms.clamp(terms.start_price or 0.0), time.process_time() - began
    return Tuning(step=step, start_price=start, trials=len(spent), rounds=sum(spent), cpu_seconds=seconds)


def _grid(study: Study) -> list[float]:
    """Down by half decades from the step at which the largest site's whole power would cross the price range."""
    terms, slot = study.terms, study.slots[0]
    plants = [site.forecast(slot, slot + terms.slot).plant for site in study.sites.values()]
    power = max(abs(plant.load) + sum(block.high - block.low for block in plant.blocks) for plant in plants)
    largest = min(terms.price_range / max(power, terms.tolerance), 1e8)
    return [_short(largest / 10 ** (k / 2)) for k in range(2 * STEP_DECADES)]


def _short(step: float) -> float:
    """To the digits that are printed, so that the printed step gives the printed rounds."""
    return float(f"{step:.3g}")


def _score(attempt: FirstAttempt) -> tuple[bool, float]:
    """The rounds to a consensus, or failing that the imbalance that is left towards the end."""
    if not attempt.failure:
        return False, attempt.rounds
    return True, sum(abs(point.imbalance) for trace in attempt.traces.values() for point in trace[-4:])
