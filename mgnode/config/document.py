"""A YAML file as a pydantic model. Every failure is one line with the file, the line, the key and the cure."""

from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from mgnode.config.explain import Misplaced, explain
from mgnode.config.shape import Shape
from mgnode.config.syntax import Tree, parse
from mgnode.errors import InputError
from mgnode.forecast.text import decode, printable, read_bytes

__all__ = ["MAX_BYTES", "Misplaced", "load", "read", "validate"]

MAX_BYTES = 8_000_000

M = TypeVar("M", bound=BaseModel)


def load(path: Path, model: type[M]) -> M:
    return _validate(_tree(path), model, str(path))


def read(path: Path) -> object:
    """The file as dicts, lists, strings and None. Numbers are strings too, until a model converts them."""
    return _tree(path).data


def validate(data: object, model: type[M], source: str) -> M:
    """Like `load`, for data that is already in memory. Messages name `source`, and no line."""
    return _validate(Tree(data), model, source)


def _tree(path: Path) -> Tree:
    # No code page is guessed: a site's name must be the same letters at every site.
    return parse(decode(read_bytes(path, MAX_BYTES), str(path)), str(path))


def _validate(tree: Tree, model: type[M], source: str) -> M:
    shape = Shape.of(model)
    try:
        return model.model_validate(shape.prepare(tree.data))
    except ValidationError as failure:
        place, problem = explain(failure, shape)
    line = tree.line(place)
    path = "".join(f"[{key}]" if isinstance(key, int) else f".{key[:70]}" for key in place).removeprefix(".")
    parts = (f"{source}:{line}" if line else source, path, problem)
    raise InputError(printable(": ".join(part for part in parts if part)))
