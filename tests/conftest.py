"""What makes the whole suite quick."""

import compileall
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy loads; idle BLAS threads spin on the other core

# A test file that has any of these names starts real daemons.
DAEMONS = {"sites", "cluster", "chaos"}


def pytest_sessionstart():
    """Under PYTHONDONTWRITEBYTECODE, every process would otherwise compile the package for itself."""
    compileall.compile_dir(Path(__file__).parent.parent / "mgnode", quiet=1)


def pytest_collection_modifyitems(items):
    """Workers take files in this order. With the long ones first, none is left with one at the end."""
    items.sort(key=lambda item: DAEMONS.isdisjoint(vars(item.module)))
