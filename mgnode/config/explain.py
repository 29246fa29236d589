"""Pydantic's list of errors as one place and one plain sentence."""

import re
from collections.abc import Iterable

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from mgnode.config.shape import Shape
from mgnode.config.syntax import Place
from mgnode.forecast.text import closest, listing, printable, quote

_EXPECTED = {
    "float": "a number",
    "decimal": "a number",
    "finite": "a finite number",
    "int": "a whole number",
    "bool": "true or false",
    "string_type": "text",
    "path": "a file name",
    "list": "a list, as in [a, b]",
    "tuple": "a list, as in [a, b]",
    "set": "a list, as in [a, b]",
    "frozen_set": "a list, as in [a, b]",
    "dict": 'keys with values ("key: value")',
    "model": 'keys with values ("key: value")',
    "greater_than_equal": "at least {ge}",
    "greater_than": "more than {gt}",
    "less_than_equal": "at most {le}",
    "less_than": "less than {lt}",
    "literal": "{expected}",
    "enum": "{expected}",
}
_NUMBER_CURES = {
    r"[-+]?\d[\d.,' ’]*[,' ’.]\d+": "write a decimal point and no thousands mark",
    r"[-+]?[\d.,]+ ?%": "write a share, as in 0.9 for 90%",
    r"[−–—].*": "write a plain hyphen as the minus sign",
    r"[-+]?\d[\d.,]* ?[^\d\s.,].*|[$€£¥] ?[\d.,]+.*": "write the number alone, in the market's unit",
    r".*\.(csv|tsv|txt|json)": "write a series as {file: NAME}",
}


class Misplaced(ValueError):
    """Raised by a validator to point at a place below the value that it validates."""

    def __init__(self, message: str, *place: str | int) -> None:
        super().__init__(message)
        self.place = place


def explain(failure: ValidationError, shape: Shape) -> tuple[Place, str]:
    # A misspelt key also leaves a key missing, and the misspelling is the cause.
    error = min(failure.errors(include_url=False), key=lambda error: error["type"] != "extra_forbidden")
    place, holder = shape.follow(error["loc"])
    kind, context = error["type"], error.get("ctx", {})
    if kind == "extra_forbidden":
        key = str(place[-1])
        if re.search(r"\w[:=]\S", key):
            return place, 'unknown key; write "key: value", with a space after the colon'
        return place, f"unknown key; {_suggest(key, holder.fields)}"
    if kind == "missing":
        return place, "this entry is missing; add it"
    if isinstance(cause := context.get("error"), ValueError):
        return (*place, *(cause.place if isinstance(cause, Misplaced) else ())), str(cause)
    if kind.startswith("union_tag"):
        return _explain_tag(error, place)
    return place, _reword(error)


def _explain_tag(error: ErrorDetails, place: Place) -> tuple[Place, str]:
    context, found = error["ctx"], error["input"]
    # Pydantic quotes the name of a key that selects the member, and adds () to the name of a function.
    key = context["discriminator"].strip("'")
    if "tag" in context and isinstance(found, dict):
        key = next((name for name, value in found.items() if value == context["tag"]), key)
        choices = re.findall(r"'([^']*)'", context["expected_tags"])
        return (
            *place,
            key,
        ) if key in found else place, f"unknown {quote(context['tag'])}; {_suggest(context['tag'], choices)}"
    if isinstance(found, dict) and key.isidentifier():
        if misspelt := closest(key, map(str, found)):
            return (*place, misspelt), f"unknown key; did you mean {quote(key)}?"
        return (*place, key), "this entry is missing; add it"
    return place, f"cannot tell what kind of entry this is, found {_show(found)}"


def _suggest(word: str, choices: Iterable[str]) -> str:
    match = closest(word, choices)
    return f"did you mean {quote(match)}?" if match else f"use one of {listing(choices, 20)}"


def _reword(error: ErrorDetails) -> str:
    kind, found = error["type"], error["input"]
    context = {
        name: f"{value:g}" if isinstance(value, float) else value for name, value in error.get("ctx", {}).items()
    }
    if found is None:
        return "has no value; give one or remove the entry"
    if kind in ("too_short", "too_long"):
        bound = f"at least {context['min_length']}" if kind == "too_short" else f"at most {context['max_length']}"
        return f"the number of entries must be {bound}, found {context['actual_length'] or len(found)}"
    expected = next((text for prefix, text in _EXPECTED.items() if kind.startswith(prefix)), None)
    if expected is None:
        message = re.sub(r"^(Input|String|Value) should", "must", error["msg"])
        return f"{printable(message)}, found {_show(found)}"
    message = f"expected {expected.format_map(context)}, found {_show(found)}"
    if kind in ("float_parsing", "int_parsing", "decimal_parsing"):
        cures = (cure for pattern, cure in _NUMBER_CURES.items() if re.fullmatch(pattern, str(found)[:100]))
        return "; ".join([message, *cures][:2])
    if kind.startswith(("dict", "model")) and re.match(r"[\w-]+ ?[:=]", str(found)):
        return f"{message}; put a colon and a space after each key"
    return message


def _show(value: object) -> str:
    if isinstance(value, dict | list):
        return "keys with values" if isinstance(value, dict) else "a list"
    return quote(str(value))
