"""A comparison of the price rules, in words and as a listing."""

from mgnode.lab.compare.rules import Comparison
from mgnode.lab.report.digits import counted, money
from mgnode.lab.report.listing import Listing
from mgnode.lab.sim.simulator import LATENCY

LABELS = {
    "plain": "ellipsoid, the paper's update",
    "objective": "ellipsoid + objective cuts",
    "memory": "ellipsoid + memory, probes",
    "subgradient": "subgradient",
    "newton": "Newton",
}


def headline(found: Comparison) -> str:
    return (
        f"{counted(found.sites, 'site')}, {found.start:%Y-%m-%d %H:%M:%S} UTC, "
        f"tolerance {found.tolerance:g} {found.power_unit}, "
        f"central optimum {money(found.central_cost, abs(found.central_cost))} {found.currency}"
    )


def ranking(found: Comparison) -> Listing:
    headers = "Rule", ">Rounds", ">Messages", ">kB sent", ">Time, s", ">CPU, s", f">Off the optimum, {found.currency}"
    rows = [
        (
            LABELS[rule.rule],
            f"{rule.rounds:,}" if rule.cleared else f"> {rule.rounds:,}",
            f"{rule.messages:,}",
            f"{rule.bytes / 1000:,.0f}",
            f"{rule.seconds:.2f}",
            f"{rule.cpu_seconds:.2f}",
            "not cleared" if rule.distance is None else f"{rule.distance:+.2g}",
        )
        for rule in found.rules
    ]
    return Listing("The price rules", headers, rows, _notes(found))


def _notes(found: Comparison) -> list[str]:
    failed = [rule for rule in found.rules if not rule.cleared]
    notes = [f"{LABELS[rule.rule]}: {rule.reason}." for rule in failed if rule.rounds != found.max_rounds]
    if len(notes) < len(failed):
        notes.append(f"Slow rules were stopped at {counted(found.max_rounds, 'round')}; --max-rounds allows more.")
    if tuning := found.tuning:
        effort = (
            f"The search for a step took {counted(tuning.trials, 'trial')}, {counted(tuning.rounds, 'round')} and "
            f"{tuning.cpu_seconds:.1f} s of CPU, which its row leaves out."
        )
        notes.append(
            f"The subgradient starts at {tuning.start_price:g} {found.currency}/{found.power_unit}h with step "
            f"{tuning.step:g}. {effort if tuning.trials else 'The market file names that step.'}"
        )
    if found.memory_left_out:
        notes.append("Stores, deferrable loads and demand charges are left out, and every generator runs.")
    notes.append(f"Time is virtual, with {LATENCY * 1000:g} ms on each link. Bytes are the packets' JSON.")
    if any((rule.distance or 0) < 0 for rule in found.rules):
        notes.append("A cost can be under the optimum, as each site may be out of balance by the tolerance.")
    return notes
