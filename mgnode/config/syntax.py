"""YAML text to dicts, lists and strings, with the line of every entry.

The tree is built from the parser's events, because PyYAML's own loader guesses types (`no` is false, `010` is 8),
lets a repeated key win, and overflows the C stack on deep nesting. Here every scalar but null stays a string, and
the model decides what it means.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any, NoReturn

import yaml

from mgnode.errors import InputError
from mgnode.forecast.text import printable, quote

MAX_DEPTH = 40
MAX_VALUES = 1_000_000

Place = tuple[str | int, ...]

_LOADER = yaml.CSafeLoader if yaml.__with_libyaml__ else yaml.SafeLoader
_NULLS = {"", "~", "null", "Null", "NULL"}
_CURLY_QUOTES = tuple("“”„‘’‚«»")
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]")
# A pattern in the line at fault says more than the parser can.
_CURES = {
    r"^ *\t": "indent with spaces, not tabs",
    r"[“”„‘’‚]": "replace the curly quotes with straight ones",
    r"^\s*[–—•]": "start a list entry with a plain hyphen",
    r'"[^"]*\\': "write a path with / or in single quotes",
    r"^[\s-]*[\w-]+:[^\s]": "put a space after the colon",
    r"^[\s-]*[\w-]+\s*[=：]": 'write "key: value"',
    r"\{.*\w \[": "put quotes around text that has brackets",
}


@dataclass(frozen=True)
class Tree:
    data: object
    # By the identity of a dict or list and a key in it, which stays right when an alias shares the container.
    lines: dict[tuple[int, str | int], int] = field(default_factory=dict)

    def line(self, place: Place) -> int | None:
        """The line of the entry at `place`, or of the nearest one above it."""
        node: Any = self.data
        line = None
        for key in place:
            if (id(node), key) not in self.lines:
                break
            line, node = self.lines[id(node), key], node[key]
        return line


def parse(text: str, name: str) -> Tree:
    text = "\n".join(line.rstrip(" \t") for line in text.split("\n"))
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{name}:{line}: the control character {quote(control[0])} is not allowed; remove it")
    try:
        return _Builder(yaml.parse(text, _LOADER), name).document()
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(error, text.split("\n"), name)) from None
    except (yaml.YAMLError, ValueError, OverflowError):  # An escape such as "\UFFFFFFFF" is no character.
        raise InputError(f"{name}: not valid YAML; check the backslashes in double quotes") from None


def _syntax_message(error: yaml.MarkedYAMLError, lines: list[str], name: str) -> str:
    marks = [min(mark.line, len(lines) - 1) for mark in (error.problem_mark, error.context_mark) if mark] or [0]
    # An entry with no space after its colon runs on, and the parser only stumbles in the next line.
    for index in (*marks, max(marks[0] - 1, 0)):
        for pattern, cure in _CURES.items():
            if re.search(pattern, lines[index][:500].partition("#")[0]):
                return f"{name}:{index + 1}: not valid YAML; {cure}"
    context = f" {error.context} from line {marks[-1] + 1}" if error.context else ""
    problem = printable(f"{error.problem}{context}")
    return f"{name}:{marks[0] + 1}: not valid YAML ({problem}); check the indentation, brackets and quotes"


class _Builder:
    def __init__(self, events: Iterator[Any], name: str) -> None:
        self._events = events
        self._name = name
        self._lines: dict[tuple[int, str | int], int] = {}
        self._anchors: dict[str, tuple[object, int]] = {}
        self._values = 0  # Counts an alias as all that it stands for.

    def document(self) -> Tree:
        data = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent) and (node := self._node(event, 0)) is not None:
                if data is not None:
                    self._refuse(event, 'a second document starts here; remove the "---" above it')
                data = node
        if data is None:
            raise InputError(f"{self._name}: the file is empty, or has only comments")
        return Tree(data, self._lines)

    def _node(self, event: Any, depth: int) -> object:
        before = self._values
        self._values += 1
        if depth > MAX_DEPTH:
            self._refuse(event, f"nested more than {MAX_DEPTH} levels deep; check the brackets")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                self._refuse(event, f"the alias *{event.anchor} needs a complete anchor &{event.anchor} above it")
            node, size = self._anchors[event.anchor]
            self._values += size
        else:
            if event.tag and not re.fullmatch(r"tag:yaml.org,2002:(str|int|float|bool|map|seq)", event.tag):
                self._refuse(event, f"the tag {quote(event.tag)} is not supported; write the value itself")
            if isinstance(event, yaml.ScalarEvent):
                node = None if event.value in _NULLS and not event.style else self._text(event)
            elif isinstance(event, yaml.SequenceStartEvent):
                node = self._sequence(depth + 1)
            else:
                node = self._mapping(depth + 1, event.flow_style)
            if event.anchor:
                self._anchors[event.anchor] = node, self._values - before
        if self._values > MAX_VALUES:
            self._refuse(event, f"over the limit of {MAX_VALUES:,} values, counting each use of an alias")
        return node

    def _text(self, event: Any) -> str:
        if not event.style and event.value.startswith(_CURLY_QUOTES):
            self._refuse(event, f"{quote(event.value)} has curly quotes; replace them with straight ones")
        return unicodedata.normalize("NFC", event.value).strip()

    def _sequence(self, depth: int) -> list[object]:
        items: list[object] = []
        for event in self._until(yaml.SequenceEndEvent):
            self._lines[id(items), len(items)] = event.start_mark.line + 1
            items.append(self._node(event, depth))
        return items

    def _mapping(self, depth: int, braces: bool) -> dict[str, object]:
        entries: dict[str, object] = {}
        merged: list[dict[str, object]] = []
        previous: object = None
        for event in self._until(yaml.MappingEndEvent):
            line = event.start_mark.line + 1
            if not isinstance(event, yaml.ScalarEvent):
                self._refuse(event, "a key must be a plain name; check the brackets")
            key, value = self._text(event), self._node(next(self._events), depth)
            if braces and value is None and key[:1].isdigit() and isinstance(previous, str) and previous[-1:].isdigit():
                number = quote(f"{previous},{key}")
                self._refuse(event, f"{number} has a comma; write a decimal point and no thousands mark")
            if key == "<<":
                for source in value if isinstance(value, list) else [value]:
                    if not isinstance(source, dict):
                        self._refuse(event, '"<<" takes an alias of keys and values, as in "<<: *diesel"')
                    merged.append(source)
            elif key in entries:
                first = self._lines[id(entries), key]
                self._refuse(event, f"the key {quote(key)} is repeated from line {first}; rename or remove one")
            else:
                entries[key] = previous = value
                self._lines[id(entries), key] = line
        for source in merged:
            for key in [key for key in source if key not in entries]:
                entries[key] = source[key]
                self._lines[id(entries), key] = self._lines[id(source), key]
        return entries

    def _until(self, end: type) -> Iterator[Any]:
        return takewhile(lambda event: not isinstance(event, end), self._events)

    def _refuse(self, event: Any, problem: str) -> NoReturn:
        raise InputError(f"{self._name}:{event.start_mark.line + 1}: {problem}")
