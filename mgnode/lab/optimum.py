"""What a market operator who knew everything would do: one quadratic program, apart from the sites' own solvers."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mgnode.lab.study import Study
from mgnode.market.assets import Plant
from mgnode.market.blocks import Block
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
    # Imported here, as they take 40 MB that only a process with a central solution to find should pay.
    import clarabel  # type: ignore[import-untyped]
    from scipy import sparse  # type: ignore[import-untyped]

    row = {name: index for index, name in enumerate(plants)}
    blocks: list[Block] = []
    balance: list[tuple[float, int, int]] = []  # sign, row, column
    for name, plant in plants.items():
        for block in (*plant.blocks, Block(0.0, np.inf, terms.price_cap), Block(-np.inf, 0.0, terms.price_floor)):
            balance.append((1.0, row[name], len(blocks)))
            blocks.append(block)
        for seller, line in lines[name].items():
            if line.import_max:
                balance += [(1.0, row[name], len(blocks)), (-1.0, row[seller], len(blocks))]
                blocks.append(line.purchase)

    low, high, linear, quadratic = np.array(blocks).T
    signs, rows, columns = zip(*balance, strict=True)
    identity = sparse.eye(len(blocks), format="csr")
    capped, floored = np.isfinite(high), np.isfinite(low)
    constraints = sparse.vstack([sparse.csr_matrix((signs, (rows, columns))), identity[capped], -identity[floored]])
    bounds = np.concatenate(([plant.load for plant in plants.values()], high[capped], -low[floored]))
    cones = [clarabel.ZeroConeT(len(row)), clarabel.NonnegativeConeT(len(bounds) - len(row))]

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = PRECISION
    curvature = sparse.diags(2 * quadratic, format="csc")
    found = clarabel.DefaultSolver(curvature, linear, constraints.tocsc(), bounds, cones, settings).solve()
    if str(found.status) not in ("Solved", "AlmostSolved"):
        raise ArithmeticError(f"the central solver ends with {found.status}")
    fixed = sum(asset.fixed for plant in plants.values() for asset in plant.assets)
    return Optimum(found.obj_val + fixed, {name: -found.z[index] for name, index in row.items()})
