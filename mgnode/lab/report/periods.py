"""Prices, dispatch, stores, running units and effort over several slots."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import UTC
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from mgnode.lab.report.canvas import (
    BLUE,
    COLORS,
    GRAY,
    GREEN,
    INK,
    ORANGE,
    RED,
    curves,
    figure,
    label,
    legend,
    plain_ticks,
)
from mgnode.lab.report.page import Page
from mgnode.lab.report.units import Spell, spells
from mgnode.lab.result import Result

Powers = dict[str, NDArray[np.float64]]

MOST_PANELS = 8  # sites; a larger market is drawn as a whole
MOST_LANES = 12  # units
ASSET_COLORS = [color for color in COLORS if color != RED]
TICKS = ["%Y", "%b %Y", "%b %d", "%H:%M", "%H:%M", "%H:%M:%S"]  # for ticks that are years apart, down to seconds
ZEROS = ["%Y", "%b %Y", "%b %d", "%b %d", "%H:%M", "%H:%M:%S"]  # for those among them that start a larger unit
SPIKE = 20  # times the usual price, from which the axis is logarithmic


def over_time(page: Page, result: Result) -> None:
    for draw in (_prices, _dispatch, _levels):
        draw(page, result, _edges(result))


def _edges(result: Result) -> list[float]:
    """Where slots begin and end, in matplotlib's numbers for dates."""
    moments = [*(slot.start for slot in result.slots), result.slots[-1].end]
    edges: list[float] = date2num(moments).tolist()  # type: ignore[no-untyped-call]
    return edges


def _time_axis(axes: Axes, edges: Sequence[float], unit: str) -> None:
    locator = AutoDateLocator(UTC, minticks=4, maxticks=10)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    ticks = ConciseDateFormatter(locator, UTC, TICKS, ZEROS, show_offset=False)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(ticks)
    axes.set(xlim=(edges[0], edges[-1]), ylabel=unit)


def _held(values: Any) -> list[float]:
    """A step needs its last value once more, at the end of the last slot."""
    return [*values, values[-1]]


def _prices(page: Page, result: Result, edges: Sequence[float]) -> None:
    prices = {name: [slot.sites[name].price for slot in result.slots] for name in result.slots[0].sites}
    sizes = np.abs(list(prices.values()))
    usual = float(np.quantile(sizes, 0.8))
    spiky = 0 < SPIKE * usual < sizes.max()
    caption = "Each site's marginal value of energy. Times are UTC."
    caption += " The axis is logarithmic for the spikes." * bool(spiky)
    with figure(page, "Prices over time", caption, height=2.4) as (axes,):
        legend(axes, curves(axes, {name: (edges, _held(row)) for name, row in prices.items()}, drawstyle="steps-post"))
        if spiky:
            axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(usual)), linscale=2)
            axes.yaxis.set_major_formatter(plain_ticks())
        _time_axis(axes, edges, f"{result.currency}/{result.power_unit}h")


def _dispatch(page: Page, result: Result, edges: Sequence[float]) -> None:
    names = list(result.slots[0].sites)
    caption = "Above zero is what covers the load. Below it are sales, exports, charging and flexible loads."
    groups = {label(name): {name} for name in names}
    if len(names) > MOST_PANELS:
        groups, caption = {f"All {len(names)} sites": set(names)}, caption + " Assets of one name are added up."
    height = 1.7 if len(groups) > 1 else 3.2
    with figure(page, "Dispatch over time", caption, len(groups), columns=1, height=height) as panels:
        for axes, (title, sites) in zip(panels, groups.items(), strict=True):
            loads = [sum(slot.sites[name].load for name in sites) for slot in result.slots]
            (load,) = axes.step(edges, _held(loads), where="post", color=INK, linewidth=1)
            layers = _layers(result, sites)
            curtailed = [sum(sum(slot.sites[name].curtailed.values()) for name in sites) for slot in result.slots]
            legend(axes, [("load", load), *_stack(axes, edges, layers, np.array(curtailed))])
            axes.set_title(title)
            _time_axis(axes, edges, result.power_unit)


