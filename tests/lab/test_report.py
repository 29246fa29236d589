import base64
import csv
import json
import re
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest
import yaml
from click.testing import CliRunner

from mgnode.cli.main import mgnode
from mgnode.lab.report.story import story
from mgnode.lab.sim.simulator import simulate
from tests.daemons import pair
from tests.markets import CONFIGS, faults, paper, study

# What users would see is an error. Python hides deprecations from them, though some are UserWarnings too.
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "default::DeprecationWarning")

MARKUP, FORMULA, MATH = "<script>風</script>", "=1+1", r"_a $\frac$"
PAPER = CONFIGS / "paper-star.yaml"


class Report(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text, self.figures = set(), [], "", {}
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]
        if tag == "img":
            svg = ElementTree.fromstring(base64.b64decode(dict(attrs)["src"].partition(",")[2]))
            self.figures[dict(attrs)["alt"]] = [text.text for text in svg.findall(".//{*}text")]

    def handle_data(self, data):
        self.text += data


def run(*words):
    return CliRunner().invoke(mgnode, [*map(str, words)], catch_exceptions=False)


def write(path, data):
    path.write_text(yaml.safe_dump(data))
    return path


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    """Three slots with a crash in the second, in a market whose every name could be misread."""
    folder, data = tmp_path_factory.mktemp("odd"), pair(name=MARKUP, currency="$", slot="1m")
    battery = {"batteries": {FORMULA: {"capacity": 10, "charge_max": 5, "discharge_max": 5}}}
    data["sites"] = {MATH: data["sites"]["mill"], MARKUP: data["sites"]["farm"] | battery, FORMULA: {}}
    data["lines"][0]["between"] = [MATH, MARKUP]
    crash = write(folder / "faults.yaml", {"faults": [{"kind": "crash", "site": MATH, "at": "55s", "for": "25s"}]})
    options = "--faults", crash, "--report", folder / "new" / "report.html", "--csv", folder / "tables", "--json"
    done = run("simulate", write(folder / "market.yaml", data), "--slots", 3, *options)
    assert done.exit_code == 0
    assert "No guarantee was broken" in done.stderr
    return folder, json.loads(done.stdout)


def test_a_report_stands_alone_and_shows_names_as_text(odd):
    report = Report(odd[0] / "new" / "report.html")
    assert "script" not in report.tags
    assert all(link.startswith("data:") for link in report.links)
    assert MARKUP in report.text
    for title in "Prices over time", "Price by round", "Alone against interconnected", "Faults and what followed":
        assert {MARKUP, MATH} <= set(report.figures[title])
    assert f"{MATH} → {MARKUP}" in report.figures["Trade by round"]
    assert f"{MARKUP}: {FORMULA}" in report.figures["Levels of the stores"]
    assert f"crash fault at {MATH}" in report.figures["Faults and what followed"]
    assert "bought or sold" in report.figures["Dispatch over time"]


def test_money_comes_first_and_the_details_are_folded(odd):
    shown, _, folded = (odd[0] / "new" / "report.html").read_text(encoding="utf-8").partition("<details>")
    assert shown.index("<h2>") == shown.index("<h2>Money, $")
    assert "<h2>Dispatch over time" in shown
    assert all(f"<h2>{title}" in folded for title in ("By slot", "Rounds by slot", "Price by round"))


def test_the_tables_hold_the_result_and_no_formula(odd):
    tables, slots = {path.stem: rows(path) for path in (odd[0] / "tables").iterdir()}, odd[1]["slots"]
    assert set(tables) == {"slots", "sites", "dispatch", "trades", "rounds", "flows", "timeline"}
    assert [(r["start"], float(r["total_cost"])) for r in tables["slots"]] == [
        (slot["start"], slot["total_cost"]) for slot in slots
    ]
    assert [float(r["power"]) for r in tables["trades"]] == [t["power"] for slot in slots for t in slot["trades"]]
    assert {r["site"] for r in tables["sites"]} == {MATH, MARKUP, f"'{FORMULA}"}
    assert {r["asset"] for r in tables["dispatch"] if r["charge"]} == {f"'{FORMULA}"}
    last = [r for r in tables["flows"] if r["site"] == MARKUP][-1]
    assert float(last["power"]) == pytest.approx(slots[-1]["trades"][0]["power"], abs=1e-5)


def test_curtailed_solar_is_in_the_result_the_tables_and_the_report(tmp_path):
    """Of 200 kW, the mill takes 10 and the farm 40. An idle generator is not curtailed."""
    data = pair(slot="30m")
    data["sites"]["mill"]["renewables"] = {"roof": {"available": 200}}
    market, outputs = write(tmp_path / "market.yaml", data), ("--report", tmp_path / "report.html", "--csv", tmp_path)
    sites = json.loads(run("simulate", market, "--slots", 4, "--json", *outputs).stdout)["slots"][0]["sites"]
    assert (sites["mill"]["curtailed"], sites["farm"]["curtailed"]) == ({"roof": pytest.approx(150, abs=0.01)}, {})
    listed = {r["asset"]: r["curtailed"] and round(float(r["curtailed"])) for r in rows(tmp_path / "dispatch.csv")}
    assert listed == {"roof": 150, "hydro": "", "diesel": ""}
    report = Report(tmp_path / "report.html")
    assert "curtailed" in report.figures["Dispatch over time"]
    assert "Curtailed" in report.text and "300.0" in report.text
    assert re.search(r"roof curtailed 1(50\.00|49\.99)", " ".join(run("simulate", market).stdout.split()))


