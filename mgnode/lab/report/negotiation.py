"""The paper's figures 3 and 4 and its Table II: price and trade by round, and what interconnection saves."""

from collections.abc import Mapping, Sequence

from matplotlib.ticker import MaxNLocator

from mgnode.lab.report.canvas import BLUE, GRAY, GREEN, close_in, curves, figure, label, legend, plain_ticks
from mgnode.lab.report.page import Page
from mgnode.lab.report.savings import totals_by_site
from mgnode.lab.result import Result
from mgnode.lab.run import Run
from mgnode.protocol.records import Agreement

MOST_BARS = 12


def savings(page: Page, result: Result, alone: Result | None = None) -> None:
    money = totals_by_site(result, alone)
    names, caption = list(money), "Each site's cost with no trade, with trade, and with its payments and earnings too."
    if len(names) > MOST_BARS:
        names = sorted(names, key=lambda name: -money[name].money_saved)[:MOST_BARS]
        caption += f" These are the {MOST_BARS} of {len(money)} sites that save most."
    caption += " Load that a site cannot serve costs the price cap."
    kinds = ("alone_cost", "alone", GRAY), ("cost", "interconnected", BLUE), ("net_cost", "with payments", GREEN)
    with figure(page, "Alone against interconnected", caption, height=0.9 + 0.5 * max(len(names), 2)) as (axes,):
        entries = []
        for offset, (key, meaning, color) in enumerate(kinds, -1):
            values = [getattr(money[name], key) for name in names]
            bars = axes.barh([row + 0.28 * offset for row in range(len(names))], values, 0.26, color=color)
            axes.bar_label(bars, [f"{v:,.2f}" if abs(v) >= 0.1 else f"{v:.2g}" for v in values], padding=3, size=8)
            entries.append((meaning, bars[0]))
        axes.set_yticks(range(len(names)), map(label, names))
        axes.set(xlabel=f"Cost, {result.currency}", ylim=(len(names) - 0.5, -0.5), xmargin=0.12)
        axes.xaxis.set(major_formatter=plain_ticks(), major_locator=MaxNLocator(6, steps=[1, 2, 5, 10]))
        axes.grid(axis="y", visible=False)
        legend(axes, entries)


def convergence(page: Page, run: Run, result: Result) -> None:
    """Of the slot with the most trade, and in it each site's last agreement."""
    slot = max(result.slots, key=lambda slot: sum(trade.power for trade in slot.trades))
    agreed: dict[str, Agreement] = {
        site: agreement
        for site, books in run.books.items()
        for agreement in sorted(books.agreements, key=lambda agreement: agreement.attempt)
        if agreement.start == slot.start.timestamp() and agreement.trace
    }
    if not agreed:
        return
    unit, terms = result.power_unit, run.study.terms
    which = f" The slot is the one with the most trade, {slot.start:%Y-%m-%d %H:%M:%S} UTC." * (len(result.slots) > 1)
    rounds = {site: [point.round for point in agreement.trace] for site, agreement in agreed.items()}
    prices = {site: (rounds[site], [point.price for point in agreed[site].trace]) for site in agreed}
    caption = f"Each site's marginal value of energy, in the {slot.method} rounds that led to its contracts.{which}"
    _by_round(page, "Price by round", caption, prices, f"{result.currency}/{unit}h", terms.price_range / 1e4)

    flows = {
        f"{trade.seller} → {trade.buyer}": (
            rounds[trade.buyer],
            [point.flows[trade.seller] for point in agreed[trade.buyer].trace],
        )
        for trade in sorted(slot.trades, key=lambda trade: -trade.power)
        if trade.power > terms.tolerance
        and trade.buyer in agreed
        and trade.seller in agreed[trade.buyer].trace[0].flows
    }
    if flows:
        caption = "The power on each line that ends with a trade, from seller to buyer. Equal trades overlap."
        _by_round(page, "Trade by round", caption, flows, unit, terms.tolerance)


def _by_round(
    page: Page,
    title: str,
    caption: str,
    series: Mapping[str, tuple[Sequence[int], Sequence[float]]],
    unit: str,
    least: float,
) -> None:
    with figure(page, title, caption, 2) as (whole, near):
        for axes, heading in ((whole, "The whole range"), (near, "Once near the result")):
            entries = curves(axes, series)
            axes.set(title=heading, xlabel="Round", ylabel=unit)
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        close_in(near, [values[-1] for _, values in series.values()], least)
        legend(near, entries)
