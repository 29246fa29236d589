"""Telling systemd how the daemon is doing: the sd_notify protocol."""

import os
import socket
from contextlib import suppress


def notify(*states: str) -> None:
    """Send states such as `READY=1`. It never blocks or fails: trading does not depend on a service manager."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not address.startswith(("/", "@")):
        return
    # A line break in a status text would begin another state.
    message = "\n".join(" ".join(state.splitlines())[:1000] for state in states)
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.setblocking(False)
        channel.sendto(message.encode(errors="replace"), "\0" + address[1:] if address[0] == "@" else address)


def watchdog_interval() -> float | None:
    """How often to send `WATCHDOG=1`, in seconds: a third of the limit, so that one may be late. None if unwatched."""
    limit, watched = os.environ.get("WATCHDOG_USEC", ""), os.environ.get("WATCHDOG_PID", str(os.getpid()))
    if not limit.isdecimal() or watched != str(os.getpid()):
        return None
    return int(limit) / 3e6 or None
