"""A real daemon of 0.1.0 takes no readings, and gives nothing back."""

import shutil

from tests.daemon.test_settlement import QUICK, delivered, ledger, meter, running
from tests.daemons import pair, sites
from tests.release.test_mixed_market import release  # noqa: F401
from tests.watching import status_when


def test_it_is_billed_by_our_meter_and_trades_on_when_we_lose_our_ledger(release, tmp_path):  # noqa: F811
    with sites(pair(**QUICK), tmp_path) as found:
        found["mill"].command = [release / "mgnode"]
        farm, _ = running(found)
        (contract,) = delivered(farm, 1)
        meter(farm, "mill", contract, 0.004)
        (account,) = ledger("statement", farm.path)["accounts"]
        assert account["metered"]["contracts"] - account["metered"]["estimated"] == 1
        assert "by the meter of farm alone" in account["notes"][0]
        farm.stop()
        shutil.rmtree(farm.folder / "state")
        status = status_when(farm.start(), lambda status: status["next"]["status"] == "cleared")
        assert status["neighbors"]["mill"]["ledgers"] is None
