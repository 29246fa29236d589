"""Fetches something every so often, in a thread of its own, so that no server can hold up the daemon."""

import random
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Generic, TypeVar

from mgnode.daemon.disk import replace_file
from mgnode.errors import InputError
from mgnode.forecast.fetch import LONGEST_HOLD, FetchError
from mgnode.forecast.web import Download

T = TypeVar("T")

# After a failure the pause is this many seconds, or `every` if less. It doubles up to the longest, or `every` if more.
FIRST_PAUSE = 30.0
LONGEST_PAUSE = 900.0
JITTER = 0.1  # Pauses are up to this share longer, so that sites do not all ask at the top of the hour.


class Poller(Generic[T]):
    """The named jobs share one download. `poll` is for one thread at a time."""

    def __init__(self, jobs: Mapping[str, Callable[[Download], T]], every: float, hold_file: Path) -> None:
        """`hold_file` keeps a server's Retry-After through restarts."""
        self._jobs, self._every, self._hold_file = jobs, every, hold_file
        self._thread: threading.Thread | None = None
        self._outcomes: dict[str, T | InputError] = {}
        self._pause = 0.0
        self._due = time.monotonic()
        with suppress(OSError, ValueError):
            until, _, reason = hold_file.read_text(encoding="utf-8").partition(" ")
            if 0 < (wait := float(until) - time.time()) <= LONGEST_HOLD:
                self._due += wait
                self._outcomes = dict.fromkeys(jobs, InputError(reason))

    def poll(self, patience: float = 0.0) -> dict[str, T | InputError]:
        """Starts a round if one is due. Returns what the last round gave, once, and waits `patience` seconds for it."""
        if self._thread is None and time.monotonic() >= self._due:
            self._thread = threading.Thread(target=self._round, name="fetch", daemon=True)
            self._thread.start()
        if self._thread:
            self._thread.join(patience)
            if self._thread.is_alive():
                return {}
        outcomes, self._outcomes, self._thread = self._outcomes, {}, None
        return outcomes

    def _round(self) -> None:
        download, outcomes = Download(time.time()), dict[str, T | InputError]()
        for name, job in self._jobs.items():
            try:
                outcomes[name] = job(download)
            except InputError as error:
                outcomes[name] = error
            except Exception as error:  # Whatever a server sends, trade goes on. The error's text may hold a secret.
                outcomes[name] = InputError(f"{name}: the reply cannot be read ({type(error).__name__}); check `url`")
        errors = [outcome for outcome in outcomes.values() if isinstance(outcome, InputError)]
        doubled = min(max(2 * self._pause, min(FIRST_PAUSE, self._every)), max(LONGEST_PAUSE, self._every))
        self._pause = doubled if errors else 0.0
        wait = (self._pause or self._every) * random.uniform(1, 1 + JITTER)
        for failure in errors:
            if isinstance(failure, FetchError) and failure.retry_after:
                wait = max(wait, failure.retry_after)
                with suppress(OSError):
                    self._hold_file.parent.mkdir(exist_ok=True)
                    replace_file(self._hold_file, f"{time.time() + failure.retry_after} {failure}".encode())
        self._due, self._outcomes = time.monotonic() + wait, outcomes
