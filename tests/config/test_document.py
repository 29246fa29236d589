import os
from typing import Annotated, Literal

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag, model_validator

from mgnode.config import syntax
from mgnode.config.document import MAX_BYTES, Misplaced, load, read, validate
from mgnode.errors import InputError
from mgnode.forecast.spec import SeriesSpec

Amount = Annotated[
    Annotated[float, Tag("number")] | Annotated[SeriesSpec, Tag("series")],
    Discriminator(lambda value: "series" if isinstance(value, dict) else "number"),
]


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Generator(Strict):
    max: float = Field(ge=0)
    min: float = 0


class Site(Strict):
    load: Amount = 0
    generators: dict[str, Generator] = {}


class Line(Strict):
    between: tuple[str, str] | None = None
    source: str | None = Field(None, alias="from")


class Drop(Strict):
    kind: Literal["drop"]
    rate: float


class Delay(Strict):
    kind: Literal["delay"]


class Market(Strict):
    version: Literal[1] = 1
    sites: dict[str, Site] = {}
    lines: list[Line] = []
    faults: list[Annotated[Drop | Delay, Discriminator("kind")]] = []

    @model_validator(mode="after")
    def _known_sites(self):
        for index, line in enumerate(self.lines):
            if not set(line.between or ()) <= set(self.sites):
                raise Misplaced("no such site", "lines", index, "between")
        return self


TEXT = """\
version: 1
sites:
  Mühle:
    load: 1e-6
    generators:
      a: &diesel {max: 010, min: 2}
      b: {<<: *diesel, min: 3}
  no:
  010: {load: {file: a.csv, column: 2}, generators: }
lines:
  - between: [no, 010]
faults:
"""
CLEAN = Market(
    sites={
        "Mühle": Site(load=1e-6, generators={"a": Generator(max=10, min=2), "b": Generator(max=10, min=3)}),
        "no": Site(),
        "010": Site(load={"file": "a.csv", "column": "2"}),
    },
    lines=[Line(between=("no", "010"))],
)


@pytest.fixture(scope="module")
def loader(tmp_path_factory):
    path = tmp_path_factory.mktemp("documents") / "m.yaml"

    def load_content(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load(path, Market)

    return load_content


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "utf-32-le")),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace(" ", "\u00a0"),
        TEXT.replace("\n", " \t\n\t\n"),
        TEXT.replace("ü", "u\u0308"),
        TEXT.replace("  no:", '  " no ":'),
        f"---\n{TEXT}---\n",
        f"```yaml\n{TEXT}```\n",
    ],
    ids=range(13),
)
@pytest.mark.parametrize("parser", [syntax._LOADER, yaml.SafeLoader])
def test_ordinary_variations_read_the_same(loader, monkeypatch, parser, content):
    monkeypatch.setattr(syntax, "_LOADER", parser)
    assert loader(content) == CLEAN


