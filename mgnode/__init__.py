"""Energy trading between neighboring microgrids, with no market operator.

The names in `__all__` are the whole Python interface; docs/python.md describes them. They load on first use, so that
the command line and the daemon do not pay for the laboratory.
"""

import importlib
from typing import TYPE_CHECKING

__all__ = ["InputError", "Market", "Result", "SiteResult", "SlotResult", "Trade", "simulate", "tables"]

if TYPE_CHECKING:
    from mgnode.api import InputError, Market, Result, SiteResult, SlotResult, Trade, simulate, tables
else:  # hidden from type checkers, which would otherwise accept any name

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'mgnode' has no attribute {name!r}")
        return getattr(importlib.import_module("mgnode.api"), name)

    def __dir__() -> list[str]:
        return __all__
