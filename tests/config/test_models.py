"""The usual mistakes get one line with the file, the place and the cure."""

import copy

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from mgnode.config.document import load, validate
from mgnode.config.faults import FaultFile, for_sites
from mgnode.config.market import MarketFile
from mgnode.config.site import SiteFile
from mgnode.errors import InputError
from tests.markets import CONFIGS, study

MARKET = """\
version: 1
market: {name: m, power_unit: kW, currency: EUR, price_floor: -1, price_cap: 10}
sites:
  farm:
    load: 40
    generators:
      diesel: {min: 0, max: 80, cost: {linear: 0.3, quadratic: 0.001}}
  no: {}
lines:
  - {between: [farm, no], capacity: 250}
"""
FAULTS = {
    "faults": [
        {"kind": "delay", "mean": "1s", "between": ["a", "b"], "at": "1m", "for": "2s", "every": "9s"},
        {"kind": "partition", "groups": [["a"], ["b"]], "at_round": 3},
        {"kind": "clock", "site": "a", "offset": "-5m", "at_step": "stored"},
    ]
}


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("max: 80", "mxa: 80", 7, 'did you mean "max"'),
        ("[farm, no]", "[fram, no]", 10, 'unknown site "fram"; did you mean "farm"'),
        ("[farm, no]", "[farm, farm]", 10, "same site"),
        ("quadratic: 0.001", "quadratic: -1", 7, "quadratic"),
        ("min: 0", "min: 90", 7, "above max"),
        ("load: 40", "load: .nan", 5, "load"),
        ("load: 40", "load: true", 5, "load"),
        ("load: 40", "load: 40\n    load: 41", 6, "load"),
        ("diesel", "grid", 7, "taken"),
        ("price_cap: 10", "price_cap: -1", 2, "above price_floor"),
        ("name: m", "name: m, slot: 60", 2, "with its unit"),
        ("name: m", "name: m, gate: 2h", 2, "shorter than lead"),
        ("version: 1", "version: 2", 1, "version"),
        ("250}", "250}\n  - {from: no, to: farm, capacity: 1}", 11, "already"),
    ],
)
def test_a_mistake_in_a_market(tmp_path, old, new, line, words):
    path = tmp_path / "market.yaml"
    path.write_text(MARKET.replace(old, new))
    with pytest.raises(InputError) as caught:
        load(path, MarketFile)
    said = str(caught.value)
    assert said.startswith(f"{path}:{line}: ")
    assert words in said
    assert "\n" not in said


def test_the_wrong_kind_of_file_is_named_as_such():
    with pytest.raises(InputError, match="whole market's file"):
        load(CONFIGS / "paper-full.yaml", SiteFile)
    with pytest.raises(InputError, match="one site's file"):
        load(CONFIGS / "site.yaml", MarketFile)


def test_defaults_follow_the_slot(tmp_path):
    (tmp_path / "m.yaml").write_text(MARKET.replace("name: m", "name: m, slot: 12s"))
    terms = load(tmp_path / "m.yaml", MarketFile).market.terms()
    assert (terms.lead, terms.gate, terms.timeout, terms.tolerance) == (12, 1, 2.75, 1e-3)


@pytest.mark.parametrize(
    ("listen", "address"), [("0.0.0.0:7400", "127.0.0.1:7500"), ("127.0.0.1:7400", "mill.example:1")]
)
def test_plain_http_is_for_loopback_only(listen, address):
    data = {
        "market": yaml.safe_load(MARKET)["market"],
        "site": {"name": "farm"},
        "neighbors": {"mill": {"address": address, "certificate": "mill.crt", "line": {"capacity": 1}}},
        "daemon": {"listen": listen, "plain_http": True},
    }
    with pytest.raises(InputError, match="only on loopback"):
        validate(data, SiteFile, "site.yaml")


def test_a_fault_at_an_unknown_site():
    with pytest.raises(InputError, match=r'faults\[0\]: unknown site "b"'):
        validate(FAULTS, for_sites(["a"]), "faults.yaml")


def places(data, path=()):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data) if isinstance(data, list) else ():
        yield (*path, key)
        yield from places(value, (*path, key))


junk = st.recursive(
    st.none()
    | st.sampled_from(["0", "-1", "1e400", "1e-320", "nan", "9999999999d", "0s", "<b>", "a\0", ""])
    | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["file", "kind", "x", ""]), inner, max_size=2)
    ),
    max_leaves=3,
)
SAMPLES = {
    MarketFile: yaml.safe_load((CONFIGS / "village" / "market.yaml").read_text()),
    SiteFile: yaml.safe_load((CONFIGS / "site.yaml").read_text()),
    FaultFile: FAULTS,
}


@pytest.mark.parametrize("model", SAMPLES, ids=lambda model: model.__name__)
@settings(derandomize=True, deadline=None, max_examples=150)
@given(data=st.data())
def test_any_damage_is_taken_or_explained_in_one_line(model, data):
    damaged = node = copy.deepcopy(SAMPLES[model])
    *parents, key = data.draw(st.sampled_from(list(places(damaged))))
    for parent in parents:
        node = node[parent]
    node[key] = data.draw(junk)
    try:
        found = study(damaged, folder=CONFIGS / "village") if model is MarketFile else validate(damaged, model, "test")
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert found
