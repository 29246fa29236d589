"""Keeps the watermark in the state folder."""

import asyncio
import math
from contextlib import suppress
from pathlib import Path

from mgnode.daemon.disk import replace_file
from mgnode.protocol.scheduling.watermark import Watermark
from mgnode.times import iso

LATEST = 2.0**37  # seconds since 1970; a later time in the file is damage


class StoredWatermark(Watermark):
    def __init__(self, state: Path) -> None:
        self.path, reached = state / "clock", -math.inf
        with suppress(OSError, ValueError):
            reached = float(self.path.read_bytes())
        super().__init__(reached if 0 <= reached < LATEST else -math.inf)
        self._saved = self.reached

    def complaint(self, wall: float) -> str:
        return (
            f"the clock says {iso(wall)}, but this site has already been running at {iso(self.reached)}; "
            f"turn on time sync (NTP); if the clock is right now, stop the daemon, delete {self.path}, and start it"
        )

    async def save(self) -> None:
        if (reached := self.reached) != self._saved:
            with suppress(OSError):  # the ledger reports a full disk, and the next call tries again
                await asyncio.to_thread(replace_file, self.path, f"{reached:.3f}\n".encode())
                self._saved = reached

    async def keep_saved(self) -> None:
        while True:
            await self.save()
            await asyncio.sleep(0.5)