def generator(text):
    return f"sites:\n  a:\n    generators:\n      g: {text}\n"


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (generator("{maxx: 1}"), ':4: sites.a.generators.g.maxx: unknown key; did you mean "max"?'),
        (generator("{colour: 1}"), 'unknown key; use one of "max", "min"'),
        (generator("{min: 1}"), ":4: sites.a.generators.g.max: this entry is missing"),
        (generator("{max: -1}"), 'expected at least 0, found "-1"'),
        (generator("{max: true}"), 'expected a number, found "true"'),
        (generator("{max: nan}"), "expected a finite number"),
        (generator("{max: 0,3}"), ':4: "0,3" has a comma; write a decimal point'),
        (generator("\n        max: 0,3"), 'found "0,3"; write a decimal point'),
        (generator("{max: 80 kW}"), "write the number alone"),
        (generator("{max: 90%}"), "write a share"),
        (generator("{max:80}"), "a space after the colon"),
        (generator("\n        max:80\n        min: 1"), ":5: not valid YAML; put a space after the colon"),
        (generator("{max: 1"), "not valid YAML ("),
        ("sites:\n  a:\n    load:\n", ":3: sites.a.load: has no value"),
        ("sites:\n  a:\n    load: a.csv\n", "write a series as {file: NAME}"),
        ("sites:\n  a:\n    load:\n      file: a\n      colum: b", ":5: sites.a.load.colum: unknown key; did you"),
        ("sites: {a: {load: {file: a, timezone: Berlin}}}", 'load.timezone: unknown time zone "Berlin"; did you'),
        ("sites: {a: {load: {file: a, unit: hp}}}", 'load.unit: unknown unit "hp"'),
        ("sites: {a: {load: {file: a, encoding: hex}}}", 'load.encoding: unknown encoding "hex"'),
        ("sites: {a: {load: {file: “a.csv”}}}", "curly quotes"),
        ("lines:\n  - form: a\n", ':2: lines[0].form: unknown key; did you mean "from"?'),
        ("lines:\n  - {}\n  - from: a\n    between: [a, b]\n", ":4: lines[1].between: no such site"),
        ("lines:\n  - between: [a, b, c]\n", "must be at most 2, found 3"),
        ("faults:\n  - {kind: drop, rat: 1}\n", ':2: faults[0].rat: unknown key; did you mean "rate"?'),
        ("faults:\n  - {kind: dorp}\n", ':2: faults[0].kind: unknown "dorp"; did you mean "drop"?'),
        ("faults:\n  - {knid: drop}\n", ':2: faults[0].knid: unknown key; did you mean "kind"?'),
        ("version: 2", ':1: version: expected 1, found "2"'),
        ("sites:\n\ta:\n", ":2: not valid YAML; indent with spaces"),
        ("sites:\n  a:\n  a:\n", ':3: the key "a" is repeated from line 2'),
        ("sites:\n  Mühle:\n".encode("cp1252"), ":2: byte 0xFC is not UTF-8"),
        ("# nothing\n", ": the file is empty"),
        ("- a\n", ": expected keys with values"),
        ("version: 1\n---\nversion: 1\n", ":3: a second document"),
        ("sites: !include x.yaml", 'the tag "!include" is not supported'),
        ("sites: &a {b: *a}", "needs a complete anchor"),
        ('"a\\nb\\e[31m": 1', "a\\nb\\x1b[31m: unknown key"),
        (BOMB, "over the limit of 1,000,000 values"),
        ("[" * 200, "nested more than 40 levels"),
    ],
    ids=lambda value: ascii(value)[-30:],
)
def test_a_mistake_gets_its_line_its_key_and_its_cure(loader, content, message):
    with pytest.raises(InputError, match=r"m\.yaml:") as failure:
        loader(content)
    assert message in str(failure.value)


def test_what_cannot_be_read_is_named(tmp_path):
    (tmp_path / "big").touch()
    os.truncate(tmp_path / "big", MAX_BYTES + 1)
    for name, message in (("absent", "no such file"), (".", "a folder"), ("big", "over the limit of 8 MB")):
        with pytest.raises(InputError, match=message):
            read(tmp_path / name)


def test_raw_data_can_be_validated_later(tmp_path):
    (tmp_path / "m.yaml").write_text(TEXT, encoding="utf-8")
    assert validate(read(tmp_path / "m.yaml"), Market, "copy") == CLEAN


@pytest.mark.parametrize("amount", [True, {"file": "a", "scale": True}])
def test_a_truth_value_is_not_a_number(amount):
    with pytest.raises(InputError, match=r"^request: sites\.a\.load(\.scale)?: expected a number"):
        validate({"sites": {"a": {"load": amount}}}, Market, "request")


PIECES = st.binary(max_size=3) | st.text("[]{}:,-&*!?|>'\"\\%<~\n\t 1U", max_size=3).map(str.encode)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, len(TEXT)), st.integers(0, 6), PIECES), max_size=4))
def test_damaged_bytes_give_a_model_or_one_line(loader, edits):
    data = TEXT.encode()
    for position, length, piece in edits:
        data = data[:position] + piece + data[position + length :]
    try:
        assert isinstance(loader(data), Market)
    except InputError as error:
        assert "m.yaml:" in str(error) and str(error).isprintable()
