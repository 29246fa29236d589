"""Make a failing trial small enough to read, and write it out with the command that replays it."""

import shlex
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import yaml
from pydantic import BaseModel

from mgnode.config.faults import Fault, Partition
from mgnode.errors import InputError
from mgnode.lab.chaos.trial import Trial
from mgnode.lab.guarantees import Violation
from mgnode.times import iso

TRIES = 150
REAL_TRIES = 8  # each takes real time, and may not fail twice alike


def shrink(trial: Trial, violation: Violation, *, market_too: bool) -> tuple[Trial, Violation]:
    """Take any simplification that still breaks the same guarantee, until none does."""
    candidates = _simpler(trial, market_too)
    for _ in range(REAL_TRIES if trial.real else TRIES):
        if not (candidate := next(candidates, None)):
            break
        if same := [found for found in candidate.outcome().violations if found.guarantee == violation.guarantee]:
            trial, violation, candidates = candidate, same[0], _simpler(candidate, market_too)
    return trial, violation


def _simpler(trial: Trial, market_too: bool) -> Iterator[Trial]:
    faults, market = trial.faults, trial.market
    for k in range(len(faults)):
        yield replace(trial, faults=faults[:k] + faults[k + 1 :])
    if trial.slots > 1:
        yield replace(trial, slots=trial.slots // 2)
    for gone in market.sites if market_too and len(market.sites) > 1 else ():
        sites = {name: assets for name, assets in market.sites.items() if name != gone}
        lines = [line for line in market.lines if gone not in line.ways[0]]
        left = tuple(kept for fault in faults if (kept := _without(fault, gone)))
        yield replace(trial, market=market.model_copy(update={"sites": sites, "lines": lines}), faults=left)
    for k, fault in enumerate(faults):
        for keys in (("every", "times"), ("lasts", "every", "times"), ("at",), ("at_round", "at_step")):
            if (plain := fault.model_copy(update=dict.fromkeys(keys))) != fault:
                yield replace(trial, faults=(*faults[:k], plain, *faults[k + 1 :]))


def _without(fault: Fault, site: str) -> Fault | None:
    if isinstance(fault, Partition):
        groups = [rest for group in fault.groups if (rest := [name for name in group if name != site])]
        return fault.model_copy(update={"groups": groups}) if groups else None
    return None if site in fault.sites() else fault


def save(trial: Trial, folder: Path, market: Path | None) -> str:
    """Write the fault file, and the market too unless it is the user's. Returns the command that replays them."""
    faults = folder / f"seed-{trial.seed}-faults.yaml"
    files: dict[Path, object] = {faults: {"faults": [{"kind": f.kind} | _plain(f) for f in trial.faults]}}
    if market is None:
        market = folder / f"seed-{trial.seed}-market.yaml"
        files[market] = _plain(trial.market)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, data in files.items():
            path.write_text(yaml.safe_dump(data, sort_keys=False, default_flow_style=None, width=120), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder}: cannot save seed {trial.seed}: {error.strerror}; choose another --out") from None
    words = ["mgnode", "cluster" if trial.real else "simulate", market, "--faults", faults, "--seed", trial.seed]
    words += ["--from", iso(trial.start), "--slots", trial.slots, "--method", trial.market.market.method]
    return shlex.join(map(str, words))


def _plain(model: BaseModel) -> dict[str, object]:
    return model.model_dump(mode="json", by_alias=True, exclude_defaults=True)
