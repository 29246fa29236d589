"""Small networks of Linux network namespaces, for tests and benchmarks. They need root, iproute2 and nftables.

Every link and address lives in a namespace made here. None has a way out, and each ends with the process that made it.
"""

import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager


def obstacle() -> str | None:
    """Why this machine cannot make namespaces, if it cannot."""
    if missing := [name for name in ("unshare", "nsenter", "ip", "nft") if not shutil.which(name)]:
        return f"network namespaces need {', '.join(missing)} on the PATH"
    if subprocess.run(["unshare", "--net", "nft", "list", "ruleset"], capture_output=True).returncode:
        return "network namespaces need root"
    return None


class Machine:
    def __init__(self, pid: int) -> None:
        self._pid = pid
        self.prefix = ["nsenter", f"--net=/proc/{pid}/ns/net"]  # put this before a command to run it here

    def run(self, *command: str, text: str | None = None) -> str:
        return subprocess.run(
            [*self.prefix, *command], input=text, text=True, check=True, stdout=subprocess.PIPE
        ).stdout

    def ip(self, *commands: str) -> None:
        self.run("ip", "-batch", "-", text="\n".join(commands) + "\n")

    def nft(self, rules: str) -> None:
        self.run("nft", "-f", "-", text=rules + "\n")

    def plug(self, port: str, address: str, other: "Machine", other_port: str, other_address: str) -> None:
        """Lay a cable to another machine. Addresses are as in 192.0.2.1/24."""
        self.ip(f"link add name {port} type veth peer name {other_port} netns {other._pid}")
        for machine, name, own in ((self, port, address), (other, other_port, other_address)):
            machine.ip(f"address add {own} dev {name}", f"link set dev {name} up")

    def forward(self) -> None:
        self.run("sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward")


@contextmanager
def machine() -> Iterator[Machine]:
    """A namespace with nothing but its loopback. `cat` holds it until our end of the pipe closes."""
    with subprocess.Popen(
        ["unshare", "--net", "cat"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0
    ) as holder:
        assert holder.stdin and holder.stdout
        holder.stdin.write(b"\n")
        if holder.stdout.readline() != b"\n":  # the echo proves that the namespace is there
            raise OSError("cannot make a network namespace")
        made = Machine(holder.pid)
        made.ip("link set dev lo up")
        yield made
