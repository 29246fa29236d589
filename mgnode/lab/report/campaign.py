"""The report of `chaos`."""

from collections import Counter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter

from mgnode.lab.chaos.campaign import Summary
from mgnode.lab.chaos.draw import Recipe
from mgnode.lab.chaos.trial import INTERNAL_ERROR, Outcome
from mgnode.lab.report.canvas import BLUE, ORANGE, RED, figure, legend, plain_ticks
from mgnode.lab.report.digits import counted, money
from mgnode.lab.report.faults import fault_timeline
from mgnode.lab.report.listing import Listing
from mgnode.lab.report.page import Page
from mgnode.lab.sim.simulator import simulate
from mgnode.lab.study import Study

QUICKEST = 0.001  # seconds; a logarithmic axis has no zero


def campaign_report(summary: Summary, recipe: Recipe) -> str:
    kind = "real run" if summary.real else "simulated run"
    page = Page(f"{summary.market or 'Random markets'} under random faults", counted(summary.runs, kind))
    facts = {
        "Guarantees": f"broken in {counted(summary.failed, 'run')}" if summary.failed else "kept",
        "Slots": f"{summary.cleared} cleared, {summary.partial} partial, {summary.alone} alone",
    }
    if summary.seconds_to_clear:
        facts["Median time to clear"] = f"{summary.seconds_to_clear.median:.1f} s"
    if summary.saving_lost:
        facts["Mean saving lost"] = f"{summary.saving_lost.mean:z.1%}"
    page.facts(facts)
    page.warn([f"Seed {f.seed}: {f.violation}. To replay it: {f.replay}" for f in summary.failures])
    page.warn([summary.mismatch_note] if summary.mismatch_note else [])
    _time_to_clear(page, summary)
    _by_fault(page, summary)
    if not summary.real:  # a real run would not go the same way again
        _example(page, summary, recipe)
    page.listing(_runs(summary))
    return page.html()


def _time_to_clear(page: Page, summary: Summary) -> None:
    sound = [run for run in summary.outcomes if not run.violations]
    if seconds := [max(time, QUICKEST) for run in sound for time in run.seconds_to_clear]:
        caption = "From a slot's opening to its last confirmation, for the slots that cleared."
        with figure(page, "Time to clear", caption, height=2.4) as (axes,):
            decades = np.floor(np.log10(min(seconds))), np.floor(np.log10(max(seconds))) + 1
            axes.hist(seconds, np.logspace(*decades, 6 * int(decades[1] - decades[0]) + 1).tolist(), rwidth=0.9)
            axes.set(xscale="log", xlabel="Seconds", ylabel="Slots")
            axes.xaxis.set(major_formatter=plain_ticks(), minor_formatter=NullFormatter())
            axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))


def _by_fault(page: Page, summary: Summary) -> None:
    kinds = [kind for kind, _ in Counter(k for run in summary.outcomes for k in sorted(set(run.faults))).most_common()]
    if kinds:
        caption = "How the slots ended, in the runs that had each kind of fault. Most runs have several kinds."
        with figure(page, "Slots by kind of fault", caption, height=max(0.7 + 0.3 * len(kinds), 1.5)) as (axes,):
            _statuses(axes, {kind: [run for run in summary.outcomes if kind in run.faults] for kind in kinds})


def _statuses(axes: Axes, groups: dict[str, list[Outcome]]) -> None:
    left, entries = np.zeros(len(groups)), []
    for status, color in (("cleared", BLUE), ("partial", ORANGE), ("alone", RED)):
        counts = [sum(getattr(run, status) for run in runs) for runs in groups.values()]
        entries.append((status, axes.barh(list(groups), counts, 0.7, left, color=color)[0]))
        left = left + counts
    axes.set(xlabel="Slots", ylim=(len(groups) - 0.5, -0.5))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(axis="y", visible=False)
    legend(axes, entries)


def _example(page: Page, summary: Summary, recipe: Recipe) -> None:
    """Replay a run that broke a guarantee, or else the slowest."""
    runs = [run for run in summary.outcomes if all(v.guarantee != INTERNAL_ERROR for v in run.violations)]
    if worst := max(runs, key=lambda run: (bool(run.violations), max(run.seconds_to_clear, default=0)), default=None):
        trial = recipe.trial(worst.seed)
        run = simulate(Study.of(trial.market, trial.folder, trial.start, trial.slots), trial.faults, trial.seed)
        fault_timeline(
            page, run, f"Seed {worst.seed}, {'which failed' if worst.violations else 'the slowest to clear'}"
        )


def _extra_cost(run: Outcome) -> str:
    if run.mismatch:
        return f"mismatch of {run.mismatch:.4g} {run.power_unit}"
    return f"{money(run.cost - run.faultless_cost)} {run.currency}" if run.currency else ""


def _runs(summary: Summary) -> Listing:
    runs = sorted(summary.outcomes, key=lambda run: not run.violations)
    rows = [
        (
            *map(str, (run.seed, run.sites, run.cleared, run.partial, run.alone)),
            _extra_cost(run),
            "" if run.saving_lost is None else f"{run.saving_lost:z.1%}",
            ", ".join(sorted(set(run.faults))),
            str(run.violations[0]) if run.violations else "kept",
        )
        for run in runs
    ]
    counts = ">Seed", ">Sites", ">Cleared", ">Partial", ">Alone"
    note = (
        "Cleared, partial and alone count slots. Extra cost is over the same slots without faults, for all sites. "
        "Saving lost is that cost as a share of what trade saves without faults."
    )
    note += " Each seed draws a market of its own size, so only the shares compare." * (not summary.market)
    headers = *counts, ">Extra cost", ">Saving lost", "Faults", "Guarantees"
    return Listing("Runs", headers, rows, [note], stressed=range(summary.failed))
