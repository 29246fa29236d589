"""What a market operator who knew everything would do: one quadratic program, apart from the sites' own solvers."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from mgnode.lab.study import Study
from mgnode.market.blocks import Block
from mgnode.market.plant import Plant
from mgnode.market.terms import Line, Terms

PRECISION = 1e-10


@dataclass(frozen=True)
class Optimum:
    cost: float  # per hour
    prices: dict[str, float]  # each site's marginal value of energy, which need not be unique


def optimum(study: Study, slot: int) -> Optimum:
    """Batteries stay idle: what they bid depends on the slots before."""
    plants = {name: site.forecast(slot, slot + study.terms.slot).plant for name, site in study.sites.items()}
    return solve(study.terms, plants, {name: site.lines for name, site in study.sites.items()})


def central_cost(study: Study, slot: int) -> float:
    """For the whole slot."""
    return optimum(study, slot).cost * study.terms.hours


def solve(terms: Terms, plants: Mapping[str, Plant], lines: Mapping[str, Mapping[str, Line]]) -> Optimum:
    """`lines` is by site and neighbor, and names only sites in `plants`."""
    row = {name: index for index, name in enumerate(plants)}
    blocks: list[Block] = []
    balance: list[tuple[float, int, int]] = []  # sign, row, column
    for name, plant in plants.items():
        # It never pays to shed or spill for the sake of another site.
        unserved = Block(0.0, max(plant.load - sum(block.low for block in plant.blocks), 0.0) + 1, terms.price_cap)
        spilled = Block(min(plant.load - sum(block.high for block in plant.blocks), 0.0) - 1, 0.0, terms.price_floor)
        for block in (*plant.blocks, unserved, spilled):
            balance.append((1.0, row[name], len(blocks)))
            blocks.append(block)
        for seller, line in lines[name].items():
            if line.import_max:
                balance += [(1.0, row[name], len(blocks)), (-1.0, row[seller], len(blocks))]
                blocks.append(line.purchase)

    # A limit of 1e9, written to mean none, ruins the solver's scaling. One that does not bind can be drawn in.
    loads = [plant.load for plant in plants.values()]
    reach = 1 + 2 * (sum(map(abs, loads)) + sum(max(block.low, -block.high, 0.0) for block in blocks))
    while True:
        cost, powers, prices = _program(blocks, balance, loads, reach)
        if max(map(abs, powers)) < 0.9 * reach:
            fixed = sum(asset.fixed for plant in plants.values() for asset in plant.assets)
            return Optimum(cost + fixed, dict(zip(plants, prices, strict=True)))
        reach *= 10


def _program(
    blocks: list[Block], balance: list[tuple[float, int, int]], loads: list[float], reach: float
) -> tuple[float, list[float], list[float]]:
    """The least cost, each block's power and each site's price, with no power beyond `reach`."""
    # Imported here, as they take 40 MB that only a process with a central solution to find should pay.
    import clarabel  # type: ignore[import-untyped]
    from scipy import sparse  # type: ignore[import-untyped]

    low, high, linear, quadratic = np.array(blocks).T
    signs, rows, columns = zip(*balance, strict=True)
    identity = sparse.eye(len(blocks))
    constraints = sparse.vstack([sparse.coo_matrix((signs, (rows, columns))), identity, -identity], format="csc")
    bounds = np.concatenate((loads, np.minimum(high, reach), np.minimum(-low, reach)))
    cones = [clarabel.ZeroConeT(len(loads)), clarabel.NonnegativeConeT(2 * len(blocks))]

    curvature, settings = sparse.diags(2 * quadratic, format="csc"), clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = PRECISION
    for settings.equilibrate_enable, settings.max_step_fraction in product((True, False), (0.99, 0.8)):
        found = clarabel.DefaultSolver(curvature, linear, constraints, bounds, cones, settings).solve()
        if str(found.status) == "Solved":  # it stalls now and then, and another path gets through
            break
    if str(found.status) not in ("Solved", "AlmostSolved"):
        raise ArithmeticError(f"the central solver ends with {found.status}")
    return found.obj_val, found.x, [-dual for dual in found.z[: len(loads)]]
