"""Markets for tests, as the plain data that a market file holds."""

from itertools import pairwise
from pathlib import Path

import yaml

from mgnode.config.document import validate
from mgnode.config.faults import for_sites
from mgnode.config.market import MarketFile
from mgnode.lab.result import result_of
from mgnode.lab.sim.simulator import simulate
from mgnode.lab.study import Study

CONFIGS = Path(__file__).parent.parent / "configs"
START = 1780308000  # 2026-06-01T10:00Z


def paper(topology="full", **terms):
    data = yaml.safe_load((CONFIGS / f"paper-{topology}.yaml").read_text())
    data["market"] |= terms
    return data


def small(terms=(), **sites):
    """These sites in a row, in kW and with a short horizon."""
    market = {"name": "small", "power_unit": "kW", "currency": "EUR", "price_floor": -1, "price_cap": 10}
    lines = [{"between": list(ends), "capacity": 200} for ends in pairwise(sites)]
    return {"market": market | {"horizon": "4h", "method": "newton"} | dict(terms), "sites": sites, "lines": lines}


def hourly(*values):
    """A series with these values in the hours from `START`. The last one holds for the rest of the day."""
    return {"daily": {f"{10 + hour}:00": value for hour, value in enumerate(values)}, "timezone": "UTC"}


def study(data, slots=1, folder=CONFIGS):
    return Study.of(validate(data, MarketFile, "test"), folder, START, slots)


def faults(market, *listed):
    return validate({"faults": list(listed)}, for_sites(market.sites), "test").faults


def result(run):
    return result_of(run.study.sites, run.study.slots, run.books)


def clear(data):
    """The first slot's result, with no faults."""
    return result(simulate(study(data))).slots[0]
