"""Looking at real daemons from outside: through their admin port, and with the programs that people use."""

import http.client
import json
import os
import shutil
import signal
import time
from contextlib import closing
from functools import cache
from typing import NamedTuple

import pytest

from tests.daemons import pair, until

# The next slot is open for as long as a test runs, and no busy machine makes a neighbor seem absent.
CALM = {"slot": "24h", "lead": "48h", "gate": "0s", "timeout": "4s"}


def lacking(what):
    """Skips the test, except in CI, which must have everything."""
    (pytest.fail if os.environ.get("MGNODE_REQUIRE_TOOLS") else pytest.skip)(what)


def program(name):
    found = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    if not found:
        lacking(f"{name} is not installed")
    return found


def calm_pair():
    return pair(**CALM)


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    text: str

    @property
    def json(self):
        return json.loads(self.text)


@cache
def admin(site):
    return site.config["daemon"]["admin"]


def ask(site, path, body=None, **headers):
    """A body makes it a POST."""
    with closing(http.client.HTTPConnection(admin(site), timeout=60)) as connection:
        connection.request("GET" if body is None else "POST", path, body, headers)
        response = connection.getresponse()
        return Reply(response.status, response.headers, response.read().decode())


def write(site, path, body):
    token = (site.folder / "state" / "admin.token").read_text().strip()
    return ask(site, path, json.dumps(body) if isinstance(body, dict) else body, Authorization=f"Bearer {token}")


def status_when(site, condition=lambda status: True):
    def look():
        time.sleep(0.1)  # each answer costs the daemon some of the machine
        try:
            status = ask(site, "/v1/status").json
        except ConnectionError:
            assert site.process.poll() is None, (site.folder / "log").read_text()
            return None
        return condition(status) and status

    return until(look)


def cleared(status):
    return status["next"]["status"] == "cleared"


def problems(status, kind):
    return [problem for problem in status["attention"] if problem["kind"] == kind]


def reload(site, change=lambda config: None):
    site.edit(change)
    site.process.send_signal(signal.SIGHUP)
