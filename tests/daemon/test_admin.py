"""The admin API of real daemons."""

import socket
import stat
import time

import pytest

from mgnode.config.addresses import endpoint
from mgnode.daemon.admin.api import ROUTES
from mgnode.times import iso, parse_moment
from tests.daemons import mgnode, sites, until
from tests.watching import ask, calm_pair, cleared, problems, reload, status_when, write

DAY = 86400
READING = {"battery": "shed", "energy": 5}


def loads(power):
    today = int(time.time()) // DAY * DAY
    return "time,load\n" + "".join(f"{iso(today + day * DAY)},{power}\n" for day in range(6))


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    folder, data = tmp_path_factory.mktemp("admin"), calm_pair()
    (folder / "load.csv").write_text(loads(40))
    data["sites"]["farm"] |= {
        "load": {"file": "load.csv"},
        "batteries": {"shed": {"capacity": 100, "charge_max": 0, "discharge_max": 0}},
    }
    with sites(data, folder / "sites", folder) as found:
        for site in found.values():
            site.start()
        for site in found.values():
            status_when(site, cleared)
        yield found


@pytest.fixture
def farm(market):
    return market["farm"]


def test_the_setpoint_gives_both_slots_and_balances(market):
    farm, mill = (ask(market[name], "/v1/setpoint").json for name in ("farm", "mill"))
    current, following = farm["current"], farm["next"]
    assert parse_moment(current["valid_from"]) <= farm["time"] < parse_moment(current["valid_until"])
    assert current["valid_until"] == following["valid_from"]
    assert (current["final"], following["final"]) == (True, False)
    assert (following["power_unit"], following["sign"]) == ("kW", "positive into the site")
    assert following["lines"]["mill"]["power"] == -mill["next"]["lines"]["farm"]["power"] > 0
    for slot in (current, following):
        supply = sum(slot["dispatch"].values()) + slot["lines"]["mill"]["power"]
        assert supply == pytest.approx(slot["load"], abs=1e-3)


def test_money_is_for_the_whole_slot(farm):
    slot = ask(farm, "/v1/setpoint").json["next"]
    assert slot["net_cost"] + slot["saving"] == pytest.approx(slot["load"] * 0.4 * 24)  # on diesel alone


def test_it_is_healthy_and_ready(farm):
    assert ask(farm, "/v1/health").json == ask(farm, "/v1/ready").json == {"status": "ok"}


def test_slots_come_by_period_and_in_pages(farm):
    slots = until(lambda: len(found := ask(farm, "/v1/slots").json["slots"]) >= 3 and found)
    starts = [slot["valid_from"] for slot in slots]

    def page(query):
        reply = ask(farm, f"/v1/slots?{query}").json
        return [slot["valid_from"] for slot in reply["slots"]], reply["more"]

    assert starts == sorted(starts)
    assert page("limit=1") == (starts[-1:], True)
    assert page(f"until={starts[-1]}") == (starts[:-1], False)
    assert page(f"from={starts[1].replace('Z', '+00:00')}&until={starts[2]}") == (starts[1:2], False)


def test_the_negotiation_ends_in_balance(farm):
    negotiation = until(lambda: (found := ask(farm, "/v1/negotiation").json)["stage"] == "agreed" and found)
    assert negotiation["sites"] == ["farm", "mill"]
    assert negotiation["trace"][-1]["price"] == pytest.approx(0.208, abs=1e-3)


def test_a_meter_reading_corrects_the_charge(farm):
    reply = write(farm, "/v1/meter", {"battery": "shed", "energy": 73}).json
    assert reply["current"]["charges"] == reply["next"]["charges"] == {"shed": 73}
    until(lambda: farm.books().schedules[0].charges == {"shed": 73})


def test_a_pushed_forecast_is_traded_on(market, farm):
    def buys(power):
        return lambda status: cleared(status) and abs(status["next"]["lines"]["mill"]["power"] - power) < 0.01

    for power in (25, 40):
        reply = write(farm, "/v1/forecasts/load", loads(power)).json
        assert (reply["rows"], reply["minimum"], reply["maximum"]) == (6, power, power)
        status_when(farm, buys(power))


