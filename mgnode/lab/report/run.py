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
from mgnode.lab.report.periods import over_time, rounds_by_slot, who_ran_when
from mgnode.lab.report.savings import costs, overall, totals_by_site
from mgnode.lab.report.story import story
from mgnode.lab.report.units import usage
from mgnode.lab.result import Result
from mgnode.lab.run import Run


def run_report(run: Run, result: Result, violations: Sequence[Violation] | None, alone: Result | None = None) -> str:
    """`violations` is None for a run that was not checked. `alone` is the run with no trade, where that is needed."""
    page = Page(result.market, f"{counted(len(run.study.sites), 'site')}, {overview.period(result)}")
    checked = (
        {} if violations is None else {"Guarantees": counted(len(violations), "violation") if violations else "kept"}
    )
    page.facts(_facts(result, alone) | checked)
    page.warn([f"A guarantee is broken: {violation}" for violation in violations or ()])
    page.warn(overview.warnings(result))
    page.listing(costs(result, alone))
    if run.faults:
        fault_timeline(page, run)
    if len(result.slots) > 1:
        _several_slots(page, run, result, alone)
    else:
        _one_slot(page, run, result)
    if run.faults:
        with page.folded("Who noticed what, and when"):
            page.listing(story(run))
    return page.html()


def _one_slot(page: Page, run: Run, result: Result) -> None:
    page.listing(overview.dispatch(result))
    page.listing(overview.trades(result))
    savings(page, result)
    convergence(page, run, result)


def _several_slots(page: Page, run: Run, result: Result, alone: Result | None) -> None:
    """Money and energy are in view. The details, which are longer than both, are folded away."""
    page.listing(overview.energy(result))
    page.listing(usage(result, alone))
    who_ran_when(page, result, alone)
    over_time(page, result)
    with page.folded("What trade saves each site"):
        savings(page, result, alone)
    with page.folded("Trades by line, and costs over time"):
        page.listing(overview.lines(result))
        page.listing(overview.periods(result))
    with page.folded("How the negotiations went"):
        rounds_by_slot(page, result)
        convergence(page, run, result)


def _facts(result: Result, alone: Result | None) -> dict[str, str]:
    slots, sums = result.slots, overall(totals_by_site(result, alone))
    unserved = sum(site.unserved * overview.hours(slot) for slot in slots for site in slot.sites.values())
    rounds = f"{median(slot.rounds for slot in slots):.0f}"
    facts = {"Slots": overview.outcome(result), "Median rounds": rounds}
    if len(slots) == 1:
        facts = {"Status": slots[0].status, "Rounds": f"{rounds}, {slots[0].method}"}
    figures = {"Total cost": result.total_cost, "Cost alone": sums.alone_cost, "Trade saves": sums.money_saved}
    least = max(abs(sums.alone_cost), abs(result.total_cost))
    if float(money(sums.stored_worth, least)):
        figures["Stored energy"] = sums.stored_worth
    facts |= {name: f"{Decimal(money(value, least)):,f} {result.currency}" for name, value in figures.items()}
    return facts | ({"Unserved": f"{amount(unserved)} {result.power_unit}h"} if unserved else {})
