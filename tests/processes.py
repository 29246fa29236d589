"""Real `mgnode` processes that start at once: they are forked from a server that has done the imports.

Importing takes a new interpreter most of a second, and the tests start well over a hundred. Forked processes share the
server's hash seed and order of imports, so `mgnode cluster`, and any test that passes Popen options or changes the
environment, still get new interpreters.
"""

import multiprocessing
import os
import signal
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import mgnode

MGNODE = [sys.executable, "-m", "mgnode"]


def _environment():
    return {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}


ENVIRONMENT = _environment()


def launch(command, words, out, log, **popen):
    """Standard output replaces the file `out`, and standard error is added to the file `log`."""
    words = [*map(str, words)]
    with out.open("w") as stdout, log.open("a") as stderr:
        if command != MGNODE or popen or _environment() != ENVIRONMENT:
            return subprocess.Popen([*command, *words], stdout=stdout, stderr=stderr, **popen)
    return Forked(words, out, log)


class Forked:
    """The part of Popen's interface that tests use."""

    def __init__(self, words, out, log):
        self.args = [*MGNODE, *words]
        self._process = _server().Process(target=_run, args=(words, out, log))
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    returncode = property(poll)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            with suppress(ProcessLookupError):  # it ended a moment ago
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


@cache
def _server():
    package = Path(mgnode.__file__).parent
    files = sorted(file for layer in ("cli", "daemon") for file in (package / layer).rglob("[!_]*.py"))
    modules = [".".join(file.relative_to(package.parent).with_suffix("").parts) for file in files]
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__, "mgnode.lab.result", "mgnode.lab.study", *modules])
    return context


def _run(words, out, log):
    from mgnode.cli.main import main

    for stream, path in ((sys.stdout, out), (sys.stderr, log)):
        with path.open("a") as file:
            os.dup2(file.fileno(), stream.fileno())
    sys.argv[1:] = words
    main()