def _layers(result: Result, sites: Collection[str]) -> list[tuple[str, str, NDArray[np.float64]]]:
    """Name, color and power into `sites`, for everything that is ever in use."""
    assets: Powers = defaultdict(lambda: np.zeros(len(result.slots)))
    traded, unserved, spilled = np.zeros((3, len(result.slots)))
    for index, slot in enumerate(result.slots):
        traded[index] = sum(trade.power * ((trade.buyer in sites) - (trade.seller in sites)) for trade in slot.trades)
        for site in (site for name, site in slot.sites.items() if name in sites):
            unserved[index] += site.unserved
            spilled[index] -= site.spilled
            for asset, power in site.dispatch.items():
                assets[asset][index] += power
    ranked = sorted(assets.items(), key=lambda item: -np.abs(item[1]).sum())
    if len(ranked) > (room := 5):
        ranked[room - 1 :] = [(f"{len(ranked) - room + 1} others", np.sum([p for _, p in ranked[room - 1 :]], axis=0))]
    layers = [(name, color, powers) for (name, powers), color in zip(ranked, ASSET_COLORS, strict=False)]
    layers += [("bought or sold", GRAY, traded), ("unserved", RED, unserved), ("spilled", "#6b4f3a", spilled)]
    return [layer for layer in layers if np.abs(layer[2]).max() > 1e-6]


def _stack(
    axes: Axes,
    edges: Sequence[float],
    layers: Sequence[tuple[str, str, NDArray[np.float64]]],
    curtailed: NDArray[np.float64],
) -> list[tuple[str, Artist]]:
    entries: list[tuple[str, Artist]] = []
    levels = np.zeros((2, len(edges) - 1))  # reached so far, above zero and below
    for name, color, powers in layers:
        reached = levels + np.array([powers.clip(min=0), powers.clip(max=0)])
        for old, new in zip(levels, reached, strict=True):
            area = axes.fill_between(edges, _held(old), _held(new), step="post", color=color, linewidth=0)
        entries.append((name, area))
        levels = reached
    if curtailed.max() > 1e-3 * levels[0].max():  # hatched, as no such power flows
        low, high = _held(levels[0]), _held(levels[0] + curtailed)
        area = axes.fill_between(edges, low, high, step="post", facecolor="none", edgecolor=GREEN, hatch="////", lw=0)
        entries.append(("curtailed", area))
    return entries


def _levels(page: Page, result: Result, edges: Sequence[float]) -> None:
    charges = {
        f"{name}: {store}": (edges[1:], [slot.sites[name].charge[store] for slot in result.slots])
        for name, site in result.slots[0].sites.items()
        for store in site.charge
    }
    if charges:
        caption = "The energy in each battery and thermal store at the end of each slot."
        with figure(page, "Levels of the stores", caption, height=1.8) as (axes,):
            legend(axes, curves(axes, charges))
            axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
            _time_axis(axes, edges, f"{result.power_unit}h")


def who_ran_when(page: Page, result: Result, alone: Result | None) -> None:
    if not (ran := spells(result)):
        return
    units, caption, edges = list(ran), "Each bar runs from a start to a stop. Times are UTC.", _edges(result)
    if len(units) > MOST_LANES:
        units = sorted(units, key=lambda unit: -sum(map(len, ran[unit])))[:MOST_LANES]
        caption += f" These are the {MOST_LANES} of {len(ran)} units that ran longest."
    begins = {slot.start: edge for slot, edge in zip(result.slots, edges, strict=False)}

    def bars(found: Sequence[Spell]) -> list[tuple[float, float]]:
        return [(begins[spell[0].start], len(spell) * (edges[1] - edges[0])) for spell in found]

    rows = [("with trade", ran, BLUE, -0.36, 0.46)] + ([("alone", spells(alone), GRAY, 0.16, 0.2)] if alone else [])
    with figure(page, "Who ran when", caption, height=0.7 + 0.42 * max(len(units), 2)) as (axes,):
        entries: list[tuple[str, Artist]] = []
        for meaning, found, color, offset, height in rows:
            for lane, unit in enumerate(units):
                axes.broken_barh(bars(found[unit]), (lane + offset, height), facecolor=color)
            entries.append((meaning, Patch(facecolor=color)))
        legend(axes, entries)
        axes.set_yticks(range(len(units)), [label(": ".join(unit)) for unit in units])
        axes.set_ylim(len(units) - 0.5, -0.5)
        axes.grid(axis="y", visible=False)
        _time_axis(axes, edges, "")


def rounds_by_slot(page: Page, result: Result) -> None:
    edges = _edges(result)
    with figure(page, "Rounds by slot", "The longest negotiation of each slot, and how it ended.", height=2) as (axes,):
        entries: list[tuple[str, Artist]] = []
        tallest = max(1, *(slot.rounds for slot in result.slots))
        for status, color in (("cleared", BLUE), ("partial", ORANGE), ("alone", RED)):
            # A slot without rounds gets a sliver, so that its status shows.
            rounds = [max(slot.rounds, tallest / 50) * (slot.status == status) for slot in result.slots]
            if any(rounds):
                entries.append((status, axes.fill_between(edges, _held(rounds), step="post", color=color, linewidth=0)))
        legend(axes, entries)
        axes.set_ylim(0, 1.05 * tallest)
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        _time_axis(axes, edges, "Rounds")
