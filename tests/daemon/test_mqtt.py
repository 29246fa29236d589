"""A real daemon and a real mosquitto."""

import getpass
import json
import re
import signal
import socket
import ssl
import subprocess
import threading
from contextlib import ExitStack, closing, contextmanager

import jinja2.sandbox
import paho.mqtt.client as paho
import pytest

from mgnode.config.document import validate
from mgnode.config.mqtt import MqttSettings
from mgnode.daemon.mqtt.access import Access
from mgnode.daemon.mqtt.broker import Broker
from mgnode.daemon.mqtt.topics import Topics, slug
from mgnode.daemon.setup import Setup
from mgnode.errors import InputError
from mgnode.lab.cluster.runner import free_ports
from tests.daemons import sites, until
from tests.watching import ask, calm_pair, cleared, problems, program, reload, status_when

ODD = "a/+#\"' }} {{ 7*7 }} ☀\\"
CURRENT, NEXT, AVAILABILITY = (f"mgnode/farm/{end}" for end in ("setpoint/current", "setpoint/next", "availability"))
HEALTH = "mgnode/farm/health"


class Mosquitto:
    """It keeps nothing across a restart."""

    def __init__(self, folder, port, more=""):
        self.port, self.process, self._config = port, None, folder / f"{port}.conf"
        head = f"user {getpass.getuser()}\nper_listener_settings true\n"
        self._config.write_text(f"{head}listener {port} 127.0.0.1\nallow_anonymous true\n{more}")

    def start(self):
        self.process = subprocess.Popen([program("mosquitto"), "-c", self._config], stderr=subprocess.DEVNULL)
        until(self._listens)
        return self

    def _listens(self):
        assert self.process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def close(self):
        self.process.kill()
        self.process.wait()

    @contextmanager
    def watched(self):
        """The latest message on each topic, kept up to date."""
        seen, client = {}, paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_message = lambda _, __, message: seen.update({message.topic: message})
        client.connect("127.0.0.1", self.port)
        client.subscribe("#")
        client.loop_start()
        try:
            yield seen
        finally:
            client.disconnect()
            client.loop_stop()

    def wait_for(self, topic, condition):
        with self.watched() as seen:
            until(lambda: topic in seen and condition(seen[topic].payload))

    def retained(self):
        """What a subscriber that comes late is told."""
        self.wait_for(AVAILABILITY, b"online".__eq__)
        self.wait_for(HEALTH, bool)
        with self.watched() as seen:
            until(lambda: {CURRENT, NEXT, HEALTH, AVAILABILITY} <= seen.keys() and sensors(seen))
            return seen


def sensors(seen):
    found = {topic: message.payload for topic, message in seen.copy().items() if topic.startswith("homeassistant/")}
    return {topic: json.loads(payload) for topic, payload in found.items() if payload}


def readings(seen, template="value_template", topic="state_topic"):
    """What Home Assistant would make of that template of each sensor, by the sensor's name."""
    jinja = jinja2.sandbox.ImmutableSandboxedEnvironment(undefined=jinja2.StrictUndefined)
    return {
        sensor["name"]: jinja.from_string(sensor[template]).render(value_json=json.loads(seen[sensor[topic]].payload))
        for sensor in sensors(seen).values()
        if template in sensor
    }


def use(farm, port, **settings):
    reload(farm, lambda config: config.update(mqtt={"broker": f"127.0.0.1:{port}", **settings}))


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    program("mosquitto")
    data = calm_pair()
    data["sites"]["farm"]["generators"][ODD] = {"min": 3, "max": 3}
    data["sites"]["farm"]["renewables"] = {"wind": {"available": 7, "cost": {"linear": 5}}}  # too dear to use
    with sites(data, tmp_path_factory.mktemp("mqtt")) as found:
        found["mill"].start()
        yield found


@pytest.fixture
def farm(market):
    farm = market["farm"]
    if not farm.process or farm.process.poll() is not None:
        farm.edit(lambda config: config.pop("mqtt", None))
        farm.start()
    status_when(farm, cleared)
    return farm


@pytest.fixture
def broker(tmp_path):
    with free_ports(1) as (port,), closing(Mosquitto(tmp_path, port).start()) as broker:
        yield broker


