"""When each fault was in force, and what the sites did about it."""

from collections import Counter, defaultdict

from matplotlib.artist import Artist

from mgnode.lab.report.canvas import BLUE, GRAY, GREEN, ORANGE, RED, figure, label, legend
from mgnode.lab.report.page import Page
from mgnode.lab.run import Run
from mgnode.protocol.effects import WARNINGS, Event

MOST_LANES = 12  # for faults, and as many for sites
MARKS = {  # meaning, marker, color, and place within the site's lane
    "neighbor_down": ("loses a neighbor", "v", ORANGE, -0.25),
    "neighbor_up": ("gains a neighbor", "^", BLUE, -0.25),
    "attempt_failed": ("attempt fails", "x", RED, 0.0),
    "suspended": ("suspends a line", "D", ORANGE, 0.0),
    "ledger_failed": ("cannot write", "s", RED, 0.0),
    "confirmed": ("confirms contracts", "o", GREEN, 0.25),
}


def fault_timeline(page: Page, run: Run, title: str = "Faults and what followed") -> None:
    events = [(time, site, what.kind) for time, site, what, _ in run.history if site and isinstance(what, Event)]
    events = [event for event in events if event[2] in MARKS]
    changes = [(time, what) for time, _, what, _ in run.history if isinstance(what, str)]
    end = 1.04 * max([0.01, *(time for time, *_ in events), *(time for time, _ in changes)])
    spans = _spans(changes, end)
    troubles = Counter(site for _, site, kind in events if kind in WARNINGS)
    sites = sorted(run.study.sites, key=lambda site: -troubles[site] * (len(run.study.sites) > MOST_LANES))[:MOST_LANES]
    faults = list(spans)[:MOST_LANES]
    caption = "Bars are faults in force. Times count from the opening of the first slot."
    caption += f" These are the first {MOST_LANES} of {len(spans)} faults." * (len(spans) > MOST_LANES)
    caption += f" These are the {MOST_LANES} sites with most trouble." * (len(run.study.sites) > MOST_LANES)
    scale, unit = (3600, "Hours") if end > 3 * 3600 else (60, "Minutes") if end > 300 else (1, "Seconds")
    lanes = {site: len(faults) + index for index, site in enumerate(sites)}
    with figure(page, title, caption, height=max(0.7 + 0.4 * (len(faults) + len(sites)), 1.8)) as (axes,):
        for lane, fault in enumerate(faults):
            bars = [(begin / scale, (until - begin) / scale) for begin, until in spans[fault]]
            axes.broken_barh(bars, (lane - 0.25, 0.5), facecolor=RED, edgecolor=RED, alpha=0.55)
        entries: list[tuple[str, Artist]] = []
        for kind, (meaning, marker, color, offset) in MARKS.items():
            # Marks that would be drawn on the same spot are drawn once.
            spots = {
                (round(t / end, 3) * end / scale, lanes[s] + offset) for t, s, k in events if k == kind and s in lanes
            }
            if spots:
                (marks,) = axes.plot(*zip(*sorted(spots), strict=True), marker, color=color, markersize=5)
                entries.append((meaning, marks))
        axes.set_yticks(range(len(faults) + len(sites)), [*(label(f, 44) for f in faults), *map(label, sites)])
        axes.set(xlabel=unit, xlim=(-0.01 * end / scale, end / scale), ylim=(len(faults) + len(sites) - 0.4, -0.6))
        axes.grid(axis="y", visible=False)
        for lane in lanes.values():
            axes.axhline(lane - 0.5, color=GRAY, linewidth=0.5)
        if entries:
            legend(axes, entries)


def _spans(changes: list[tuple[float, str]], end: float) -> dict[str, list[tuple[float, float]]]:
    """By the fault's description, which the history follows with "begins" or "ends"."""
    spans: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)
    begun: defaultdict[str, list[float]] = defaultdict(list)
    for time, text in changes:
        fault, _, verb = text.rpartition(" ")
        if verb == "begins":
            spans.setdefault(fault, [])
            begun[fault].append(time)
        elif begun[fault]:
            spans[fault].append((begun[fault].pop(), time))
    return {fault: [*over, *((time, end) for time in begun[fault])] for fault, over in spans.items()}
