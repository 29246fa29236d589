"""SIGKILL at seeded moments, in the middle of signing too."""

import random
import signal
import time

import pytest

from mgnode.protocol.contract import standing
from tests.daemons import mgnode, pair, sites, until

MOMENTS = ["agreed", "stored", "confirmed", "rounds", "agreed", "stored"]


@pytest.mark.slow
def test_ledgers_agree_after_kills(tmp_path):
    rng = random.Random(7)
    with sites(pair(slot="2s", lead="8s", gate="1s", timeout="1s"), tmp_path) as found:
        for site in found.values():
            site.start("--log-level", "debug")
        for kind in MOMENTS:
            victim = found[rng.choice(sorted(found))]
            with (victim.folder / "log").open() as log:
                log.seek(0, 2)
                deadline = time.monotonic() + 90
                while f'"kind": "{kind}"' not in log.readline():  # closely, as signing takes milliseconds
                    assert time.monotonic() < deadline
                    time.sleep(0.0002)
            time.sleep(rng.uniform(0, 0.002))
            assert victim.stop(signal.SIGKILL) == -signal.SIGKILL
            victim.start("--log-level", "debug")
        killed = time.time()

        def entries():
            return {name: [e for e in site.books().entries if e.signed_at < killed] for name, site in found.items()}

        until(lambda: all(site.cleared() and site.cleared()[-1] > killed + 8 for site in found.values()))
        until(lambda: all(entry.state != "unconfirmed" for own in entries().values() for entry in own))
        assert [site.stop() for site in found.values()] == [0, 0]

        farm, mill = ([e for e in found[n].books().entries if e.contract.start < killed + 1] for n in ("farm", "mill"))
        contracts = [{start: entry.contract for (start, _), entry in standing(own).items()} for own in (farm, mill)]
        assert contracts[0] == contracts[1] != {}
        farm, mill = (found[name].books().entries for name in ("farm", "mill"))
        for holder, signer in ((farm, mill), (mill, farm)):
            assert {e.countersignature for e in holder if e.countersignature} <= {e.signature for e in signer}
        assert [mgnode("ledger", "verify", site.path).returncode for site in found.values()] == [0, 0]
