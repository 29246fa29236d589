"""A campaign that finds nothing means something only if it would have found a bug. These plant some."""

import math
import shlex
from concurrent.futures import ThreadPoolExecutor

import pytest
from click.testing import CliRunner

from mgnode.cli.main import mgnode
from mgnode.lab.chaos.campaign import campaign
from mgnode.lab.chaos.draw import Recipe
from mgnode.pricing import bidding, newton
from mgnode.protocol import contract_cache
from mgnode.protocol.contract import standing
from mgnode.protocol.contract_cache import ContractCache
from mgnode.protocol.messages import Step
from mgnode.protocol.node import Node
from mgnode.protocol.site import Calendar
from mgnode.protocol.slot import attempt
from mgnode.protocol.slot.rounds import Rounds
from mgnode.protocol.write_queue import WriteQueue

RECIPE = Recipe(sites=(2, 2), slots=1, method="newton")


def trials():
    """The campaign's trials, but for those that take longest to simulate."""
    drawn = (RECIPE.trial(seed) for seed in range(1000))
    return (trial for trial in drawn if all(f.lasts and not f.every and f.kind != "lie" for f in trial.faults))


def sending_before_storing(patch):
    def pledge(self, records, done):
        done(True)
        self._pledges.append((records, lambda safely: None))

    patch.setattr(WriteQueue, "pledge", pledge)


def accepting_an_old_attempt(patch):
    def oldest(entries, **options):
        entries = list(entries)
        return standing([e for e in entries if e.contract.attempt == entries[0].contract.attempt], **options)

    patch.setattr(contract_cache, "standing", oldest)


def signing_after_the_gate(patch):
    patch.setattr(Calendar, "closes", lambda self, slot: slot - self.shift)


def converging_on_anything(patch):
    for rule in (bidding, newton):
        patch.setattr(rule, "BALANCE", math.inf)


def skipping_self_protection(patch):
    """A site guards itself twice: by its verdict in each round, and by a last look at the digits."""
    converging_on_anything(patch)
    patch.setattr(attempt, "objection", lambda *_: None)


def never_asking_again(patch):
    patch.setattr(ContractCache, "ask", lambda *_: None)


def ignoring_a_returning_site(patch):
    patch.setattr(Node, "_want_attempts", lambda _: None)


def telling_load_and_costs(patch):
    """In a step for another attempt, which the neighbor ignores."""
    begin = Rounds.begin

    def telling(self, agent, *rest):
        plant = agent.problem.plant
        for peer in agent.problem.lines:
            self._send(peer, Step(self._slot, 999, 1, (plant.load, *(block.linear for block in plant.blocks))))
        begin(self, agent, *rest)

    patch.setattr(Rounds, "begin", telling)


def never_catching_up(patch):
    patch.setattr(ContractCache, "recover", lambda *_: None)


BUGS = [
    (telling_load_and_costs, "privacy", "its load and a linear cost"),
    (sending_before_storing, "durability", "before storing"),
    (accepting_an_old_attempt, "dispatch", "does not follow its contracts"),
    (signing_after_the_gate, "self-protection", "after the gate"),
    (skipping_self_protection, "self-protection", "at a loss"),
    (never_asking_again, "agreement", "still unconfirmed"),
    (ignoring_a_returning_site, "progress", "share no contract"),
    (never_catching_up, "agreement", "has not got attempt"),
]


@pytest.mark.parametrize(("plant", "guarantee", "words"), BUGS)
@pytest.mark.slow
def test_a_campaign_catches(monkeypatch, plant, guarantee, words):
    plant(monkeypatch)
    found = (violation for trial in trials() for violation in trial.outcome().violations)
    assert any(violation.guarantee == guarantee and words in violation.text for violation in found)


@pytest.mark.slow
def test_a_failing_seed_is_shrunk_and_its_command_replays_it(monkeypatch, tmp_path):
    never_asking_again(monkeypatch)
    seed = next(trial.seed for trial in trials() if len(trial.faults) > 3 and trial.outcome().violations)
    with ThreadPoolExecutor(1) as executor:  # the bug lives in this process only
        summary = campaign(RECIPE, [seed], executor, tmp_path / "two words")
    [failure] = summary.failures
    kept = (tmp_path / "two words" / f"seed-{seed}-faults.yaml").read_text().count("kind")
    assert 0 < kept < len(RECIPE.trial(seed).faults)

    command = shlex.split(failure.replay)[1:]
    replayed = CliRunner().invoke(mgnode, command)
    assert (replayed.exit_code, str(failure.violation) in replayed.stderr) == (1, True)
    monkeypatch.undo()
    assert CliRunner().invoke(mgnode, command).exit_code in (0, 3)


def test_an_exception_fails_its_run_and_not_the_campaign(monkeypatch, tmp_path):
    monkeypatch.setattr(attempt, "objection", lambda *_: 1 / 0)
    monkeypatch.setattr("mgnode.lab.chaos.campaign.workers", lambda *_: ThreadPoolExecutor(1))
    done = CliRunner().invoke(mgnode, ["chaos", "--runs", "2", "--sites", "2", "--out", str(tmp_path)])
    assert done.exit_code == 1
    assert "internal error: ZeroDivisionError" in done.stdout
    assert "mgnode simulate" in done.stdout
