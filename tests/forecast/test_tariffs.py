"""Daily patterns and sums, from a market file to a slot's value, and what `mgnode check` says of them."""

import json
import pickle
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
import yaml
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import mgnode
from mgnode.cli import check
from mgnode.config.document import load
from mgnode.config.market import MarketFile
from mgnode.daemon.setup import Setup
from mgnode.errors import InputError
from mgnode.forecast.spec import PatternSpec
from mgnode.forecast.tariffs import Pattern
from mgnode.lab.cluster.split import split
from mgnode.times import iso
from tests.forecast.reading import HOUR, PRICE, T0, rows

MARKET = {"name": "m", "power_unit": "kW", "currency": "EUR", "price_floor": -1, "price_cap": 10}
FEES = {"daily": {"03:30": 10, "22:00": 4}, "timezone": "Europe/Berlin", "unit": "ct/kWh"}
TARIFF = [{"file": "spot.csv", "scale": 1.2}, FEES, 0.02]
PRICES = [0.12 + 0.04 + 0.02, -0.06 + 0.07 + 0.02]


def market(folder, price=TARIFF, demand=1):
    (folder / "spot.csv").write_text(rows("EUR/MWh", [100, -50]))
    site = {"load": demand, "grid": {"import_max": 20, "import_price": price}}
    (folder / "m.yaml").write_text(yaml.safe_dump({"market": MARKET, "sites": {"home": site}}))
    return folder / "m.yaml"


