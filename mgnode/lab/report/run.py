"""The report of `simulate` and `cluster`."""

from collections.abc import Sequence
from decimal import Decimal
from statistics import median

from mgnode.lab.guarantees import Violation
from mgnode.lab.report import overview
from mgnode.lab.report.digits import amount, counted, money
from mgnode.lab.report.faults import fault_timeline
from mgnode.lab.report.negotiation import convergence, savings
from mgnode.lab.report.page import Page
from mgnode.lab.report.periods import over_time, rounds_by_slot
from mgnode.lab.report.story import story
from mgnode.lab.result import Result
from mgnode.lab.run import Run


def run_report(run: Run, result: Result, violations: Sequence[Violation] | None) -> str:
    """`violations` is None for a run that was not checked."""
    page = Page(result.market, f"{counted(len(run.study.sites), 'site')}, {overview.period(result)}")
    checked = (
        {} if violations is None else {"Guarantees": counted(len(violations), "violation") if violations else "kept"}
    )
    page.facts(_facts(result) | checked)
    page.warn([f"A guarantee is broken: {violation}" for violation in violations or ()])
    page.warn(overview.warnings(result))
    page.listing(overview.costs(result))
    if run.faults:
        fault_timeline(page, run)
    (_several_slots if len(result.slots) > 1 else _one_slot)(page, run, result)
    if run.faults:
        with page.folded("Who noticed what, and when"):
            page.listing(story(run))
    return page.html()


def _one_slot(page: Page, run: Run, result: Result) -> None:
    page.listing(overview.dispatch(result))
    page.listing(overview.trades(result))
    savings(page, result)
    convergence(page, run, result)


def _several_slots(page: Page, run: Run, result: Result) -> None:
    """Money and energy are in view. The details, which are longer than both, are folded away."""
    page.listing(overview.energy(result))
    over_time(page, result)
    with page.folded("What trade saves each site"):
        savings(page, result)
    with page.folded("Trades by line, and costs over time"):
        page.listing(overview.lines(result))
        page.listing(overview.periods(result))
    with page.folded("How the negotiations went"):
        rounds_by_slot(page, result)
        convergence(page, run, result)


def _facts(result: Result) -> dict[str, str]:
    slots, sums = result.slots, overview.money_by_site(result).values()
    alone, saving = (sum(site[key] for site in sums) for key in ("alone_cost", "saving"))
    unserved = sum(site.unserved * overview.hours(slot) for slot in slots for site in slot.sites.values())
    rounds = f"{median(slot.rounds for slot in slots):.0f}"
    facts = {"Slots": overview.outcome(result), "Median rounds": rounds}
    if len(slots) == 1:
        facts = {"Status": slots[0].status, "Rounds": f"{rounds}, {slots[0].method}"}
    saves = "Trade saves" + ", counting stored energy" * any(site.charge for site in slots[0].sites.values())
    for name, value in (("Total cost", result.total_cost), ("Cost alone", alone), (saves, saving)):
        facts[name] = f"{Decimal(money(value, max(abs(alone), abs(result.total_cost)))):,f} {result.currency}"
    return facts | ({"Unserved": f"{amount(unserved)} {result.power_unit}h"} if unserved else {})
