import json
import re
import subprocess
import sys
from datetime import UTC, date, datetime

import numpy as np
import pytest
from click.testing import CliRunner

import mgnode
from mgnode.cli.main import mgnode as command
from tests.daemons import pair
from tests.markets import CONFIGS

START = "2026-06-01T10:00Z"
CRASH = {"kind": "crash", "site": "mill"}


def test_importing_loads_nothing_until_a_name_is_used():
    code = "import sys, mgnode; print([name for name in sys.modules if name.startswith(('mgnode.', 'numpy'))])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


def test_the_surface_is_what_all_lists():
    assert [getattr(mgnode, name).__name__ for name in dir(mgnode)] == sorted(mgnode.__all__)
    assert not hasattr(mgnode, "Study")


async def test_it_gives_the_commands_result_inside_a_running_loop():
    path = CONFIGS / "paper-star.yaml"
    result = mgnode.simulate(mgnode.Market.load(path), start=START, method="newton", tolerance=0.01)
    words = ["simulate", str(path), "--from", START, "--method", "newton", "--tolerance", "0.01", "--json"]
    assert result.model_dump(mode="json") == json.loads(CliRunner().invoke(command, words).stdout)
    assert result.cleared


def test_a_market_is_built_from_what_a_notebook_has():
    data = pair()
    data["sites"]["farm"]["load"], data["sites"]["mill"]["load"] = np.int64(30), np.float32(10)
    data["lines"][0]["between"] = ("mill", "farm")
    market = mgnode.Market(data)
    data["sites"].clear()
    result = mgnode.simulate(market, start=date(2026, 6, 1), slots=np.int64(2), seed=np.int64(1))
    assert [slot.start for slot in result.slots] == [datetime(2026, 6, 1, hour, tzinfo=UTC) for hour in (0, 1)]
    assert result.slots[0].trades[0].power == pytest.approx(30, abs=1e-3)


def test_a_copy_still_finds_its_series(tmp_path, monkeypatch):
    monkeypatch.chdir(CONFIGS)
    market = mgnode.Market.load("village/market.yaml")
    monkeypatch.chdir(tmp_path)
    copy = mgnode.Market(json.loads(json.dumps(market.to_dict())))
    assert mgnode.simulate(copy, start=START, method="newton") == mgnode.simulate(market, start=START, method="newton")


def test_faults_come_from_a_list_or_a_file(tmp_path):
    (tmp_path / "faults.yaml").write_text(json.dumps({"faults": [CRASH]}))
    market = mgnode.Market(pair(slot="1m"))
    listed, filed = (mgnode.simulate(market, start=START, faults=f) for f in ([CRASH], tmp_path / "faults.yaml"))
    assert listed == filed
    assert (listed.cleared, listed.slots[0].sites["farm"].reason) == (False, "no agreement with mill")


def test_tables_have_a_row_for_each_observation():
    result = mgnode.simulate(mgnode.Market(pair()), start=START, slots=2)
    tables = mgnode.tables(result)
    assert {name: len(rows) for name, rows in tables.items()} == {"slots": 2, "sites": 4, "dispatch": 4, "trades": 2}
    assert sum(row["cost"] for row in tables["sites"]) == pytest.approx(result.total_cost)
    assert tables["trades"][1] == {"start": result.slots[1].start, **result.slots[1].trades[0].model_dump()}


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"start": datetime(2026, 6, 1, 10)}, "no time zone"),  # noqa: DTZ001
        ({"start": "2026-06-01T10:30Z"}, "no slot starts"),
        ({"slots": 0}, "slots: "),
        ({"slots": 1.5}, "slots: "),
        ({"method": "newtn"}, "newton"),
        ({"tolerance": -1}, "tolerance"),
        ({"faults": [CRASH | {"site": "mil"}]}, "did you mean"),
        ({"faults": CRASH}, "faults"),
        ({"faults": "missing.yaml"}, "missing.yaml"),
    ],
)
def test_bad_options_are_input_errors(options, complaint):
    with pytest.raises(mgnode.InputError, match=complaint):
        mgnode.simulate(mgnode.Market(pair()), **options)


@pytest.mark.parametrize("sites", [None, {"farm": {"lod": 1}}, {"farm": {"load": object()}}, {1.5: 2}, {None: {}}])
def test_a_bad_market_is_an_input_error(sites):
    with pytest.raises(mgnode.InputError, match="Market: sites"):
        mgnode.Market(pair() | {"sites": sites})


def test_the_manuals_examples_run(monkeypatch, capsys):
    monkeypatch.chdir(CONFIGS.parent)
    blocks = re.findall(r"```python\n(.*?)```", (CONFIGS.parent / "docs" / "python.md").read_text(), re.DOTALL)
    code = "".join(block for block in blocks if "pandas" not in block)
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*  # (.*)", code)
