"""When each unit that can stop has run."""

from itertools import groupby

from mgnode.lab.report.digits import amount
from mgnode.lab.report.listing import Listing
from mgnode.lab.result import Result, SlotResult

Spell = list[SlotResult]  # the slots from a start to a stop


def spells(result: Result) -> dict[tuple[str, str], list[Spell]]:
    """By site and unit. A unit begins a run off, so each spell has a start."""
    units = [(name, unit) for name, site in result.slots[0].sites.items() for unit in site.running]
    return {(name, unit): _spells(result, name, unit) for name, unit in units}


def _spells(result: Result, site: str, unit: str) -> list[Spell]:
    return [list(slots) for on, slots in groupby(result.slots, lambda slot: slot.sites[site].running[unit]) if on]


def usage(result: Result, alone: Result | None) -> Listing:
    runs = [spells(each) for each in (result, alone) if each]
    groups = [(*key, [key]) for key in runs[0]] + [("all", "", list(runs[0]))] * (len(runs[0]) > 1)
    hours = (result.slots[0].end - result.slots[0].start).total_seconds() / 3600
    digits = 0 if hours.is_integer() else 2 if hours >= 0.05 else 4

    def cells(found: dict[tuple[str, str], list[Spell]], units: list[tuple[str, str]]) -> tuple[str, str, str]:
        powers = [slot.sites[s].dispatch[unit] for s, unit in units for spell in found[s, unit] for slot in spell]
        mean = amount(sum(powers) / len(powers), 1 if result.power_unit == "kW" else 3) if powers else ""
        return amount(len(powers) * hours, digits), str(sum(len(found[key]) for key in units)), mean

    headers = [">Hours run", ">Starts", f">Mean {result.power_unit}"]
    headers += [">Hours alone", ">Starts alone", f">Mean {result.power_unit} alone"] * bool(alone)
    rows = [(site, unit, *(cell for run in runs for cell in cells(run, units))) for site, unit, units in groups]
    return Listing("Units that can stop", ("Site", "Unit", *headers), rows, stressed=[len(runs[0])])