def test_setpoint_and_discovery_come_back_after_a_broker_restart(farm, broker):
    use(farm, broker.port)
    before = broker.retained()
    broker.close()
    status_when(farm, lambda status: problems(status, "mqtt"))
    after = broker.start().retained()
    setpoint = ask(farm, "/v1/setpoint").json
    for seen in (before, after):
        assert all(message.retain for message in seen.values())
        assert json.loads(seen[CURRENT].payload) == setpoint["current"]
        assert json.loads(seen[NEXT].payload)["lines"] == setpoint["next"]["lines"]
    assert sensors(before) == sensors(after)
    assert not problems(status_when(farm), "mqtt")


def test_each_sensor_finds_its_value(farm, broker):
    use(farm, broker.port)
    values = readings(seen := broker.retained())
    for topic, sensor in sensors(seen).items():
        assert re.fullmatch(r"homeassistant/sensor/[\w-]+/[\w-]+/config", topic, re.ASCII)
        assert seen[sensor["availability_topic"]].payload == b"online"
    assert len({sensor["unique_id"] for sensor in sensors(seen).values()}) == len(values)
    assert values["Next status"] == "cleared"
    assert float(values[f"Current {ODD} power"]) == 3
    assert float(values["Next power from mill"]) == pytest.approx(37, abs=1e-3)
    assert float(values["Next wind curtailed"]) == 7
    setpoint = ask(farm, "/v1/setpoint").json
    assert float(values["Next saving"]) == pytest.approx(setpoint["next"]["saving"]) != 0
    assert readings(seen, "last_reset_value_template") == {"Current saving": setpoint["current"]["valid_from"]}


def test_the_plan_is_published_and_a_unit_has_a_binary_sensor_until_it_is_removed(farm, broker):
    original, topic = farm.path.read_text(), "homeassistant/binary_sensor/mgnode_farm/next_running_spare/config"
    spare = {"committable": True, "min": 5, "max": 9, "cost": {"fixed": 9}}
    try:
        farm.edit(lambda config: config["site"]["generators"].update(spare=spare))
        use(farm, broker.port)
        broker.wait_for("mgnode/farm/plan", lambda payload: json.loads(payload)["source"] == "joint")
        with broker.watched() as seen:
            until(lambda: {topic, CURRENT, NEXT, HEALTH} <= seen.keys())
        assert (readings(seen)["Next spare running"], sensors(seen)[topic]["device_class"]) == ("OFF", "running")
    finally:
        farm.stop()
        farm.path.write_text(original)
    farm.edit(lambda config: config.update(mqtt={"broker": f"127.0.0.1:{broker.port}"}))
    with broker.watched() as seen:
        farm.start()
        until(lambda: topic in seen and not seen[topic].payload)


def test_sensors_say_what_needs_attention_and_how_the_neighbors_are(farm, broker):
    def when(level):
        broker.wait_for(HEALTH, lambda payload: json.loads(payload)["level"] == level)
        seen = broker.retained()
        details = readings(seen, "json_attributes_template", "json_attributes_topic")
        states = [readings(seen)[name] for name in ("Attention", "Neighbors ok", "Neighbor mill")]
        return states, {name: json.loads(text) for name, text in details.items()}

    use(farm, broker.port)
    assert when("ok")[0] == ["ok", "1", "ok"]
    original = farm.path.read_text()
    try:
        reload(farm, lambda config: config["market"].update(price_cap=11))
        broker.wait_for(HEALTH, lambda payload: b"terms_differ" in payload)
        states, details = when("warning")
        assert states == ["warning", "0", "terms_differ"]
        assert "price_cap is 11 here" in details["Neighbor mill"]["reason"]
        reload(farm, lambda config: config["site"].update(load=500))
        assert when("urgent")[1]["Attention"]["problems"][0]["kind"] == "unserved"
    finally:
        farm.stop(signal.SIGKILL)  # the next test starts it afresh
        farm.path.write_text(original)


