"""Real daemon processes for tests, and waiting for what they do."""

import json
import signal
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import yaml

from mgnode.config.document import validate
from mgnode.config.market import MarketFile
from mgnode.errors import InputError
from mgnode.lab.cluster.runner import free_ports, read_books
from mgnode.lab.cluster.split import split
from mgnode.protocol.records import LedgerError
from tests.markets import CONFIGS
from tests.processes import MGNODE, launch


def mgnode(*words, command=MGNODE, **options):
    """Runs a command to its end. `options` are those of subprocess.run."""
    if options:
        return subprocess.run([*command, *map(str, words)], capture_output=True, text=True, timeout=200, **options)
    with tempfile.TemporaryDirectory() as folder:
        out, log = Path(folder, "out"), Path(folder, "log")
        process = launch(command, words, out, log)
        try:
            return subprocess.CompletedProcess(process.args, process.wait(200), out.read_text(), log.read_text())
        finally:
            process.kill()


def until(condition, seconds=90):
    """Poll until `condition` gives something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return found


def pair(**terms):
    """A small market: `mill` can sell to `farm`."""
    market = {"name": "pair", "power_unit": "kW", "currency": "EUR", "price_floor": -1, "price_cap": 10}
    mill = {"load": 10, "generators": {"hydro": {"max": 100, "cost": {"linear": 0.1, "quadratic": 0.001}}}}
    farm = {"load": 40, "generators": {"diesel": {"max": 60, "cost": {"linear": 0.4}}}}
    line = {"between": ["mill", "farm"], "capacity": 80, "cost": {"quadratic": 0.0001}}
    return {"market": market | terms, "sites": {"mill": mill, "farm": farm}, "lines": [line]}


class Site:
    def __init__(self, path):
        self.path, self.folder, self.process = path, path.parent, None
        self.command = MGNODE  # or another release's

    @property
    def config(self):
        return yaml.safe_load(self.path.read_text())

    def edit(self, change):
        """`change` alters the config in place."""
        config = self.config
        change(config)
        self.path.write_text(yaml.safe_dump(config, allow_unicode=True))

    def start(self, *options, **popen):
        words = "run", self.path, *options
        self.process = launch(self.command, words, self.folder / "out", self.folder / "log", **popen)
        return self

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(60)

    def logs(self, kind=None):
        lines = (self.folder / "log").read_text().split("\n")[:-1]
        return [entry for entry in map(json.loads, lines) if kind in (None, entry.get("kind"))]

    def cleared(self):
        """The starts of the slots that its ledger shows as cleared."""
        try:
            return [s.start for s in self.books().schedules if s.status == "cleared"]
        except (LedgerError, InputError):  # it is only just being created
            return []

    def books(self):
        return read_books(self.folder / "state")


@contextmanager
def sites(data, folder, source=CONFIGS):
    """Split a market into `folder`. Nothing is started, and whatever the test starts is killed afterwards."""
    market = validate(data, MarketFile, "test")
    with ExitStack() as stack:
        ports = stack.enter_context(free_ports(2 * len(market.sites)))
        found = {name: Site(path) for name, path in split(market, source, folder, ports).items()}
        try:
            yield found
        finally:
            for site in found.values():
                if site.process:
                    site.stop(signal.SIGKILL)
