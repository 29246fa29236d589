"""Series from a URL, against a real server on loopback."""

import asyncio
import gzip
import json
import time
from datetime import date
from email.utils import formatdate

import pytest
from structlog.testing import capture_logs

import mgnode
from mgnode.config.document import validate
from mgnode.config.site import SiteFile
from mgnode.daemon import forecasts as forecasts_module
from mgnode.daemon.feeds import poller
from mgnode.daemon.forecasts import Forecasts
from mgnode.errors import InputError
from mgnode.forecast import fetch
from mgnode.forecast.spec import SeriesSpec
from mgnode.forecast.web import Download
from mgnode.times import iso
from tests.daemons import until
from tests.forecast.reading import HOUR, POWER, T0, means, rows
from tests.forecast.server import Provider, drip, hang, reply

MARKET = {"name": "m", "power_unit": "kW", "currency": "EUR", "price_floor": -1, "price_cap": 10}
SECRET = "s3cr3t/t0ken+value"
GOOD = rows("price", [0.25, 0.5])


@pytest.fixture
def provider():
    with Provider(reply(GOOD)) as server:
        yield server


def opened(folder, url, **keys):
    (folder / "state").mkdir(exist_ok=True)
    (folder / "token").write_text(f"{SECRET}\n")
    price = {"url": f"{url}/prices?key={{token}}", "token_file": "token", "every": "1s", **keys}
    site = {"name": "farm", "grid": {"import_max": 5, "import_price": [price, 0.125]}}
    return Forecasts(validate({"market": MARKET, "site": site}, SiteFile, "test"), folder)


def hurry(forecasts):
    """As if the pause before the next request had passed."""
    for each in forecasts._pollers:
        each._due = 0


def price(forecasts):
    return forecasts.series["grid.import_price"].value(T0, T0 + HOUR)


