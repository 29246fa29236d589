"""Live readings of a store's level: what is taken, and a real daemon with a real mosquitto and a real server."""

import json
import time
from contextlib import closing

import paho.mqtt.publish as paho
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mgnode.config.levels import LevelSource
from mgnode.daemon.feeds.gauge import Gauge
from mgnode.errors import InputError
from mgnode.forecast.live import Sample, read_reading
from mgnode.lab.cluster.runner import free_ports
from mgnode.times import iso
from tests.daemon.test_mqtt import Mosquitto
from tests.daemons import sites, until
from tests.forecast.reading import T0, rows
from tests.forecast.server import Provider, hang, reply
from tests.watching import CALM, problems, program, status_when


@pytest.mark.parametrize(
    ("payload", "field", "expected"),
    [
        ("57", None, (57, None, None)),
        ("57,5 %\n", None, (57.5, None, "%")),
        ({"value": 5.5, "unit": "kWh", "ts": T0 * 1000}, None, (5.5, T0, "kWh")),
        ({"battery": {"soc": "12"}, "Time": iso(T0), "unit": "V"}, "battery.soc", (12, T0, None)),
        ({"packs": [1, 2], "time": "2027-07-14T10:00:00"}, "packs.2", (2, None, None)),
        ({"state": "9", "last_updated": iso(0), "last_reported": iso(T0)}, None, (9, T0, None)),
    ],
)
def test_readings_as_devices_send_them(payload, field, expected):
    assert read_reading((payload if isinstance(payload, str) else json.dumps(payload)).encode(), field) == expected


@pytest.mark.parametrize(
    ("payload", "message"),
    [
        ("unavailable", "not a number"),
        ("1,250", "not a number"),
        ('{"value": NaN}', "not a number"),
        ('{"value": 1e999}', "not a number"),
        ('{"value": true}', "not a number"),
        ('{"value": 5', "not valid JSON"),
        ("[" * 60_000, "not valid JSON"),
        ('{"soc": 5, "volts": 48}', '`field` to one of "soc", "volts"'),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_no_reading(payload, message):
    with pytest.raises(InputError, match=message):
        read_reading(payload.encode(), None)


LEAVES = (
    st.floats() | st.integers() | st.text(max_size=12) | st.sampled_from([None, iso(T0), "45000", "0001-01-01T00+05"])
)
KEYS = st.sampled_from(["value", "state", "time", "ts", "unit", ""])
JSON = st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS, inner), max_leaves=5)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.binary(max_size=12) | JSON.map(lambda value: json.dumps(value).encode()))
def test_any_payload_gives_a_level_that_fits_or_one_line(payload):
    one = gauge()
    try:
        one.take(read_reading(payload, None), T0)
    except InputError as error:
        assert str(error).isprintable() and one.level is None
    else:
        assert 0 <= one.level <= 210


def gauge(unit="%"):
    return Gauge(LevelSource(topic="t", unit=unit), 200, "kWh", T0 - 1)


@pytest.mark.parametrize(("unit", "value"), [("%", 25), ("Wh", 50_000), ("kWh", 50), ("MWh", 0.05)])
def test_a_level_in_energy_or_percent(unit, value):
    (one := gauge(unit)).take(Sample(value, None, None), T0)
    assert one.level == pytest.approx(50)


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        (Sample(50, T0 - 601, None), "is from"),
        (Sample(50, T0 + 601, None), "future"),
        (Sample(50, None, "kWh"), "correct `unit`"),
        (Sample(120, None, None), "cannot be at"),
        (Sample(-1, None, None), "cannot be at"),
    ],
)
def test_a_reading_that_is_ignored(sample, message):
    with pytest.raises(InputError, match=message):
        gauge().take(sample, T0)


def test_a_reading_of_unknown_age_or_a_repeated_one_is_not_used_and_silence_is_flagged():
    one = gauge()
    one.take(Sample(50, None, None), T0, retained=True)
    assert (one.level, one.trouble(T0)) == (None, None)
    assert "no reading since" in one.trouble(T0 + 600)
    one.take(Sample(50, T0, None), T0 + 5, retained=True)
    assert one.level == 100
    one.level = None
    one.take(Sample(50, T0, None), T0 + 65)
    assert one.level is None


def test_a_daemon_follows_a_topic_and_a_url_and_flags_stale_readings(tmp_path):
    program("mosquitto")
    idle = {"capacity": 200, "charge_max": 0, "discharge_max": 0}
    market = {"name": "m", "power_unit": "kW", "currency": "EUR", "price_floor": -1, "price_cap": 10, **CALM}
    data = {"market": market, "sites": {"farm": {"batteries": {"shed": idle, "barn": idle}}}}
    tariff = reply(rows("price", [0.25] * 6, 86_400, time.time() // 86_400 * 86_400))
    routes = {"/soc": reply('{"state": "30"}'), "/prices": tariff}
    with (
        sites(data, tmp_path) as found,
        free_ports(1) as (port,),
        closing(Mosquitto(tmp_path, port).start()) as broker,
        Provider(lambda handler: routes[handler.path](handler)) as provider,
    ):
        farm = found["farm"]
        levels = {
            "shed": {"topic": "bms/shed", "unit": "%", "every": "1s"},
            "barn": {"url": f"{provider.url}/soc", "unit": "kWh", "every": "1s"},
        }
        grid = {"import_max": 9, "import_price": {"url": f"{provider.url}/prices", "every": "1s"}}
        farm.edit(lambda config: config.update(levels=levels, mqtt={"broker": f"127.0.0.1:{port}"}))
        farm.edit(lambda config: config["site"].update(grid=grid, load=1))

        def publish(payload, **options):
            paho.single("bms/shed", payload, qos=1, hostname="127.0.0.1", port=port, **options)

        def stored(**levels):
            return lambda status: status["next"] and status["next"]["charges"] == pytest.approx(levels)

        publish("10", retain=True)
        farm.start()
        broker.wait_for("mgnode/farm/availability", b"online".__eq__)
        status_when(farm, stored(shed=100, barn=30))
        publish("80")
        status_when(farm, stored(shed=160, barn=30))

        publish(json.dumps({"value": 5, "time": iso(time.time() - 3600)}))
        routes["/soc"] = reply("", 500)
        causes = "shed (the latest reading is from", "answered 500"
        status = status_when(farm, lambda status: all(cause in str(problems(status, "level")) for cause in causes))
        assert stored(shed=160, barn=30)(status)

        routes["/soc"], routes["/prices"] = reply("32"), hang  # The level is within the deadband.
        asked = len(provider.seen)
        until(lambda: any(seen.path == "/prices" for seen in provider.seen[asked:]))
        broker.close()
        broker.start().wait_for("mgnode/farm/availability", b"online".__eq__)
        publish("50")
        status_when(farm, lambda status: stored(shed=100, barn=30)(status) and not problems(status, "level"))
        assert len(farm.logs("level")) == 3
        assert farm.stop() == 0
