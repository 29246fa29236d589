import json
import re
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from mgnode.cli.main import mgnode
from mgnode.config.assets import Assets
from mgnode.config.document import load
from mgnode.config.site import DaemonSettings, NeighborEntry, SiteFile
from mgnode.config.terms import MarketTerms
from mgnode.daemon.identity.trust import Identity

EXAMPLE = Path(__file__).parents[2] / "configs" / "site.yaml"
FOR_RESEARCH = {"max_rounds", "cuts", "warm_start", "step", "start_price"}


def run(*arguments):
    return CliRunner().invoke(mgnode, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.parametrize(
    ("name", "address"),
    [("mill", "mill.example.org:7400"), ('Mühle: #1 "$x" \\ 🌾', "[::1]:65535"), ("null", "127.0.0.1:9000")],
)
def test_the_printed_lines_make_a_neighbor(tmp_path, name, address):
    farm, other = tmp_path / "farm", tmp_path / "other"
    run("init", farm, "--address", "192.0.2.1:7400")
    printed = run("init", other, "--name", name, "--address", address).stdout
    lines = printed.rpartition("\n\n")[2]
    with (farm / "site.yaml").open("a", encoding="utf-8") as file:
        file.write(lines)
    config = load(farm / "site.yaml", SiteFile)
    shutil.copy(other / "site.crt", farm / config.neighbors[name].certificate)

    theirs = Identity.load(load(other / "site.yaml", SiteFile), other).certificates
    assert Identity.load(config, farm).owner(theirs[name][0]) == name
    assert str(config.neighbors[name].address) == address
    shown = json.loads(run("key", "show", farm / "site.yaml", "--json").stdout)["certificates"]
    assert [pin["site"] for pin in shown if pin["fingerprint"] in printed] == [name]


def test_an_existing_site_is_left_alone(tmp_path):
    run("init", tmp_path, "--name", "farm", "--address", "farm:7400")
    before = {file: file.read_bytes() for file in tmp_path.glob("site.*")}
    result = run("init", tmp_path, "--name", "mill", "--address", "farm:7400")
    assert (result.exit_code, "already exists" in result.stderr) == (2, True)
    assert {file: file.read_bytes() for file in tmp_path.glob("site.*")} == before


@pytest.mark.parametrize(
    "options",
    [
        ("--name", "x" * 65),
        ("--name", "a\nb"),
        ("--address", "x"),
        ("--state", ""),
        ("--address", "0.0.0.0:7400"),
        ("--dial-out", "--address", "a:1"),
    ],
)
def test_bad_options_leave_nothing_behind(tmp_path, options):
    assert run("init", tmp_path / "farm", *options).exit_code == 2
    assert not list(tmp_path.iterdir())


def test_the_example_is_what_init_writes(tmp_path):
    run("init", tmp_path / "farm", "--address", "farm.example.org:7400")
    assert (tmp_path / "farm" / "site.yaml").read_text() == EXAMPLE.read_text()


def test_the_example_shows_every_setting_for_operators_and_each_is_valid(tmp_path):
    (tmp_path / "site.yaml").write_text(re.sub(r"(?m)^( *)# (?= *[a-z_]+:)", r"\1", EXAMPLE.read_text()))
    config = load(tmp_path / "site.yaml", SiteFile)
    assert config.model_fields_set == set(SiteFile.model_fields)
    assert set(MarketTerms.model_fields) - config.market.model_fields_set == FOR_RESEARCH
    assert config.site.model_fields_set > set(Assets.model_fields)
    assert config.daemon.model_fields_set == set(DaemonSettings.model_fields)
    assert {key for each in config.neighbors.values() for key in each.model_fields_set} == set(
        NeighborEntry.model_fields
    )
