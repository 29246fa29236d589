"""What each release wrote must open, whole, in every later one. Never edit these files: add a folder instead."""

import json
import shutil
from contextlib import closing
from pathlib import Path

import pytest

from mgnode.config.document import load
from mgnode.config.faults import FaultFile
from mgnode.config.site import SiteFile
from mgnode.daemon.forecasts import Forecasts
from mgnode.daemon.ledger.store import Ledger
from mgnode.lab.sim.virtual import VirtualDisk, VirtualSigner
from mgnode.lab.study import Study
from mgnode.protocol.effects import Now, Store
from mgnode.protocol.node import Node
from mgnode.protocol.wire import decode_packet
from tests.daemons import mgnode
from tests.markets import START

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/market.yaml"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "release")


def test_the_ledger_opens_for_writing_verifies_and_lists_the_same_contracts(release):
    with closing(Ledger.open(release / "farm" / "state", "farm")) as ledger:
        ledger.write(())
        assert [schedule.status for schedule in ledger.reader.schedules()] == ["cleared", "cleared"]
        assert ledger.schedule_before(START + 7200).charges["shed"] > 0
        assert all(agreement.trace for agreement in ledger.reader.agreements())
    site = release / "farm" / "site.yaml"
    assert mgnode("ledger", "verify", site).returncode == 0
    listed = json.loads(mgnode("ledger", site, "--json").stdout)["contracts"]
    for then, now in zip(json.loads((release / "contracts.json").read_text())["contracts"], listed, strict=True):
        assert then.items() <= now.items()


@pytest.mark.parametrize("release", RELEASES[1:], indirect=True, ids=lambda folder: folder.name)
def test_the_statement_and_the_states_of_the_assets_stay_the_same(release):
    statement = json.loads(mgnode("ledger", "statement", release / "farm" / "site.yaml", "--json").stdout)
    for then, now in zip(
        json.loads((release / "statement.json").read_text())["accounts"], statement["accounts"], strict=True
    ):
        assert then["metered"]["amount"] != then["confirmed"]["amount"]
        assert (then["metered"].items() <= now["metered"].items()) and then["confirmed"].items() <= now[
            "confirmed"
        ].items()
    site = Forecasts(load(release / "farm" / "site.yaml", SiteFile), release / "farm").site()
    with closing(Ledger.open(release / "farm" / "state", "farm")) as ledger:
        stored = ledger.schedule_before(START + 7200).states
    assert site.states_from(stored, START + 7200) == stored


def test_the_files_load_with_the_forecast_that_was_pushed(release):
    forecast = Forecasts(load(release / "farm" / "site.yaml", SiteFile), release / "farm").site().forecast
    assert [forecast(START + 3600 * k, START + 3600 * (k + 1)).plant.load for k in range(5)] == [40, 55, 30, 7, 8]
    assert load(release / "faults.yaml", FaultFile).faults


@pytest.mark.parametrize("method", ["ellipsoid", "newton"])
@pytest.mark.parametrize(("site", "peer"), [("farm", "mill"), ("mill", "farm")])
def test_a_neighbor_on_that_release_still_gets_its_contract(release, method, site, peer):
    """Its recorded packets only make sense to a site that answers as that release did."""
    study = Study.load(release / "market.yaml", START, method=method)
    node = Node(Now(study.origin, 0.0), study.sites[site], study.calendar, VirtualSigner(site), VirtualDisk())
    for line in (release / f"exchange-{method}.jsonl").read_bytes().splitlines():
        packet = decode_packet(line)
        now = Now(packet.clock, packet.clock - study.origin)
        if packet.sender == peer:
            node.receive(now, peer, packet, reply=json.loads(line).get("reply", False))
        while any(isinstance(effect, Store) for effect in node.take()):
            node.stored(now)
    assert float(node.contracts.standing(START)[peer].contract.power) == pytest.approx(40, abs=1e-3)
