"""Installs an earlier release from this repository's history, for tests and benchmarks to run beside today's code.

Prints a folder that holds `mgnode` and `python` of that release. Both use the libraries of the Python that ran this.
"""

import argparse
import compileall
import io
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import zipfile
import zlib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
COMMITS = {"0.1.0": "8381a09"}


class NoHistoryError(Exception):
    """The release is out of reach, as in a shallow clone or an unpacked archive."""


def install(version: str = "0.1.0") -> Path:
    """The folder with that release's `mgnode` and `python`. Only the first call takes time."""
    # The launchers name this Python by its path, so a checkout that has moved gets new ones.
    home = ROOT / ".release_cache" / f"{version}-{zlib.crc32(os.fsencode(sys.executable)):08x}"
    if not home.exists():
        package = _package(version)
        home.parent.mkdir(exist_ok=True)
        draft = Path(tempfile.mkdtemp(dir=home.parent))
        package.extractall(draft)
        compileall.compile_dir(draft, ddir=home, quiet=1)
        _write_launchers(draft / "bin", home)
        try:
            draft.rename(home)
        except OSError:  # another process installed it meanwhile
            shutil.rmtree(draft)
    return home / "bin"


def _package(version: str) -> zipfile.ZipFile:
    commit = COMMITS[version]
    try:
        command = ["git", "-C", str(ROOT), "archive", "--format=zip", commit, "mgnode"]
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except FileNotFoundError:
        raise NoHistoryError(f"mgnode {version} comes from this repository's history: install git") from None
    except subprocess.CalledProcessError as error:
        raise NoHistoryError(
            f"mgnode {version} is commit {commit}, which git cannot find in this checkout's history: "
            f"use a full clone, or run `git fetch --unshallow` ({error.stderr.decode(errors='replace').strip()})"
        ) from None
    return zipfile.ZipFile(io.BytesIO(archive))


def _write_launchers(folder: Path, home: Path) -> None:
    """PYTHONSAFEPATH keeps a checkout in the working directory from shadowing the release, in child processes too."""
    python = f"PYTHONSAFEPATH=1 PYTHONPATH={shlex.quote(str(home))} exec {shlex.quote(sys.executable)}"
    folder.mkdir()
    for name, command in (("python", python), ("mgnode", f"{python} -m mgnode")):
        (folder / name).write_text(f'#!/bin/sh\n{command} "$@"\n')
        (folder / name).chmod(0o755)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("version", nargs="?", choices=COMMITS, default="0.1.0")
    try:
        print(install(parser.parse_args().version))
    except NoHistoryError as error:
        sys.exit(str(error))
