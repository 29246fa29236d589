"""Figures in one style, as SVG. pyplot stays out of it, as it would pick a backend and keep every figure."""

import io
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter

from mgnode.lab.report.page import Page

# Okabe and Ito's colors, which the color-blind can tell apart, with a darker yellow and a purple added.
COLORS = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#8c7a1e", "#6a51a3"
BLUE, ORANGE, GREEN, RED = COLORS[:4]
GRAY, INK = "#aab2bc", "#1d2530"
WIDTH = 10  # inches
STYLE: dict[str, Any] = {
    "axes.prop_cycle": cycler(color=COLORS),
    "axes.edgecolor": GRAY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6eaee",
    "font.size": 9.5,
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "svg.fonttype": "none",  # the browser has fonts for any name
    "svg.hashsalt": "mgnode",  # the same run gives the same file
    "text.parse_math": False,  # a $ in a name or a currency is text
}


@contextmanager
def figure(
    page: Page, title: str, caption: str, panels: int = 1, *, columns: int = 2, height: float = 3.2
) -> Iterator[list[Axes]]:
    """Yields the panels to draw on, each `height` inches high, then adds the figure to the page."""
    columns = min(columns, panels)
    rows, svg = math.ceil(panels / columns), io.BytesIO()
    with style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        made = Figure((WIDTH, rows * height), layout="constrained")
        yield [made.add_subplot(rows, columns, index + 1) for index in range(panels)]
        made.savefig(svg, format="svg", metadata={"Date": None, "Creator": None, "Type": None})
    page.figure(title, caption, svg.getvalue())


def label(name: str, longest: int = 32) -> str:
    """Long names lose their middle, as it is often their ends that differ."""
    half = longest // 2
    return name if len(name) <= longest else f"{name[:half]}…{name[1 - half :]}"


def legend(axes: Axes, entries: Sequence[tuple[str, Artist]]) -> None:
    """To the right of the panel. The texts are set afterwards, as matplotlib may drop one that starts with _."""
    made = axes.legend([artist for _, artist in entries], ["x"] * len(entries), loc="upper left", bbox_to_anchor=(1, 1))
    for text, (name, _) in zip(made.get_texts(), entries, strict=True):
        text.set_text(label(name))


def curves(
    axes: Axes, series: Mapping[str, tuple[Sequence[Any], Sequence[float]]], **look: Any
) -> list[tuple[str, Artist]]:
    """The first few in color, and any others in gray behind them. Returns the legend's entries."""
    named = len(series) if len(series) <= len(COLORS) else len(COLORS) - 2
    entries: list[tuple[str, Artist]] = []
    for index, (name, points) in enumerate(series.items()):
        own = {"linewidth": 1.5} if index < named else {"color": GRAY, "linewidth": 0.6, "alpha": 0.7, "zorder": 1.5}
        (line,) = axes.plot(*points, **look, **own)
        if index <= named:
            entries.append((name if index < named else f"{len(series) - named} others", line))
    return entries


def close_in(axes: Axes, values: Sequence[float], least: float) -> None:
    """Show the surroundings of `values`, and each curve from where it stays there: wide swings would be a thicket."""
    low, high = min(values), max(values)
    margin = max((high - low) / 2, max(abs(low), abs(high)) / 5, least)
    axes.set_ylim(low - margin, high + margin)
    for line in axes.get_lines():
        x, y = np.asarray(line.get_xydata()).T
        last_outside = np.flatnonzero((y < low - margin) | (y > high + margin)).max(initial=0)
        line.set_data(x[last_outside:], y[last_outside:])


def plain_ticks() -> FuncFormatter:
    """Whole numbers, without a factor beside the axis. A logarithmic axis needs it, as its own labels are mathtext."""
    return FuncFormatter(lambda value, _: f"{value:z,.12g}")
