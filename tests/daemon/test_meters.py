"""Line meters that the site file names: a series, and topics on a real mosquitto."""

import json
import time
from contextlib import closing

import paho.mqtt.publish
import pytest

from mgnode.config.document import validate
from mgnode.config.meters import MeterTopic
from mgnode.config.site import SiteFile
from mgnode.daemon.ledger.reader import Reader
from mgnode.daemon.meters.registers import LiveRegister
from mgnode.errors import InputError
from mgnode.lab.cluster.runner import free_ports
from mgnode.protocol.history.reading import latest
from mgnode.times import iso
from tests.daemon.test_mqtt import Mosquitto
from tests.daemons import mgnode, pair, sites, until
from tests.ledgers import JUNE, MARKET
from tests.markets import study
from tests.watching import problems, status_when

QUICK = {"slot": "1s", "lead": "4s", "gate": "0s", "timeout": "2s", "method": "newton"}
TERMS = study(pair(slot="15m")).terms


def energies(site, author):
    """By slot, the readings that count."""
    with Reader.open(site.folder / "state") as reader:
        return {r.start: float(r.energy) for r in latest(reader.readings()).values() if r.author == author}


def test_a_counters_file_and_a_topic_give_readings_at_both_ends(tmp_path):
    with sites(pair(**QUICK), tmp_path) as found, free_ports(1) as ports:
        farm, mill, now = found["farm"], found["mill"], int(time.time())

        def export(watt_hours):
            rows = "".join(f"{iso(now + second)},{5000 + watt_hours * second}\n" for second in range(-60, 300))
            (farm.folder / "line.csv").write_text(f"time,counter (Wh)\n{rows}")

        export(11)
        farm.edit(lambda config: config["neighbors"]["mill"].update(meter={"file": "line.csv", "cumulative": True}))
        topic = {"topic": "meters/farm", "field": "out.power", "unit": "W", "scale": -1}
        mill.edit(lambda config: config["neighbors"]["farm"].update(meter=[topic]))
        mill.edit(lambda config: config.update(mqtt={"broker": f"127.0.0.1:{ports[0]}"}))
        with closing(Mosquitto(tmp_path, ports[0]).start()):

            def publish(payload):
                paho.mqtt.publish.single("meters/farm", payload, hostname="127.0.0.1", port=ports[0])
                time.sleep(0.2)

            for site in farm, mill:
                site.start()
            sent = until(lambda: publish(json.dumps({"out": {"power": 36000}})) or energies(farm, "mill"))
            assert set(sent.values()) == {-0.01}
            status_when(mill, lambda status: publish("offline") or problems(status, "meter"))
        received = until(lambda: energies(mill, "farm"))
        assert set(received.values()) == {0.011}
        assert now <= min(received) <= max(received) < time.time() - 1
        export(9)
        until(lambda: energies(mill, "farm")[min(received)] == 0.009)


def test_a_meter_that_cannot_be_read_raises_attention_and_trade_goes_on(tmp_path):
    with sites(pair(**QUICK), tmp_path) as found:
        found["farm"].edit(lambda config: config["neighbors"]["mill"].update(meter={"file": "missing.csv"}))
        for site in found.values():
            site.start()
        status = status_when(found["farm"], lambda status: problems(status, "meter") and found["farm"].cleared())
        assert "missing.csv" in problems(status, "meter")[0]["text"]
        assert "neighbors.mill.meter: " in mgnode("check", found["farm"].path).stdout


@pytest.mark.parametrize(
    ("settings", "samples", "wanted"),
    [
        ({"unit": "Wh", "cumulative": True}, {-5: 0, 5: 1000, 20: 4000, 35: 4000}, [2.5, 1]),
        ({"unit": "kWh", "cumulative": True}, {0: 100, 10: 101, 15: 0.5, 30: 2.5}, [1.5, 2]),
        ({"unit": "kWh", "cumulative": True}, {0: 100, 10: 101, 12: 0, 15: 101.5, 30: 103}, [1.5, 1.5]),
        ({"unit": "kWh", "cumulative": True}, {0: 100, 15: 101, 45: 109}, [1, None]),
        ({"unit": "kWh", "cumulative": True}, {0: 100, 45: 100}, [0, 0]),
        ({"unit": "kWh", "cumulative": True}, {0: 100}, [None, None]),
        ({"unit": "kW", "scale": -1}, {0: 12, 5: 24, 15: 4, 29: 4}, [-5, None]),
        ({"unit": "kW"}, {}, [None, None]),
    ],
    ids=["counter", "reset", "zero for a moment", "long silence", "idle", "one message", "power", "no message"],
)
def test_a_topics_messages_become_energy_by_slot(settings, samples, wanted):
    live = LiveRegister(MeterTopic(topic="meter", **settings))
    for minute, value in samples.items():
        live.add(JUNE + 60 * minute, value, TERMS)
    assert [live.register(TERMS).energy(start, start + 900) for start in (JUNE, JUNE + 900)] == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("meter", "words"),
    [
        ({"topic": "a", "unit": "kW"}, "mqtt section"),
        ({"topic": "a", "unit": "kWh"}, "cumulative"),
        ({"topic": "a/#", "unit": "kW"}, "topic"),
        ([{"file": "a.csv", "default": 0}], "made-up"),
        ({"fil": "a.csv"}, "file"),
        (5, "meter"),
    ],
)
def test_a_bad_meter_is_refused_with_its_cure(meter, words):
    neighbor = {"certificate": "mill.crt", "line": {"capacity": 9}, "meter": meter}
    with pytest.raises(InputError, match=words):
        validate({"market": MARKET, "site": {"name": "farm"}, "neighbors": {"mill": neighbor}}, SiteFile, "site.yaml")
