import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from mgnode.daemon.notify import notify, watchdog_interval

CHECKOUT = Path(__file__).parents[2]
UNIT = CHECKOUT / "systemd" / "mgnode@.service"
CLOCK = UNIT.with_name("mgnode-clock.service")

needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


@needs_systemd
def test_the_unit_verifies_without_a_word():
    result = run("systemd-analyze", "verify", UNIT, CLOCK)
    assert (result.returncode, result.stdout + result.stderr) == (0, "")


@needs_systemd
def test_the_unit_is_hardened():
    result = run("systemd-analyze", "security", "--offline=true", UNIT)
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", result.stdout)[1]) <= 2.0


@pytest.mark.parametrize("abstract", [False, True])
def test_states_reach_the_notify_socket(tmp_path, monkeypatch, abstract):
    address = f"@mgnode-test-{os.getpid()}" if abstract else str(tmp_path / "notify")
    monkeypatch.setenv("NOTIFY_SOCKET", address)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(re.sub("^@", "\0", address))
        manager.settimeout(10)
        notify("READY=1", "STATUS=Mühle\nSTOPPING=1")
        assert manager.recv(4096).decode() == "READY=1\nSTATUS=Mühle STOPPING=1"
        for _ in range(2000):  # a manager that does not read must not block the daemon
            notify("WATCHDOG=1")
    notify("STOPPING=1")  # nor one that is gone


@pytest.mark.parametrize(
    ("limit", "pid", "interval"),
    [
        ("60000000", "own", 20),
        ("60000000", "other", None),
        ("0", "own", None),
        ("soon", "own", None),
        ("", "own", None),
    ],
)
def test_the_watchdog_is_fed_well_within_its_limit(monkeypatch, limit, pid, interval):
    monkeypatch.setenv("WATCHDOG_USEC", limit)
    monkeypatch.setenv("WATCHDOG_PID", str(os.getpid() + (pid == "other")))
    assert watchdog_interval() == interval


def borrowing_wheel(folder):
    """A wheel that points at this checkout and its environment, so that installing needs no network."""
    path, info = folder / "mgnode-0-py3-none-any.whl", "mgnode-0.dist-info"
    with zipfile.ZipFile(path, "w") as wheel:
        wheel.writestr("mgnode.pth", f"{CHECKOUT}\n{Path(pytest.__file__).parents[1]}\n")
        wheel.writestr(f"{info}/METADATA", "Metadata-Version: 2.1\nName: mgnode\nVersion: 0\n")
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        wheel.writestr(f"{info}/entry_points.txt", "[console_scripts]\nmgnode = mgnode.cli.main:main\n")
        wheel.writestr(f"{info}/RECORD", "")
    return path


@pytest.mark.slow
def test_an_upgrade_keeps_the_site_and_a_failed_one_keeps_the_release(tmp_path):
    root, wheel = tmp_path / "staging root", borrowing_wheel(tmp_path)
    command, site = root / "usr/local/bin/mgnode", root / "etc/mgnode/farm"

    def install(package):
        options = "--root", root, "--package", package, "farm", "--address", "farm.example.org:7400"
        return run(
            CHECKOUT / "scripts/install", *options, env=os.environ | {"PYTHON": sys.executable, "PIP_NO_INDEX": "1"}
        )

    assert "Started the site farm" in install(wheel).stdout
    assert (root / "etc/systemd/system" / UNIT.name).read_text() == UNIT.read_text()
    first, files = command.resolve(), {file: file.read_bytes() for file in site.glob("site.*")}
    assert install(wheel).returncode == 0
    second = command.resolve()
    assert install(tmp_path / "missing-0-py3-none-any.whl").returncode != 0

    assert command.resolve() == second != first
    assert len(list((root / "opt/mgnode").iterdir())) == 2
    assert {file: file.read_bytes() for file in site.glob("site.*")} == files
    assert str(root / "var/lib/mgnode/farm") in run(command, "ledger", site / "site.yaml").stderr


@pytest.mark.slow
def test_the_installer_copes_with_a_pip_that_is_too_old_for_another_environment(tmp_path):
    python = tmp_path / "python"
    python.write_text(
        f'#!/bin/sh\n[ "$2 $3" = "pip --python" ] && exit 2\nexec "{sys.executable}" "$@"\n'
    )  # as pip 22.0
    python.chmod(0o755)
    options = "--root", tmp_path / "root", "--package", borrowing_wheel(tmp_path), "barn", "--dial-out"
    done = run(CHECKOUT / "scripts/install", *options, env=os.environ | {"PYTHON": str(python), "PIP_NO_INDEX": "1"})
    assert "Started the site barn" in done.stdout, done.stderr
    assert (tmp_path / "root/etc/systemd/system" / CLOCK.name).read_text() == CLOCK.read_text()


def test_a_site_waits_until_ntp_has_set_the_clock(tmp_path):
    for order in ("Wants", "After"):
        assert re.search(rf"(?m)^{order}=.*{CLOCK.name}", UNIT.read_text())  # Wants=… mgnode-clock.service
    asked, timedatectl = tmp_path / "asked", tmp_path / "timedatectl"
    timedatectl.write_text(
        f'#!/bin/sh\n[ -s "{asked}" ] && is=yes || is=no\necho NTPSynchronized=$is | tee -a "{asked}"\n'
    )
    timedatectl.chmod(0o755)
    command = shlex.split(CLOCK.read_text().partition("ExecStart=-")[2].splitlines()[0])
    assert run(*command, env={"PATH": f"{tmp_path}:{os.environ['PATH']}"}).returncode == 0
    assert asked.read_text().split() == ["NTPSynchronized=no", "NTPSynchronized=yes"]
