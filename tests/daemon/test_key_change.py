import json
import shutil
import signal
import time

from tests.daemons import mgnode, pair, sites, until

SLOT = 3


def test_a_key_is_replaced_without_losing_a_slot(tmp_path):
    # Two slots are open at a time, so that a busy machine has time for each.
    with sites(pair(slot=f"{SLOT}s", lead=f"{2 * SLOT}s", gate="100ms", timeout="1s"), tmp_path) as both:
        farm, mill = both["farm"].start(), both["mill"].start()

        def reload(site):
            before = len(site.logs("reloaded"))
            site.process.send_signal(signal.SIGHUP)
            until(lambda: len(site.logs("reloaded")) > before)

        def send_certificate():
            shutil.copy(farm.folder / "site.crt", mill.folder / mill.config["neighbors"]["farm"]["certificate"])
            reload(mill)

        def trade_on():
            unopened = time.time() + 2 * SLOT
            return until(lambda: next((s for s in set(farm.cleared()) & set(mill.cleared()) if s > unopened), None))

        first = trade_on()
        assert mgnode("key", "next", farm.path).returncode == 0
        send_certificate()
        assert mgnode("key", "switch", farm.path).returncode == 0
        reload(farm)
        send_certificate()
        last = trade_on()

        slots = set(range(first, last + 1, SLOT))
        until(lambda: slots <= set(farm.cleared()) & set(mill.cleared()), seconds=2 * SLOT)
        for site in farm, mill:
            assert site.stop() == 0
            verdict = json.loads(mgnode("ledger", "verify", site.path, "--json").stdout)
            assert (verdict["problems"], [old["site"] for old in verdict["unpinned"]]) == ([], ["farm"])
        assert len({entry.signature.partition(":")[0] for entry in farm.books().entries}) == 2
