"""The table of phases, and the manual's account of the wire."""

import re
from dataclasses import fields
from pathlib import Path
from typing import get_args

from mgnode.lab.sim.simulator import simulate
from mgnode.protocol.contract import Contract
from mgnode.protocol.features import Feature
from mgnode.protocol.messages import Message, Packet, Receipt, Unknown
from mgnode.protocol.slot.clearing import Clearing
from mgnode.protocol.slot.phases import TRANSITIONS, Phase, diagram
from tests.markets import faults, paper, study

MANUAL = (Path(__file__).parents[2] / "docs" / "protocol.md").read_text()


def test_the_manual_shows_the_table_of_transitions():
    assert f"```mermaid\n{diagram()}\n```" in MANUAL


def test_every_transition_happens_and_the_fields_keep_their_invariants(monkeypatch):
    seen, move = set(), Clearing._move

    def watched(clearing, trigger):
        seen.add((clearing.phase, trigger))
        move(clearing, trigger)
        assert bool(clearing.attempt) == (clearing.phase in (Phase.ROLL_CALL, Phase.ROUNDS, Phase.STORING))
        assert clearing.last or clearing.phase != Phase.CONFIRMING

    monkeypatch.setattr(Clearing, "_move", watched)
    market = study(paper("line", method="newton", slot="5m", gate="30s"))
    for listed in [
        [{"kind": "crash", "site": "mg2", "at_step": "rounds", "for": "1m"}],
        [{"kind": "clock", "site": "mg1", "at_round": 3, "offset": "5m"}],
        [{"kind": "crash", "site": "mg4", "at_round": 3, "for": "265s"}],
        [{"kind": "disk", "site": "mg1", "at_step": "agreed"}],
        [{"kind": "clock", "site": "mg1", "at_step": "stored", "offset": "5m"}],
    ]:
        simulate(market, faults(market, *listed))
    assert seen == {(phase, trigger) for phase, ways in TRANSITIONS.items() for trigger in ways}


def documented(name):
    """The fields in the table rows that begin with this name, as in "| `step` | `slot`, `attempt` | ..."."""
    rows = re.findall(rf"^\| `{name}` \|([^|]*)\|", MANUAL, re.M)
    return {field for row in rows for field in re.findall(r"`(\w+)`", row)}


def test_the_manual_lists_the_fields_of_every_message_and_every_feature():
    shapes = {message.__dataclass_fields__["kind"].default: message for message in get_args(Message)}
    del shapes[Unknown().kind]
    for name, shape in (shapes | {"contract": Contract}).items():
        assert documented(name) >= {field.name for field in fields(shape)} - {"kind"}, name
    for name in [*(field.name for field in (*fields(Packet), *fields(Receipt))), *Feature]:
        assert re.search(f'[`"]{name}[`"]', MANUAL), name
