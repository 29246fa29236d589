"""The metrics of a real daemon, and the example alert rules, as Prometheus reads them."""

import re
import subprocess

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.daemons import sites
from tests.markets import CONFIGS
from tests.watching import ask, calm_pair, cleared, program, status_when

ODD = 'die"sel\\ {1}'
RULES = CONFIGS / "alerts.yaml"


@pytest.fixture(scope="module")
def scraped(tmp_path_factory):
    data = calm_pair()
    data["sites"]["farm"] |= {
        "generators": {ODD: {"min": 5, "max": 60, "cost": {"linear": 0.4}}},
        "renewables": {"wind": {"available": 7, "cost": {"linear": 5}}},  # too dear to use
        "batteries": {"shed": {"capacity": 100, "charge_max": 0, "discharge_max": 0, "initial": 0.25}},
    }
    with sites(data, tmp_path_factory.mktemp("metrics")) as found:
        for site in found.values():
            site.start()
        status_when(found["farm"], cleared)
        return ask(found["farm"], "/metrics").text


def samples(text):
    return [sample for family in text_string_to_metric_families(text) for sample in family.samples]


def promtool(*words, **options):
    done = subprocess.run([program("promtool"), *words], capture_output=True, text=True, timeout=120, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_metrics_say_what_the_site_does(scraped):
    def value(name, **labels):
        (found,) = (sample.value for sample in samples(scraped) if (sample.name, sample.labels) == (name, labels))
        return found

    assert value("mgnode_line_watts", slot="next", neighbor="mill") == pytest.approx(35_000, abs=1)
    assert value("mgnode_asset_watts", slot="next", asset=ODD) == pytest.approx(5000, abs=1)
    assert value("mgnode_curtailed_watts", slot="next", asset="wind") == pytest.approx(7000, abs=1)
    assert value("mgnode_slot_status", slot="next", status="cleared") == 1
    assert value("mgnode_neighbor_state", neighbor="mill", state="ok") == 1
    assert value("mgnode_battery_charge_ratio", battery="shed") == 0.25
    assert value("mgnode_events_total", kind="confirmed") >= 1
    assert value("mgnode_events_total", kind="ledger_failed") == 0
    assert all(value(name) > 0 for name in ("mgnode_tasks", "process_open_fds", "process_resident_memory_bytes"))


def test_promtool_accepts_the_metrics_and_the_rules(scraped):
    promtool("check", "metrics", input=scraped)
    promtool("check", "rules", RULES)


def test_each_rule_watches_a_series_that_exists(scraped):
    for rule in yaml.safe_load(RULES.read_text())["groups"][0]["rules"]:
        if name := re.match(r"mgnode_\w+", rule["expr"]):
            labels = set(re.findall(r'(\w+)="(\w+)"', rule["expr"]))
            assert any(s.name == name[0] and labels <= s.labels.items() for s in samples(scraped)), rule["alert"]