def test_a_large_market_is_drawn_as_a_whole(tmp_path):
    data = pair() | {"sites": {f"s{k}": {"load": k} for k in range(13)}, "lines": []}
    run("simulate", write(tmp_path / "market.yaml", data), "--slots", 2, "--report", tmp_path / "report.html")
    figures = Report(tmp_path / "report.html").figures
    assert "7 others" in figures["Prices over time"]
    assert {"All 13 sites", "unserved"} <= set(figures["Dispatch over time"])
    assert "Price by round" not in figures


def test_a_comparison_plots_rules_that_did_not_clear_too(tmp_path):
    rules = "--rule", "plain", "--rule", "newton", "--max-rounds", 80
    run("compare", PAPER, *rules, "--report", tmp_path / "report.html", "--csv", tmp_path)
    figures = Report(tmp_path / "report.html").figures
    for title in "Effort", "Imbalance by round", "Price by round":
        assert {"Newton", "ellipsoid, the paper's update"} <= set(figures[title])
    assert [(r["rule"], r["cleared"]) for r in rows(tmp_path / "rules.csv")] == [("plain", "False"), ("newton", "True")]


def test_a_campaign_has_a_report_and_tables(tmp_path):
    outputs = "--out", tmp_path / "failures", "--report", tmp_path / "report.html", "--csv", tmp_path
    run("chaos", "--runs", 2, "--sites", 2, "--jobs", 1, *outputs)
    report = Report(tmp_path / "report.html")
    figures = report.figures
    assert len(re.findall(r"\d\.\d\d EUR", report.text)) == 2  # each run's cost, as in 0.00 EUR
    assert "cleared" in figures["Slots by kind of fault"]
    assert any(title.startswith("Seed") for title in figures)
    assert [(r["seed"], r["currency"]) for r in rows(tmp_path / "runs.csv")] == [("0", "EUR"), ("1", "EUR")]


@pytest.mark.parametrize(
    ("option", "path", "complaint"),
    [
        ("--report", "file.yaml", "ends in .html"),
        ("--report", "folder.html", "is a folder"),
        ("--report", "file.yaml/report.html", "is a file"),
        ("--report", "x" * 300 + ".html", "cannot write here"),
        ("--csv", "file.yaml", "is a file"),
    ],
)
def test_a_bad_place_is_refused_before_the_run(tmp_path, option, path, complaint):
    (tmp_path / "file.yaml").write_text("precious")
    (tmp_path / "folder.html").mkdir()
    done = run("simulate", PAPER, option, tmp_path / path)
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert complaint in done.stderr
    assert (tmp_path / "file.yaml").read_text() == "precious"


def test_only_a_report_needs_matplotlib(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    done = run("simulate", PAPER, "--report", tmp_path / "report.html")
    assert (done.exit_code, done.stdout) == (2, "")
    assert "pip install '.[report]'" in done.stderr
    assert run("simulate", PAPER, "--csv", tmp_path).exit_code == 0


def test_a_broken_guarantee_is_told_and_ends_with_1(tmp_path, monkeypatch):
    monkeypatch.setattr("mgnode.lab.sim.virtual.VirtualDisk.write", lambda disk, records: None)
    done = run("simulate", PAPER, "--faults", write(tmp_path / "faults.yaml", {"faults": []}), "--json")
    assert done.exit_code == 1
    assert "a guarantee is broken" in done.stderr
    assert json.loads(done.stdout)["market"] == "paper-star"


def test_several_slots_show_trades_by_line():
    lines = [line.split() for line in run("simulate", PAPER, "--slots", 2).stdout.splitlines()]
    assert ["mg1", "mg2", "2", "2.162", "1.081", "59.36"] in lines


def test_a_clean_start_is_a_few_rows_that_tell_each_trade_once():
    told = story(simulate(study(paper(method="newton"))))
    assert len(told.rows) <= 8
    assert {sites for _, sites, _ in told.rows} == {"all"}
    assert "".join(what for *_, what in told.rows).count("mg1 sells") == 3


def test_the_timeline_names_slots_faults_and_who_noticed():
    market = study(paper(method="newton", slot="2m"), slots=2)
    crash = faults(market, {"kind": "crash", "site": "mg3", "at_round": 10, "for": "30s"})
    told = [row[1:] for row in story(simulate(market, crash)).rows]
    assert ("", "FAULT", "crash fault at mg3 begins") in told
    assert ("2026-06-01T10:00:00Z", "mg1, mg2, mg4", "schedule is partial") in told
    assert ("2026-06-01T10:02:00Z", "all", "schedule is cleared") in told
