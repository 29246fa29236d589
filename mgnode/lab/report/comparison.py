"""The report of `compare`, with the paper's figures 5 and 7."""

from collections import defaultdict
from itertools import accumulate

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from mgnode.lab.compare.rules import Comparison, RuleResult
from mgnode.lab.report.canvas import COLORS, INK, close_in, figure, legend, plain_ticks
from mgnode.lab.report.page import Page
from mgnode.lab.report.ranking import LABELS, headline, ranking

COLOR = dict(zip(LABELS, COLORS, strict=False))


def comparison_report(found: Comparison) -> str:
    page = Page(f"{found.market}: the price rules compared", headline(found))
    page.listing(ranking(found))
    _effort(page, found)
    if negotiated := [rule for rule in found.rules if any(rule.traces.values())]:
        _imbalance(page, found, negotiated)
        _price(page, found, negotiated)
    return page.html()


def _effort(page: Page, found: Comparison) -> None:
    rules = found.rules
    caption = "What each rule took." + " A hollow bar is a rule that did not clear." * any(not r.cleared for r in rules)
    measures: dict[str, tuple[list[float], str]] = {
        "Rounds": ([rule.rounds for rule in rules], "{:,.0f}"),
        "kB sent": ([rule.bytes / 1000 for rule in rules], "{:,.0f}"),
        "Virtual time, s": ([rule.seconds for rule in rules], "{:.2f}"),
    }
    with figure(page, "Effort", caption, 3, columns=3, height=0.6 + 0.35 * len(rules)) as panels:
        for axes, (title, (values, form)) in zip(panels, measures.items(), strict=True):
            fills = [COLOR[rule.rule] if rule.cleared else "white" for rule in rules]
            bars = axes.barh(range(len(rules)), values, 0.7, color=fills, edgecolor=[COLOR[r.rule] for r in rules])
            axes.bar_label(bars, fmt=form, padding=3)
            axes.set(title=title, xmargin=0.22, xticks=[], yticks=[], ylim=(len(rules) - 0.5, -0.5))
            axes.spines["bottom"].set_visible(False)
            axes.grid(visible=False)
        panels[0].set_yticks(range(len(rules)), [LABELS[rule.rule] for rule in rules])


def _imbalance(page: Page, found: Comparison, rules: list[RuleResult]) -> None:
    caption = (
        "The worst site's imbalance, in the best round so far. A dot marks the consensus. With flat costs that can "
        "come above the tolerance, as an indifferent site can honor more or less than it offered."
    )
    with figure(page, "Imbalance by round", caption) as (axes,):
        entries: list[tuple[str, Artist]] = []
        for rule in rules:
            worst: defaultdict[int, float] = defaultdict(lambda: found.tolerance / 10)
            for point in (point for trace in rule.traces.values() for point in trace):
                worst[point.round] = max(worst[point.round], abs(point.imbalance))
            rounds = sorted(worst)
            entries.append(_curve(axes, rule, rounds, list(accumulate((worst[k] for k in rounds), min))))
        entries.append(("tolerance", axes.axhline(found.tolerance, color=INK, linewidth=0.8, linestyle="--")))
        axes.set(yscale="log", ylabel=found.power_unit)
        axes.yaxis.set(major_formatter=plain_ticks(), minor_formatter=NullFormatter())
        _round_axis(axes)
        legend(axes, entries)


def _price(page: Page, found: Comparison, rules: list[RuleResult]) -> None:
    """At the site that buys most, by a rule that cleared if there is one."""
    ends = {site: trace[-1] for site, trace in max(rules, key=lambda rule: rule.cleared).traces.items() if trace}
    site = max(ends, key=lambda site: sum(ends[site].flows.values()))
    caption = f"The marginal value of energy at {site}, which buys most."
    with figure(page, "Price by round", caption, 2) as (whole, near):
        for axes, title in ((whole, "The whole range"), (near, "Once near the result")):
            entries = [
                _curve(axes, rule, [point.round for point in trace], [point.price for point in trace])
                for rule in rules
                if (trace := rule.traces.get(site))
            ]
            axes.set(title=title, ylabel=f"{found.currency}/{found.power_unit}h")
            _round_axis(axes)
        low, high = whole.get_ylim()
        close_in(near, [ends[site].price], (high - low) / 1e4)
        legend(near, entries)


def _curve(axes: Axes, rule: RuleResult, rounds: list[int], values: list[float]) -> tuple[str, Artist]:
    marker = "o" if rule.cleared else ""
    (line,) = axes.plot(rounds, values, color=COLOR[rule.rule], linewidth=1.2, marker=marker, markevery=[-1])
    return LABELS[rule.rule], line


def _round_axis(axes: Axes) -> None:
    """Logarithmic, as the rules differ by orders of magnitude."""
    axes.set(xscale="log", xlabel="Round")
    axes.set_xlim(1, max(axes.get_xlim()[1], 10))
    axes.xaxis.set(major_formatter=plain_ticks(), minor_formatter=NullFormatter())