def costs(subject, slots=2):
    return [slot.total_cost for slot in mgnode.simulate(subject, start=iso(T0), slots=slots).slots]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    tables=st.tuples(*[st.dictionaries(st.integers(0, 47), st.integers(-1, 9), min_size=1, max_size=5)] * 2),
    zone=st.sampled_from(["Europe/Berlin", "America/Santiago", "Australia/Lord_Howe", "Asia/Kathmandu"]),
    day=st.sampled_from(["2027-03-27", "2027-10-30", "2027-04-03", "2027-09-04", "2027-07-14"]),
    first=st.integers(0, 200),
    count=st.integers(1, 800),
)
def test_a_pattern_is_the_mean_of_what_the_clock_shows(tables, zone, day, first, count):
    def at(time):
        local = datetime.fromtimestamp(time, ZoneInfo(zone))
        table = tables[local.weekday() >= 5]
        return table[max([k for k in table if k <= 2 * local.hour + local.minute // 30] or table)]

    daily, weekend = ({f"{k // 2}:{k % 2 * 30:02}": value for k, value in table.items()} for table in tables)
    pattern = pickle.loads(pickle.dumps(Pattern(PatternSpec(daily=daily, weekend=weekend, timezone=zone), PRICE)))
    start = datetime.fromisoformat(f"{day}T00:00Z").timestamp() + 900 * first
    expected = sum(at(start + 900 * k) for k in range(count)) / count
    assert pattern.value(start, start + 900 * count) == (pytest.approx(expected, abs=1e-9), None)


def test_a_sum_survives_the_python_interface_and_a_split(tmp_path):
    loaded = mgnode.Market.load(market(tmp_path))
    assert costs(loaded) == costs(mgnode.Market(loaded.to_dict())) == pytest.approx(PRICES, abs=1e-4)
    files = split(load(tmp_path / "m.yaml", MarketFile), tmp_path, tmp_path / "out", [7400, 7401])
    series = Setup.load(files["home"]).forecasts.series["grid.import_price"]
    assert [series.mean(T0 + k * HOUR, T0 + (k + 1) * HOUR) for k in range(2)] == pytest.approx(PRICES)


def test_each_part_of_a_sum_fills_its_own_gaps(tmp_path):
    with pytest.raises(InputError, match=r"spot\.csv:3: no value .* the data ends"):
        costs(mgnode.Market.load(market(tmp_path)), 3)
    filled = market(tmp_path, [TARIFF[0] | {"default": 0.5}, *TARIFF[1:]])
    assert costs(mgnode.Market.load(filled), 3)[2] == pytest.approx(0.62, abs=1e-3)


@pytest.mark.parametrize(
    ("price", "message"),
    [
        ({"file": "spot.csv", "offset": 0.02}, r"import_price: there is no `offset`.* \[\{file: spot.csv\}, 0.02\]"),
        ([], "at least 1"),
        ([1, [2]], r"import_price\[1\]: expected a number, found a list"),
        ([1, {"file": "spot.csv", "colum": "x"}], r'import_price\[1\]\.colum: .*did you mean "column"'),
        ({"daily": {"06:00": 1}}, "timezone: this entry is missing"),
        ({"daily": {"6": 1}, "timezone": "UTC"}, "not a time of day"),
        ({"daily": {"0:00": 1, "24:00": 2}, "timezone": "UTC"}, "listed twice"),
        ({"daily": {"06:00": 32, "22:00": 21}, "timezone": "UTC"}, "far outside .* `unit`"),
        (FEES | {"unit": "USD/kWh"}, "currency is EUR"),
        ({"column": "x"}, "needs `file`, `url` or `daily`"),
        ({"file": "spot.csv", "every": "1h"}, "no effect without `url`"),
        ({"url": "ftp://127.0.0.1/x"}, "expected an address"),
        ({"url": "http://127.0.0.1/{date}"}, "unknown name in braces"),
        ({"url": "http://127.0.0.1/{token}"}, "needs `token_file`"),
    ],
)
def test_a_mistake_names_its_place(tmp_path, price, message):
    with pytest.raises(InputError, match=message):
        costs(mgnode.Market.load(market(tmp_path, price)))


def test_check_shows_ranges_beside_the_site_and_the_market(tmp_path):
    (tmp_path / "load.csv").write_text(rows("load", [4000, 9000]))
    arguments = [str(market(tmp_path, demand={"file": "load.csv"})), "--from", iso(T0), "--slots", "2"]
    report = json.loads(CliRunner().invoke(check.command, [*arguments, "--json"]).output)
    demand, *parts, total = report["series"]
    assert demand["site_size"] == {"of": "grid.import_max", "power": 20}
    assert [part["name"] for part in parts] == ["grid.import_price.1", "grid.import_price.2"]
    assert ([slot["value"] for slot in total["values"]], total["price_range"]) == (pytest.approx(PRICES), [-1, 10])
    assert report["warnings"] == ["home: load reaches 9000 kW, 450 times grid.import_max; check its `unit`"]
    text = CliRunner().invoke(check.command, arguments).output
    assert "20 kW (grid.import_max)" in text and "-1 to 10 EUR/kWh" in text


@pytest.mark.parametrize("peak", [{}, {"peak": {"price": 1, "floor": 20}}])
@pytest.mark.parametrize(("sun", "cost"), [(5, -4 * 0.15), (0, 0.06)])
def test_an_export_price_above_the_import_price_is_paid_in_full(peak, sun, cost):
    grid = {"import_max": 20, "import_price": 0.06, "export_max": 20, "export_price": 0.15} | peak
    site = {"load": 1, "renewables": {"pv": {"available": sun, "cost": {"linear": 0.001}}}, "grid": grid}
    alone = mgnode.Market({"market": MARKET, "sites": {"home": site}})
    assert costs(alone, 1) == pytest.approx([cost + 0.001 * sun], abs=1e-3)


def test_a_site_does_not_sell_to_a_neighbor_below_its_feed_in_tariff():
    grid = {"import_max": 20, "import_price": 0.06, "export_max": 20, "export_price": 0.15}
    home = {"renewables": {"pv": {"available": 5}}, "grid": grid}
    town = {"load": 3, "grid": {"import_max": 20, "import_price": 0.1}}
    lines = [{"between": ["home", "town"], "capacity": 10}]
    both = mgnode.Market({"market": MARKET, "sites": {"home": home, "town": town}, "lines": lines})
    (slot,) = mgnode.simulate(both, start=iso(T0)).slots
    assert slot.sites["home"].dispatch["grid"] == pytest.approx(-15, abs=0.01)  # It also exports what the line brings.
    assert all(trade.seller == "town" for trade in slot.trades)
