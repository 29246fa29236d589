"""The secret that writes need. Whoever can read its file in the state folder may write."""

import os
import secrets
import tempfile
from pathlib import Path

from mgnode.daemon.view.diagnosis import problem
from mgnode.daemon.view.models import Problem

FILE = "admin.token"


class Token:
    def __init__(self, state: Path) -> None:
        self.path = state / FILE
        self.problem: Problem | None = None

    def read(self) -> bytes | None:
        """Blocks. The file is read for each write and made if it is missing, so deleting it replaces the token."""
        try:
            secret = (self.path.exists() and self.path.read_bytes().strip()) or self._create()
        except OSError as error:
            text = f"the admin API refuses writes, as {self.path} cannot be read or made: {error.strerror}"
            self.problem = problem("token", text, "make room on the disk, or give the daemon's user the state folder")
            return None
        self.problem = None
        return secret

    def _create(self) -> bytes:
        secret = secrets.token_urlsafe(32).encode()
        handle, draft = tempfile.mkstemp(dir=self.path.parent, prefix=f".{FILE}.")  # with mode 0600
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(secret + b"\n")
                file.flush()
                os.fsync(handle)
            Path(draft).replace(self.path)
        finally:
            Path(draft).unlink(missing_ok=True)
        return secret
