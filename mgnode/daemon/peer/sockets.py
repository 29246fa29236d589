"""Taking a port, with an error that says what to change."""

import errno
import os
import socket

from mgnode.config.fields import Endpoint
from mgnode.errors import InputError

BACKLOG = 1024  # connections that the kernel holds until they are accepted
CURES = {
    errno.EADDRINUSE: "the port is in use; stop what holds it, or choose another",
    errno.EADDRNOTAVAIL: "this machine has no such address; use one of its own, or [::] for all",
    errno.EACCES: "ports below 1024 need privileges; choose a higher one",
}


def listen(address: Endpoint, place: str) -> socket.socket:
    """`place` names the file and the key that hold the address."""
    if address.host == "::" and not socket.has_dualstack_ipv6():
        address = address._replace(host="0.0.0.0")
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        return socket.create_server(address, family=family, backlog=BACKLOG, dualstack_ipv6=address.host == "::")
    except OSError as error:
        cure = CURES.get(error.errno or 0) or f"{os.strerror(abs(error.errno or 0))}; check the address"
        raise InputError(f"{place}: cannot listen on {address}: {cure}") from None
