"""The village as ordinary daemons on short slots, left running for a person to watch and to break."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from mgnode.config.document import load
from mgnode.config.market import MarketFile
from mgnode.errors import InputError
from mgnode.lab.cluster.runner import free_ports, stopping_like_ctrl_c
from mgnode.lab.cluster.split import split
from mgnode.lab.markets import village
from mgnode.lab.study import with_terms

SLOT = 20  # seconds; each stands for an hour of the village's day
FIRST_HOUR = 11  # so that the battery fills in the first two minutes, and the evening peak follows
DAYS = 200  # of the village's, which last about a real one
DOWNTIME = 45  # seconds until a daemon that was killed comes back


@dataclass
class Exhibit:
    name: str
    path: Path
    page: str
    process: "subprocess.Popen[bytes]"
    died: float | None = None


@contextmanager
def showcase(base_port: int | None) -> Iterator[list[Exhibit]]:
    market = sped_up(load(village.MARKET, MarketFile))
    count = len(market.sites)
    with tempfile.TemporaryDirectory(prefix="mgnode-") as name, free_ports(2 * count) as free, stopping_like_ctrl_c():
        folder, start = Path(name), int(time.time()) // SLOT * SLOT
        (folder / "profiles.csv").write_text(village.profiles(start, DAYS, 24, SLOT, hour=FIRST_HOUR))
        ports: Sequence[int] = range(base_port, base_port + 2 * count) if base_port else free
        exhibits: list[Exhibit] = []
        try:
            for (site, path), port in zip(split(market, folder, folder, ports).items(), ports[count:], strict=True):
                exhibits.append(Exhibit(site, path, f"http://127.0.0.1:{port}/", _start(path)))
            yield exhibits
        finally:
            for exhibit in exhibits:
                exhibit.process.kill()  # its ledger is about to be deleted
                exhibit.process.wait()


def sped_up(market: MarketFile) -> MarketFile:
    """Batteries and the horizon shrink with the day: they fill and empty as often, and plans still cover two days."""
    sites = {}
    for name, site in market.sites.items():
        units = {key: u.model_copy(update={"capacity": u.capacity * SLOT / 3600}) for key, u in site.batteries.items()}
        sites[name] = site.model_copy(update={"batteries": units})
    times = {"slot": f"{SLOT}s", "horizon": f"{48 * SLOT}s", "gate": "3s", "timeout": "2s"}
    return with_terms(market.model_copy(update={"sites": sites}), **times)


def _start(path: Path) -> "subprocess.Popen[bytes]":
    with path.with_name("log").open("ab") as log:
        command = [sys.executable, "-P", "-m", "mgnode", "run", str(path), "--log-format", "text"]
        return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)


def tend(exhibits: Sequence[Exhibit]) -> Iterator[str]:
    """For ever: bring back what was killed, and say so."""
    while True:
        time.sleep(0.2)
        for exhibit in exhibits:
            if exhibit.process.poll() == 2:
                raise InputError(exhibit.path.with_name("log").read_text().splitlines()[-1].removeprefix("mgnode: "))
            if exhibit.process.returncode is not None and exhibit.died is None:
                exhibit.died = time.monotonic()
                yield f"{exhibit.name} is down, and the rest carry on. It comes back in {DOWNTIME} s."
            elif exhibit.died and time.monotonic() > exhibit.died + DOWNTIME:
                exhibit.process, exhibit.died = _start(exhibit.path), None
                yield f"{exhibit.name} is back, as process {exhibit.process.pid}."