def test_a_new_reply_is_taken_and_outlives_a_restart_with_the_server_down(tmp_path):
    with Provider(reply(GOOD)) as provider:
        forecasts = opened(tmp_path, provider.url)
        assert price(forecasts) == (0.375, None)
        provider.answer = reply(gzip.compress(rows("price", [0.75, 0.5]).encode()), Content_Encoding="gzip")
        until(forecasts.refresh)
        assert (price(forecasts), forecasts.problems) == ((0.875, None), [])
    restarted = opened(tmp_path, provider.url, every="2h")
    until(lambda: restarted.refresh() or restarted.problems)
    assert price(restarted) == (0.875, None)
    assert "cannot connect" in restarted.problems[0] and "last good data" in restarted.problems[0]
    assert all("s3cr3t" not in f"{path}{path.read_text()}" for path in (tmp_path / "state").rglob("*.*"))


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (reply(SECRET, 500), "answered 500"),
        (reply("", 401), "401 Unauthorized; check the token"),
        (reply(""), "no rows"),
        (reply("<html>Maintenance"), "web page"),
        (reply(f"unknown key {SECRET}"), r"unknown key \*\*\*"),
        (reply(rows("price", [73, 80])), "far outside"),
        (reply(rows("price", ["", ""])), "no values"),
        (hang, "no complete reply within"),
        (drip, "no complete reply within"),
        (reply(GOOD, Content_Length=10**9), "over the limit"),
        (reply(GOOD * 2000, Content_Length=None), "over the limit"),
        (reply(gzip.compress(b" " * 10**7), Content_Encoding="gzip"), "over the limit"),
        (reply(rows("price", [0.9, 0.9]), Content_Length=500), "cut off"),
        (reply(rows("price", [0.9, 0.95])[:-2], Content_Length=None), "cut off"),
        (reply(b"9\r\ntime,", Content_Length=None, Transfer_Encoding="chunked"), "cut off"),
        (lambda handler: handler.wfile.write(f"{SECRET}\r\n\r\n".encode()), "the request failed"),
        (reply("", 302, Location="/again"), "redirects more than"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_reply_leaves_the_last_good_data_until_a_good_one_comes(tmp_path, provider, monkeypatch, answer, message):
    forecasts = opened(tmp_path, provider.url, every="1h")
    monkeypatch.setattr(fetch, "MAX_BYTES", 100_000)
    provider.answer = answer
    hurry(forecasts)
    with monkeypatch.context() as patch, capture_logs() as logs:
        patch.setattr(fetch, "PATIENCE", 0.3 if answer in (hang, drip) else 20)
        until(lambda: forecasts.refresh() or forecasts.problems)
    with pytest.raises(InputError, match=message):
        raise InputError(*forecasts.problems)
    assert price(forecasts) == (0.375, None)
    assert logs and "s3cr3t" not in json.dumps([logs, forecasts.problems])
    provider.answer = reply(rows("price", [0.5, 0.5]))
    hurry(forecasts)
    until(forecasts.refresh)
    assert (price(forecasts), forecasts.problems) == ((0.625, None), [])


def test_a_first_start_needs_a_reply_or_a_default(tmp_path, provider, monkeypatch):
    provider.answer = reply("", 503)
    with pytest.raises(InputError, match=r"answered 503.*`default`"):
        opened(tmp_path, provider.url)
    monkeypatch.setattr(forecasts_module, "BRIEF_WAIT", 0)
    provider.answer = hang
    forecasts = opened(tmp_path, provider.url, default=0.5)
    until(lambda: len(provider.seen) == 2)
    assert not forecasts.refresh()  # It returns while the server still holds the request.
    assert (price(forecasts), forecasts.problems, len(provider.seen)) == ((0.625, "default"), [], 2)


def test_pauses_double_after_failures_and_return_to_every(tmp_path, monkeypatch):
    monkeypatch.setattr(poller, "JITTER", 0)
    outcomes, pauses = [*[InputError("down")] * 8, 1, InputError("down")], []
    one = poller.Poller({"a": lambda _: outcomes.pop(0)}, 3600, tmp_path / "hold")
    while outcomes:
        one._due, began = 0, time.monotonic()
        one.poll(10)
        pauses.append((one._due - began) // 10 * 10)
    assert pauses == [30, 60, 120, 240, 480, 960, 1920, 3600, 3600, 30]


@pytest.mark.parametrize("header", ["600", formatdate(time.time() + 3600, usegmt=True)], ids=["seconds", "date"])
def test_retry_after_holds_through_a_restart(tmp_path, provider, header):
    forecasts = opened(tmp_path, provider.url)
    provider.answer = reply("", 429, Retry_After=header)
    hurry(forecasts)
    until(lambda: forecasts.refresh() or forecasts.problems)
    restarted = opened(tmp_path, provider.url)
    assert all(each._pollers[0]._due > time.monotonic() + 500 for each in (forecasts, restarted))
    assert (price(restarted), len(provider.seen)) == ((0.375, None), 2)
    assert "429" in restarted.problems[0]


def test_a_token_is_not_taken_to_another_server(tmp_path, provider):
    with Provider(reply(GOOD)) as other:
        provider.answer = reply("", 302, Location=f"{other.url}/{SECRET}")
        with pytest.raises(InputError, match=rf"redirects to {other.url};"):
            opened(tmp_path, provider.url)
    assert not other.seen
    provider.answer = lambda handler: (reply(GOOD) if handler.path == "/b" else reply("", 301, Location="/b"))(handler)
    assert price(opened(tmp_path, provider.url)) == (0.375, None)


def test_dates_and_tokens_in_a_request(tmp_path):
    (tmp_path / "t").write_text("a/b\r\n")

    def request(url, **keys):
        return SeriesSpec(url=f"http://127.0.0.1/{url}", token_file="t", **keys).requests(tmp_path, date(2027, 12, 31))

    (dated,) = request("{yesterday}?a={today:%Y%m%d}&b={tomorrow}&c={today+2:%d.%m.}&k={token}")
    assert (dated.url, dated.headers) == ("http://127.0.0.1/2027-12-30?a=20271231&b=2028-01-01&c=02.01.&k=a%2Fb", {})
    assert request("")[0].headers == {"Authorization": "Bearer a/b"}
    assert request("", headers={"X-Key": "Key {token}"})[0].headers == {"X-Key": "Key a/b"}


def test_one_address_a_day_with_tomorrow_not_out_yet(tmp_path, provider):
    days = {"/07-14": reply(rows("load", [1, 2]))}
    provider.answer = lambda handler: days.get(handler.path, reply("", 404))(handler)
    spec, late = SeriesSpec(url=provider.url + "/{day:%m-%d}", timezone="Europe/Berlin"), T0 - HOUR
    assert means(Download(late).series(spec, tmp_path, POWER), 2) == [1, 2]
    days["/07-15"] = reply(rows("load", [3, 4], start=T0 + 24 * HOUR))
    assert means(Download(late).series(spec, tmp_path, POWER), 25)[::24] == [1, 3]


def test_simulate_fetches_once_even_inside_an_event_loop(provider):
    provider.answer = reply(rows("load,price", ["2,0.25", "2,0.5"]))
    load, tariff = ({"url": provider.url, "column": column} for column in ("load", "price"))
    market = {"market": MARKET, "sites": {"a": {"load": load, "grid": {"import_max": 5, "import_price": tariff}}}}

    async def notebook():
        return mgnode.simulate(mgnode.Market(market), start=iso(T0), slots=2)

    assert [slot.total_cost for slot in asyncio.run(notebook()).slots] == pytest.approx([0.5, 1], abs=1e-3)
    assert len(provider.seen) == 1


def test_keys_that_are_written_into_the_address_are_hidden_and_column_names_are_not(tmp_path):
    spec = SeriesSpec(url="http://me:hunter@127.0.0.1/a1b2c3d4e5/DayAheadPrices?apikey=onlyletters&from={today}")
    (request,) = spec.requests(tmp_path, date(2027, 7, 14))
    message = f'{request.server}: "hunter a1b2c3d4... onlyletters" "DayAheadPriceEUR" 2027-07-14'
    assert request.redact(message) == 'http://127.0.0.1: "*** *** ***" "DayAheadPriceEUR" 2027-07-14'
