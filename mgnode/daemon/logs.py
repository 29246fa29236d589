"""Logs go to standard error: readable on a terminal, and as JSON lines anywhere else."""

import logging
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Literal

from mgnode.protocol.effects import WARNINGS, Event
from mgnode.times import iso

# Wherever rich is installed, structlog loads it for tracebacks that we do not use. That is 7 MB of a small computer.
_rich = sys.modules.setdefault("rich", None)  # type: ignore[arg-type]
import structlog  # noqa: E402

if _rich is None:
    del sys.modules["rich"]

Format = Literal["auto", "text", "json"]
Level = Literal["debug", "info", "warning", "error"]

DETAILS = {"roll_call", "stored", "agreed"}
STDERR = 2
PRIORITIES = {"debug": 7, "info": 6, "warning": 4, "error": 3, "critical": 2}  # as syslog numbers them

log: structlog.typing.FilteringBoundLogger = structlog.get_logger()


def configure(style: Format = "auto", level: Level = "info") -> None:
    terminal, output = os.isatty(STDERR), _Output()
    readable = style == "text" or (style == "auto" and terminal)
    text = structlog.dev.ConsoleRenderer(colors=terminal, exception_formatter=structlog.dev.plain_traceback)
    structlog.configure(
        processors=[
            structlog.contextvars.merge_contextvars,
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper("%H:%M:%S" if readable else "iso", utc=not readable),
            *([text] if readable else [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]),
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: output,
    )
    logging.basicConfig(handlers=[_Forward()], level=logging.WARNING, force=True)


class _Output:
    """Writes lines to standard error, and drops those that it does not take: a full disk must not stop trade."""

    def __init__(self) -> None:
        self._journal = False
        with suppress(OSError):  # systemd names the stream that leads to its journal
            stream = os.fstat(STDERR)
            self._journal = os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"

    def __getattr__(self, level: str) -> Callable[[str], None]:
        return partial(self._write, f"<{PRIORITIES.get(level, 3)}>" if self._journal else "")

    def _write(self, prefix: str, text: str) -> None:
        data = "".join(f"{prefix}{line}\n" for line in text.split("\n")).encode(errors="backslashreplace")
        with suppress(OSError):  # with no buffer, nothing is left over that could fail again at the exit
            while data:
                data = data[os.write(STDERR, data) :]


def name_site(name: str) -> None:
    structlog.contextvars.bind_contextvars(site=name)


class _Forward(logging.Handler):
    """Libraries log through the standard library. Keep their lines in our format."""

    def emit(self, record: logging.LogRecord) -> None:
        log.warning(record.getMessage(), source=record.name, exc_info=record.exc_info or False)


def log_event(event: Event) -> None:
    write = log.warning if event.kind in WARNINGS else log.debug if event.kind in DETAILS else log.info
    about = {"slot": event.slot and iso(event.slot), "peer": event.peer}
    write(event.text, kind=event.kind, **{key: value for key, value in about.items() if value})
