"""Each recipe in the manual, with its address turned to a local stand-in that answers in the provider's format."""

import json
import re
from datetime import UTC, datetime
from pathlib import Path

import pytest
import yaml

from mgnode.config.document import validate
from mgnode.config.inputs import feeds, quantity
from mgnode.config.site import SiteFile
from mgnode.daemon.feeds.gauge import fetch_reading
from mgnode.forecast.tariffs import compose
from mgnode.forecast.web import Download
from tests.forecast.reading import HOUR, T0
from tests.forecast.server import Provider, reply
from tests.forecast.test_containers import document, prices

PAGE = (Path(__file__).parents[2] / "docs" / "recipes.md").read_text()
RECIPES = re.findall(r"```yaml\n(.*?)```", PAGE, re.S)
A, B, C = (datetime.fromtimestamp(T0 + k * HOUR, UTC).isoformat() for k in range(3))

NORD_POOL = {"unit": "kWh", "currency": "EUR", "unit_of_measurement": "EUR/kWh", "today": [0.2], "raw_tomorrow": []}
NORD_POOL["raw_today"] = [{"start": A, "end": B, "value": 0.2}, {"start": B, "end": C, "value": 0.3}]
SOLAR = {"watts": {A: 0, B: 800}, "watt_hours_period": {A: 0, B: 400}, "watt_hours": {A: 0, B: 400}}
METEO = {"utc_offset_seconds": 0, "hourly_units": {"time": "iso8601", "global_tilted_irradiance": "W/m²"}}
METEO["hourly"] = {"time": [A[:16], B[:16]], "global_tilted_irradiance": [0, 500]}
DANISH = [
    {"TimeUTC": time[:19], "TimeDK": local, "PriceArea": area, "DayAheadPriceEUR": price, "DayAheadPriceDKK": 7 * price}
    for time, local in ((B, "2027-07-14T03:00:00"), (A, "2027-07-14T02:00:00"))
    for area, price in (("DK1", 73), ("DK2", 90))
]
RATES = [{"value_exc_vat": 20, "value_inc_vat": 21, "valid_from": a, "valid_to": b} for a, b in ((B, C), (A, B))]

# By the provider's host: the request that it should see, its reply, and the value of the first hour.
EXPECTED = {
    "homeassistant": (
        r"/api/states/sensor\.nordpool",
        {"state": "0.2", "attributes": NORD_POOL, "last_changed": A},
        0.2,
    ),
    "forecast.solar": (r"/estimate/[\d./]+\?time=utc", {"result": SOLAR, "message": {"info": {"time": A}}}, 0.4),
    "open-meteo": (r"/v1/forecast\?latitude=48.1&longitude=11.6&hourly=\S+", METEO, 4.165),
    "entsoe": (r"/api\?securityToken=abc&\S+=202707140000&periodEnd=202707160000", document(prices({1: 100})), 0.211),
    "energidataservice": (r"/dataset/\w+\?start=2027-07-14&end=2027-07-16&limit=0", {"records": DANISH}, 0.073),
    "octopus": (r"/v1/\S+-C/standard-unit-rates/\?period_from=2027-07-14T00:00Z", {"results": RATES}, 0.21),
}


@pytest.mark.parametrize(("host", "recipe"), list(zip(EXPECTED, RECIPES, strict=True)), ids=list(EXPECTED))
def test_a_recipe_reads_its_providers_format(tmp_path, host, recipe):
    path, body, expected = EXPECTED[host]
    assert host in recipe
    for token in re.findall(r"token_file: ([\w.]+)", recipe):
        (tmp_path / token).write_text("abc")
    currency = "GBP" if host == "octopus" else "EUR"
    market = {"name": "m", "power_unit": "kW", "currency": currency, "price_floor": -1, "price_cap": 10}
    with Provider(reply(body if isinstance(body, str) else json.dumps(body))) as provider:
        data = yaml.safe_load(re.sub(r"https?://[^/]+", provider.url, recipe))
        config = validate(
            {"market": market} | (data if "site" in data else {"site": {"name": "a"} | data}), SiteFile, ""
        )
        ((name, feed),) = feeds(config.site)
        unit = quantity(feed, config.market.terms())
        series = compose(name, feed, unit, lambda _, part: Download(T0).series(part, tmp_path, unit))
        assert series.value(T0, T0 + HOUR) == (pytest.approx(expected), None)
        assert re.fullmatch(path, provider.seen[0].path)
        for source in config.levels.values():
            provider.answer = reply(
                json.dumps({"state": "57", "attributes": {"unit_of_measurement": "%"}, "last_updated": A})
            )
            assert fetch_reading(source, tmp_path, Download(T0)) == (57, T0, "%")
            assert {seen.headers["Authorization"] for seen in provider.seen} == {"Bearer abc"}
