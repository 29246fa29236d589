"""What `mgnode check` shows of each series: how it was read, and how large it is beside the site and the market."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from mgnode.cli.console import out, table
from mgnode.config.assets import Assets
from mgnode.config.fields import Feed, duration_text
from mgnode.config.inputs import STAND_INS, feeds, quantity
from mgnode.forecast.library import Library
from mgnode.forecast.spec import PatternSpec, SumSpec
from mgnode.forecast.tariffs import parts_of
from mgnode.forecast.timeline import OPEN_END
from mgnode.market.terms import Line, Terms
from mgnode.times import iso

# A unit is suspect if a power is this many times all else at its site, or the highest price this share of the cap.
FAR_ABOVE = 50
FAR_BELOW = 1e-4

Entry = dict[str, Any]


def understood(
    site: str, assets: Assets, lines: list[Line], terms: Terms, folder: Path, library: Library, starts: range
) -> list[Entry]:
    """One entry for each series. A sum follows its parts."""
    entries: list[Entry] = []
    sizes = dict(_powers(assets)) | ({"its largest line": max(map(_capacity, lines))} if lines else {})
    for name, feed in feeds(assets):
        unit, parts = quantity(feed, terms), dict[str, Feed](parts_of(name, feed)) | {name: feed}
        for key, part in parts.items():
            series = library.series(part, folder, unit)
            found = series.describe()
            entry: Entry = {"site": site, "name": key, "form": _form(part), "converted_to": unit.unit} | asdict(found)
            entry |= {edge: iso(entry[edge]) for edge in ("first", "end") if entry[edge] is not None}
            entry |= {kind: [[iso(a), iso(b)] for a, b in entry[kind]] for kind in ("gaps", "held")}
            entry["values"] = [{"start": iso(t), **series.value(t, t + starts.step)._asdict()} for t in starts]
            entries.append(entry | {"price_range": unit.price_range if feed.kind == "price" else None})
        if feed.kind == "power":
            sizes[name] = _peak(entries[-1])
    for entry in entries:
        others = {name: size for name, size in sizes.items() if not f"{entry['name']}.".startswith(f"{name}.") and size}
        largest = max(others, key=others.__getitem__, default=None)
        entry["site_size"] = {"of": largest, "power": others[largest]} if largest and not entry["price_range"] else None
    return entries


def _form(feed: Feed) -> str:
    return "sum" if isinstance(feed, SumSpec) else "daily" if isinstance(feed, PatternSpec) else "rows"


def _capacity(line: Line) -> float:
    return max(line.purchase.high, line.sale.high)


def _powers(section: object, path: str = "") -> Iterator[tuple[str, float]]:
    """The powers that are given as numbers, such as `grid.import_max`."""
    if isinstance(section, float) and path.endswith(("load", "max", "available", "demand")):
        yield path, abs(section)
    elif isinstance(section, BaseModel | dict) and not isinstance(section, Feed):
        for key, value in dict(section).items():
            yield from _powers(value, f"{path}.{key}" if path else key)


def _peak(entry: Entry) -> float:
    return float(max(abs(entry["minimum"] or 0), abs(entry["maximum"] or 0)))


def warning(entry: Entry) -> str | None:
    peak, size, prices = _peak(entry), entry["site_size"], entry["price_range"]
    subject = f"{entry['site']}: {entry['name']} reaches {peak:.6g} {entry['converted_to']}"
    if size and peak > FAR_ABOVE * size["power"]:
        return f"{subject}, {peak / size['power']:,.0f} times {size['of']}; check its `unit`"
    if prices and 0 < peak < FAR_BELOW * abs(prices[1]):
        return f"{subject} at most, in a market with prices up to {prices[1]:g}; check its `unit`"
    if prices and peak and not prices[0] <= entry["minimum"] <= entry["maximum"] <= prices[1]:
        return (
            f"{entry['site']}: {entry['name']} leaves the market's range of {prices[0]:g} to {prices[1]:g}; "
            "above price_cap a site would rather shed its load than buy"
        )
    return None


def show(entry: Entry) -> None:
    def spans(periods: list[list[str]]) -> str:
        more = [f"and {len(periods) - 3} more"] if len(periods) > 3 else []
        return "\n".join([" to ".join(period) for period in periods[:3]] + more) or "none"

    unit = entry["converted_to"]
    made = table("", "", title=f"{entry['site']}: {entry['name']}")
    made.show_header = False
    if entry["form"] == "rows":
        step, end = duration_text(entry["step"]), "no end" if entry["end"] == iso(OPEN_END) else entry["end"]
        marks = (
            f"a reading every {step}"
            if entry["stamp"] == "instant"
            else f"each the {entry['stamp']} of a step of {step}"
        )
        made.add_row("source", f"{entry['file']}, column {entry['column']}, in {entry['unit']}")
        made.add_row("times", f"{entry['zone']}, {marks}")
        made.add_row("rows", f"{entry['rows']:,}, from {entry['first']} to {end}")
    elif entry["form"] == "daily":
        made.add_row("source", f"a daily pattern in {entry['zone']}, in {entry['unit']}")
    else:
        made.add_row("source", "the sum of its parts")
    extremes = "no values" if entry["minimum"] is None else f"{entry['minimum']:.6g} to {entry['maximum']:.6g} {unit}"
    made.add_row("range", extremes)
    if prices := entry["price_range"]:
        made.add_row("market", f"{prices[0]:g} to {prices[1]:g} {unit}")
    if size := entry["site_size"]:
        made.add_row("site's size", f"{size['power']:.6g} {unit} ({size['of']})")
    if entry["form"] == "rows":
        made.add_row("gaps", spans(entry["gaps"]))
    if entry["held"]:
        made.add_row("held over missing rows", spans(entry["held"]))
    values = [
        f"{value['start']}  {value['value']:.6g} {unit}"
        + (f"  (no data: a daemon uses {STAND_INS[value['fallback']]})" if value["fallback"] else "")
        for value in entry["values"]
    ]
    made.add_row("slots", "\n".join(values))
    out().print(made, "")
