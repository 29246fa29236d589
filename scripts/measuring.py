"""What the parts of the benchmark share: a row of its table, and timing a command."""

import subprocess
import sys
from collections.abc import Sequence
from typing import NamedTuple

TODAY = sys.executable, "-m", "mgnode"
# A child's peak memory starts from its parent's, so a small process stands between this one and the measured one.
METER = """
import resource, subprocess, sys, time
began = time.perf_counter()
code = subprocess.call(sys.argv[1:])
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss)
sys.exit(code)
"""


class Row(NamedTuple):
    measure: str
    value: float
    unit: str
    beside: str = ""
    reference: float | None = None

    def cells(self) -> list[str]:
        found = [self.measure, self._show(self.value)]
        if not self.reference:
            return [*found, self.beside, "", ""]
        return [*found, self.beside, self._show(self.reference), digits(self.value / self.reference)]

    def _show(self, value: float) -> str:
        return f"{digits(value)} {self.unit}"


def digits(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


class Usage(NamedTuple):
    output: str
    seconds: float  # from start to exit
    cpu_seconds: float  # of all its processes
    peak: float  # MB, of the largest process


def mgnode(*words: object, program: Sequence[str] = TODAY) -> Usage:
    command = [sys.executable, "-c", METER, *program, *map(str, words)]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    if done.returncode:
        sys.exit(f"mgnode {' '.join(map(str, words))} ends with exit code {done.returncode}")
    output, _, figures = done.stdout.rstrip().rpartition("\n")
    seconds, cpu_seconds, peak = map(float, figures.split())
    return Usage(output, seconds, cpu_seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6)