def test_the_sensor_of_an_asset_that_is_gone_is_withdrawn(farm, broker):
    stray = "homeassistant/sensor/mgnode_farm/current_asset_sold/config"
    with broker.watched() as seen:
        client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.connect("127.0.0.1", broker.port)
        client.publish(stray, "{}", retain=True)
        client.disconnect()
        until(lambda: stray in seen)
        use(farm, broker.port)
        until(lambda: seen[stray].payload == b"" and sensors(seen))
        use(farm, broker.port, discovery=False)
        until(lambda: not sensors(seen))


def test_tls_and_credentials(farm, tmp_path):
    key, certificate, passwords = tmp_path / "key", tmp_path / "crt", tmp_path / "passwords"
    request = "req -x509 -newkey ed25519 -nodes -subj /CN=broker -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([program("openssl"), *request.split(), "-keyout", key, "-out", certificate], check=True)
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", passwords, "farm", "pass wörd"], check=True)
    with ExitStack() as stack:
        plain, secure = stack.enter_context(free_ports(2))
        more = f"listener {secure} 127.0.0.1\ncertfile {certificate}\nkeyfile {key}\npassword_file {passwords}\n"
        broker = stack.enter_context(closing(Mosquitto(tmp_path, plain, more).start()))
        settings = {"tls": True, "username": "farm", "password_file": "password"}

        def complains_of(words):
            status_when(farm, lambda status: any(words in each["text"] for each in problems(status, "mqtt")))

        use(farm, secure, **settings)
        complains_of("the old MQTT settings stay in use")
        (farm.folder / "password").write_text("wrong\n")
        reload(farm)
        complains_of("certificate verify failed")
        use(farm, secure, **settings, ca_file=str(certificate))
        complains_of("Not authorized")
        (farm.folder / "password").write_text("pass wörd\n")
        reload(farm)
        assert json.loads(broker.retained()[NEXT].payload)["status"] == "cleared"
    assert "wörd" not in json.dumps(farm.logs(), ensure_ascii=False)


def test_a_hanging_broker_does_not_stop_trade(farm):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        mute.settimeout(60)
        use(farm, mute.getsockname()[1], tls=True)  # the handshake is the call that blocks
        with mute.accept()[0]:
            reload(farm, lambda config: config["site"].update(load=23))
            status_when(farm, lambda status: abs(status["next"]["lines"]["mill"]["power"] - 20) < 0.01)


def test_leaving_a_broker_and_dying_both_show_as_offline(farm, broker):
    use(farm, broker.port)
    broker.retained()
    reload(farm, lambda config: config.pop("mqtt"))
    broker.wait_for(AVAILABILITY, b"offline".__eq__)
    use(farm, broker.port)
    broker.retained()
    reload(farm, lambda config: config["site"].update(load=30))
    broker.wait_for(NEXT, lambda payload: json.loads(payload)["load"] == 30)
    farm.stop(signal.SIGKILL)
    broker.wait_for(AVAILABILITY, b"offline".__eq__)


def test_a_hanging_broker_leaves_no_thread_for_the_exit_to_wait_on():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        settings = MqttSettings(broker=f"127.0.0.1:{mute.getsockname()[1]}", tls=True)
        before = set(threading.enumerate())
        broker = Broker(Access(settings, Topics.of("farm", settings), None, None, ssl.create_default_context()), {})
        with mute.accept()[0]:
            broker.close(60)
            assert {thread.daemon for thread in set(threading.enumerate()) - before} == {True}


def test_the_extra_is_asked_for_by_name(tmp_path, monkeypatch):
    with sites(calm_pair(), tmp_path) as found:
        found["farm"].edit(lambda config: config.update(mqtt={"broker": "127.0.0.1:1"}))
        setup = Setup.load(found["farm"].path)
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"site.yaml: mqtt: .*\[mqtt\]"):
        Access.load(setup.config, setup.path)


@pytest.mark.parametrize(
    "wrong", [{"topic": "a/#"}, {"topic": "a/"}, {"topic": "$SYS"}, {"password_file": "p"}, {"ca_file": "c"}]
)
def test_bad_settings_are_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        validate({"broker": "127.0.0.1:1"} | wrong, MqttSettings, "test")


def test_names_stay_apart_in_topics():
    names = ["a b", "a/b", "a_b", "a+b", "é", "è", ODD]
    assert len({slug(name) for name in names}) == len(names)
    assert slug("farm-2") == "farm-2"
