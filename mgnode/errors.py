"""The error that users are meant to see."""

import importlib.util


class InputError(Exception):
    """Bad input. The message is one line that names the file, the place and the cure."""


def need_extra(module: str, extra: str) -> None:
    """Call this before importing an optional dependency."""
    if importlib.util.find_spec(module) is None:
        raise InputError(
            f"this needs {module}, which is not installed; "
            f"run pip install '.[{extra}]' in mgnode's source folder, or pip install {module}"
        )