@pytest.mark.parametrize(
    ("path", "body", "status", "words"),
    [
        ("/v1/nothing", None, 404, "/v1/nothing"),
        ("/v1/meter", None, 405, "GET"),
        ("/v1/slots?limit=1001", None, 400, "1000"),
        ("/v1/slots?from=2026-06-01T10:00", None, 400, "time zone"),
        ("/v1/slots?form=2026-06-01", None, 400, "form"),
        ("/v1/meter", "{", 400, "JSON"),
        ("/v1/meter", '{"battery": "shed", "energy": NaN}', 400, "energy"),
        ("/v1/meter", {"battery": "shed", "energy": True}, 400, "energy"),
        ("/v1/meter", {"battery": "shed", "energy": -1}, 400, "energy"),
        ("/v1/meter", {"battery": "shed", "energy": 73000}, 400, "kWh"),
        ("/v1/meter", {"battery": "barn", "energy": 1}, 400, "shed"),
        ("/v1/meter", " " * 5000, 413, "4,096"),
        ("/v1/meter", [b" " * 3000] * 2, 413, "4,096"),  # in chunks, with no length stated
        ("/v1/forecasts/wind", loads(1), 400, "load"),
        ("/v1/forecasts/load", "", 400, "pushed forecast"),
        ("/v1/forecasts/load", b"\xff\x00\x01", 400, "pushed forecast"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_bad_requests_get_a_cure_and_change_nothing(farm, path, body, status, words):
    before = ask(farm, "/v1/setpoint").json["next"]
    reply = write(farm, path, body)
    assert reply.status == status
    assert all(reply.json[key] for key in ("error", "cure"))
    assert words in reply.text
    after = ask(farm, "/v1/setpoint").json["next"]
    assert (after["load"], after["charges"]) == (before["load"], before["charges"])


def test_a_huge_forecast_is_refused_before_it_is_sent(farm):
    token = (farm.folder / "state" / "admin.token").read_text().strip()
    headers = {"Authorization": f"Bearer {token}", "Content-Length": "8000001"}
    assert ask(farm, "/v1/forecasts/load", b"", **headers).status == 413


@pytest.mark.parametrize("path", ["/v1/meter", "/v1/forecasts/load"])
@pytest.mark.parametrize("credential", [None, "Bearer", "Bearer wrong", "Bearer é"])
def test_writes_need_the_token(farm, path, credential):
    reply = ask(farm, path, "{}", **({"Authorization": credential} if credential else {}))
    assert (reply.status, reply.headers["WWW-Authenticate"]) == (401, "Bearer")


def test_the_token_is_private_and_replaced_by_deleting_it(farm):
    path = farm.folder / "state" / "admin.token"
    old = path.read_text().strip()
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    path.unlink()
    assert ask(farm, "/v1/meter", "{}", Authorization=f"Bearer {old}").status == 401
    assert write(farm, "/v1/meter", READING).status == 200


@pytest.mark.parametrize("path", ["/", "/metrics", "/v1/status"])
def test_foreign_hosts_are_refused(farm, path):
    for host in ("example.org", "localhost.example.org:7401", "127.0.0.1.example.org", "192.0.2.1", ""):
        assert ask(farm, path, Host=host).status == 403
    for host in ("localhost", "LOCALHOST:9000", "[::1]:7401", "127.0.0.1"):
        assert ask(farm, path, Host=host).status == 200


def test_more_hosts_follow_a_reload(farm):
    assert "admin_hosts" in ask(farm, "/v1/health", Host="box.lan:7401").json["cure"]
    reload(farm, lambda config: config["daemon"].update(admin_hosts=["Box.lan"]))
    until(lambda: ask(farm, "/v1/health", Host="box.lan:7401").status == 200)


def test_the_openapi_document_describes_the_replies(farm):
    document = ask(farm, "/v1/openapi.json").json
    schemas, reads = document["components"]["schemas"], 0
    for path, operations in document["paths"].items():
        if "post" in operations:
            assert operations["post"]["security"] == [{"token": []}]
            continue
        reference = operations["get"]["responses"]["200"]["content"]["application/json"]["schema"]["$ref"]
        assert set(ask(farm, path).json) == set(schemas[reference.split("/")[-1]]["required"])
        reads += 1
    assert reads == sum(route.method == "GET" for route in ROUTES) > 6


def test_a_taken_admin_port_is_a_clean_error(tmp_path):
    with sites(calm_pair(), tmp_path) as found:
        farm = found["farm"]
        with socket.create_server(endpoint(farm.config["daemon"]["admin"])):
            done = mgnode("run", farm.path)
    assert done.returncode == 2
    assert "daemon.admin: cannot listen" in done.stderr
    assert done.stderr.count("\n") == 1


def test_without_a_state_folder_it_runs_and_refuses_writes(tmp_path):
    with sites(calm_pair(), tmp_path) as found:
        farm = found["farm"]
        (farm.folder / "state").write_text("in the way")
        status = status_when(farm.start(), lambda status: problems(status, "ledger"))
        assert status["current"]["dispatch"] == {"diesel": 40}
        assert status["attention"][0]["urgent"]
        assert problems(status, "token")
        assert ask(farm, "/v1/meter", "{}", Authorization="Bearer ").status == 503
        assert (ask(farm, "/v1/health").status, ask(farm, "/v1/ready").status) == (200, 503)
