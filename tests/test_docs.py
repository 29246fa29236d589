"""The manual and the examples stay true."""

import re
import runpy
import shlex
from pathlib import Path

import click
import pytest
import yaml

from mgnode.cli.main import mgnode
from mgnode.config.document import load
from mgnode.config.faults import FaultFile
from mgnode.config.market import MarketFile
from mgnode.config.site import SiteFile
from mgnode.lab.study import Study
from tests.markets import CONFIGS, START

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MARKET = {"name": "m", "power_unit": "kW", "currency": "EUR", "price_floor": -1, "price_cap": 10}


def blocks(language):
    return [
        pytest.param(text, id=f"{page.name}-{k}")
        for page in PAGES
        for k, text in enumerate(re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S))
    ]


@pytest.mark.parametrize("text", blocks("yaml"))
def test_every_yaml_example_loads(text, tmp_path):
    """An example that shows a part of a file gets the least that it needs around it."""
    keys = set(yaml.safe_load(text))
    if not keys & {"faults", "sites", "site", "neighbors", "daemon", "mqtt"}:
        text, keys = "site:\n  name: farm\n" + "".join(f"  {line}\n" for line in text.splitlines()), {"site"}
    model = FaultFile if "faults" in keys else MarketFile if "sites" in keys else SiteFile
    needed = {FaultFile: {}, MarketFile: {"market": MARKET}, SiteFile: {"market": MARKET, "site": {"name": "farm"}}}
    around = "".join(yaml.safe_dump({key: value}) for key, value in needed[model].items() if key not in keys)
    (tmp_path / "example.yaml").write_text(around + text)
    assert load(tmp_path / "example.yaml", model)


@pytest.mark.parametrize("path", sorted(CONFIGS.rglob("*.yaml")), ids=lambda path: str(path.relative_to(CONFIGS)))
def test_every_file_in_configs_loads(path):
    if path.parent.name == "faults":
        assert Study.load(CONFIGS / "paper-full.yaml").load_faults(path)
    elif path.name == "site.yaml":
        assert load(path, SiteFile).site.name
    elif path.name == "alerts.yaml":  # Prometheus's own format, which promtool checks
        assert yaml.safe_load(path.read_text())["groups"]
    else:
        assert Study.load(path, START).sites


@pytest.mark.parametrize("text", blocks("sh"))
def test_every_command_shown_parses(text):
    for line in re.findall(r"^(?:sudo )?(?:\.venv/bin/)?mgnode (.*)", text, re.M):
        command, words = mgnode, shlex.split(re.sub(r"\$\(.*?\)", "x", line), comments=True)
        while isinstance(command, click.Group):
            if words[0] in command.list_commands(click.Context(command)):
                command, words = command.get_command(click.Context(command), words[0]), words[1:]
            else:
                command = command.commands["list"]  # `ledger` without a command
        assert command.make_context("mgnode", words).command is command


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_schemas_are_current():
    for path, text in runpy.run_path(str(ROOT / "scripts" / "schemas.py"))["schemas"]().items():
        assert path.read_text(encoding="utf-8") == text, "run scripts/schemas.py"
