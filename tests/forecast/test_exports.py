"""Exports of meters, portals and exchanges are read right, or refused with the key that settles them."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from mgnode.errors import InputError
from tests.forecast.reading import HOUR, POWER, PRICE, T0, means, read, rows

DAY = 86_400


def refused(content, message, quantity=POWER, **keys):
    with pytest.raises(InputError, match=message):
        read(content, quantity, **keys)


def records(values, step=HOUR, **more):
    return [{"time": T0 + step * k, "value": value, **more} for k, value in enumerate(values)]


@pytest.mark.parametrize("values", [[73, 80, 65], [-40, -55, 0], [2, 4, 6, 85, 90], [12, 14, 11]])
def test_prices_far_outside_the_market_need_a_unit(values):
    refused(rows("price", values), r"far outside the market's range of -1 to 10.*`unit`", PRICE)
    refused(rows("price_eur", values), "`unit`", PRICE)
    assert means(read(rows("price", values), PRICE, unit="EUR/MWh"), 1) == [pytest.approx(values[0] / 1000)]


def test_a_price_spike_is_a_price_and_a_wrong_unit_is_not():
    assert means(read(rows("price", [0.3, 90, 0.2]), PRICE), 3) == [0.3, 90, 0.2]
    assert means(read(rows("EUR/kWh", [12, 14]), PRICE), 2) == [12, 14]
    refused(rows("price", [73, 80]), "check `unit`", PRICE, unit="EUR/kWh")


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("kWh", [5120, 5120.5, 5121.5]),
        ("kWh", [k * k / 10 for k in range(20)]),
        ("Wh", [min(k % 24, 18) ** 2 for k in range(72)]),
        ("state", [900 + k + k % 3 / 4 for k in range(30)]),
        ("Zählerstand (kWh)", [1, 2, 4]),
    ],
)
def test_a_counter_is_not_taken_for_energy_per_row(header, values):
    refused(rows(header, values), "counter; set `cumulative`")
    assert read(rows(header, values), cumulative=False).describe().rows == len(values)
    assert read(rows(header, values), cumulative=True, unit="kWh").mean(T0, T0 + HOUR) == pytest.approx(
        values[1] - values[0]
    )


@pytest.mark.parametrize("values", [[30, 31, 32, 33], [0, 0, *range(20), *range(20, 0, -1), 0], [7] * 50])
def test_energy_per_row_may_rise_for_a_while(values):
    assert means(read(rows("kWh", values)), len(values)) == values


@pytest.mark.parametrize(
    ("readings", "powers"),
    [
        ([10, 12, 15, 1, 3], [2, 3, 1, 2]),
        ([10, 12, 0, 0, 4], [2, 0, 0, 4]),
        ([10, 2, 12], [2, 10]),
        ([10, "", "unavailable", 16], [2, 2, 2]),
        ([5000, 5001, 0, 5003, 5004], [1, 1, 1, 1]),
        ([5000, 5002, 5001.9, 5004, 5005], [2, 1, 1, 1]),
        ([5000, 5001, 3000, 3002], [1, None, 2]),
    ],
    ids=["reset", "idle after a reset", "small", "missing", "zero for a moment", "a step back", "new meter"],
)
def test_a_counter_gives_the_power_between_its_readings(readings, powers):
    assert means(read(rows("meter", readings), cumulative=True), len(powers) + 1) == pytest.approx([*powers, None])


def test_only_energy_is_counted():
    refused(rows("kW", [1, 2]), "only energy", cumulative=True)
    refused(rows("kWh", [1]), "a single reading", cumulative=True)


QUARTERS = rows("value", [1, 3, 2, 2], 900)


@pytest.mark.parametrize(
    "content",
    [
        f"UOM: kWh\n{QUARTERS}",
        f"Unit,kWh\n{QUARTERS}",
        f"kWh,\n{QUARTERS}",
        f"Energy consumption kWh\n\n{QUARTERS}",
        f"{QUARTERS}\nAll values in Wh\n",
        f"{QUARTERS}Total,8 kWh\n",
        f"{QUARTERS}# P: power (W)\n",
        {"battery": {"unit": "kWh"}, "rows": records([1, 3], 900)},
        {"energy_wh": records([1, 3], 900)},
        {"rows": records([1, 3], 900), "description": "Load in MW"},
    ],
)
def test_a_unit_around_the_rows_is_not_ignored(content):
    refused(content, "mentions .*`unit`")
    assert read(content, unit="kW").mean(T0, T0 + 1800) == 2


@pytest.mark.parametrize("title", ["PV plant, 10 kW", "George W Bush School", "Values in kW", "Sun (W/m²)", "51 N 1 W"])
def test_a_title_that_names_no_other_unit_is_harmless(title):
    assert means(read(f"{title}\n\n{QUARTERS}"), 1) == [2]


@pytest.mark.parametrize(
    "content",
    [
        rows("value,type", ["500,Import (Wh)"] * 4, 900),
        rows("value,", ["2000,W"] * 4, 900),
        rows("value,quantity", ["0.5,kWh"] * 4, 900),
        rows("Load (2,000 kWh)", [0.5] * 4, 900).replace("Load (2,000 kWh)", '"Load (2,000 kWh)"'),
        rows("Load [Total 9 kWh]", [0.5] * 4, 900),
        rows("Import (1.8.0 Wh)", [500] * 4, 900),
        rows("Energy Wh (A)", [500] * 4, 900),
        ",Energy (Wh)\n" + rows("mean", [500] * 4, 900),
        {"meta": {"uom": "W"}, "rows": records([2000, 2000])},
        {"rows": records([2000, 2000]), "reading_type": {"unit": "W"}},
    ],
)
def test_a_unit_that_the_file_settles_is_used(content):
    assert means(read(content), 1) == [2]


def test_units_beside_several_columns():
    content = rows("a,,b,", ["2000,W,0.003,MW"] * 2)
    assert [means(read(content, column=name), 1) for name in "ab"] == [[2], [3]]
    refused(rows("a,b,", ["1,2,Wh"] * 2), "`unit`", column="a")
    refused(rows("Battery (10 kWh)", [1, 2]), "`unit`")
    assert means(read(rows("load,wind", ["2,W", "2,NE"])), 1) == [2]


@pytest.mark.parametrize(
    "content",
    [
        "Currency: DKK\n" + rows("price", [1, 2]),
        "Currency: DKK\n" + rows("ct/kWh", [1, 2]),
        rows("price per MWh", [1, 2]) + "All prices in GBP\n",
        "Currency: EUR\nUnit: MWh\n" + rows("price", [1, 2]),
        "Prices in cents\n" + rows("price", [1, 2]),
        rows("SpotPriceDKK", [1, 2]),
        {"rows": records([1, 2]), "currency": "NOK"},
        {"rows": records([1, 2], currency="SEK", unit="ct/kWh")},
    ],
)
def test_other_money_is_not_ignored(content):
    refused(content, "`unit`", PRICE)


def test_the_fullest_statement_of_a_unit_wins():
    content = {"unit_of_measurement": "c/kWh", "unit": "kWh", "currency": "EUR", "rows": records([5, 6])}
    assert means(read(content, PRICE), 1) == [0.05]
    assert means(read({"rows": records([5, 6]), "currency": "EUR", "price_in_cents": True}, PRICE), 1) == [0.05]
    assert means(read("Currency: EUR\n" + rows("Price (ct)", [5, 6]), PRICE), 1) == [0.05]


@pytest.mark.parametrize(
    ("content", "zone"),
    [
        (rows("load", [1, 2] * 48, 900, T0 + 900), None),
        (rows("load", [1, 2] * 48, 900, T0 + 900 - 2 * HOUR), "Europe/Berlin"),
        ("Times are the end of the interval\n" + rows("load", [1, 2] * 4, 900, T0 + 900), None),
        (rows("load", [1, 2] * 4, 900, T0 + 900).replace("time", "SETTLEMENTDATE"), None),
    ],
)
def test_rows_that_seem_to_mark_ends_need_a_stamp(content, zone):
    refused(content, "`stamp`", timezone=zone)
    assert read(content, stamp="end").mean(T0, T0 + 900) == 1
    assert read(content, stamp="start").mean(T0 + 900, T0 + 1800) == 1


def test_instants_are_joined_by_straight_lines():
    series = read(rows("load", [0, 8, 4]), stamp="instant")
    assert means(series, 3) == pytest.approx([4, 6, None])
    assert means(series, 4, 900) == pytest.approx([1, 3, 5, 7])
    assert series.describe().rows == 3
    refused(rows("kWh", [0, 8, 4]), "an instant has no energy", stamp="instant")


def test_forecast_solar():
    times = ["2027-07-14 05:30:00", "2027-07-14 06:00:00", "2027-07-14 07:00:00"]
    tables = {"watts": [0, 400, 1000], "watt_hours_period": [0, 100, 700], "watt_hours": [0, 100, 800]}
    result = {name: dict(zip(times, values, strict=True)) for name, values in tables.items()}
    reply = {"result": result, "message": {"info": {"timezone": "Europe/Berlin"}}}
    for keys in ({"column": "watts"}, {"column": "watt_hours_period"}, {"column": "watt_hours", "cumulative": True}):
        series = read(reply, default=0, **keys)
        assert [series.value(T0 + k * HOUR, T0 + (k + 1) * HOUR).value for k in (3, 4)] == pytest.approx([0.1, 0.7])
    refused(reply | {"result": result["watts"]}, "Forecast.Solar.*`stamp`")


@pytest.mark.parametrize(("column", "expected"), [("shortwave_radiation", 3), ("shortwave_radiation_instant", 2)])
def test_open_meteo(column, expected):
    reply = {"utc_offset_seconds": -5400, "hourly": {"time": ["2027-07-13T22:30", "2027-07-13T23:30"], column: [1, 3]}}
    assert means(read(reply, unit="kW", timezone="Europe/Berlin"), 1) == pytest.approx([expected])


def log(*entries):
    return "time,load\n" + "".join(f"{T0 + time},{value}\n" for time, value in entries)


def test_a_short_dropout_is_bridged_and_a_long_one_is_a_gap():
    assert means(read(log((-7, 2), (100, "unavailable"), (190, 2), (1800, 4), (3700, 1))), 1) == [3]
    assert means(read(log((-7, 2), (100, "unavailable"), (900, 2), (1800, 4), (3700, 1))), 1) == [None]
    assert read(rows("load", [1, "", 1], 60)).mean(T0, T0 + 180) is None


def test_times_that_miss_by_seconds():
    assert means(read(log((2, 1), (1801, 3), (3598, 5), (5403, 7))), 2) == [2, 6]
    periods = "start,end,kWh\n" + "".join(f"{T0 + 1800 * k + 1},{T0 + 1800 * k + 1800},{k}\n" for k in range(2))
    assert means(read(periods), 1) == [1]


@pytest.mark.parametrize("end", ["", "null", "9999-12-31T23:59:59Z"])
def test_an_open_period_holds_on(end):
    last = f"2027-07-14T01:00Z,{end},0.2\n"
    series = read(f"from,to,price\n{last}2027-07-01T00:00Z,2027-07-14T01:00Z,0.3\n", PRICE)
    assert (*means(series, 2), series.mean(T0 + 900 * DAY, T0 + 901 * DAY)) == (0.3, 0.2, 0.2)
    assert means(read(f"valid_from,valid_to,price\n{last}", PRICE), 3) == [None, 0.2, 0.2]
    assert read(series.to_csv(), PRICE).digest() == series.digest()


def test_rows_deep_in_a_reply():
    info = {"current": records([9])[0], "today": records([1, 2]), "tomorrow": []}
    assert means(read({"homes": [{"since": "2020-01-01", "plan": {"info": info}}]}), 2) == [1, 2]
    listed = [{"type": name, "updated": T0, "data": {"rows": records([k, k])}} for k, name in enumerate("ab")]
    assert means(read({"included": listed}, where={"type": "b"}), 1) == [1]
    assert means(read({"included": listed}, section="included.1"), 1) == [0]
    both = {"hourly": records([1, 2]), "daily": records([5, 6], DAY, days=1), "alerts": [{"at": T0, "text": "wind"}]}
    refused(both, '`section` to one of "hourly", "daily"', column="value")
    assert means(read(both, section="hourly"), 2) == [1, 2]
    assert means(read(both | {"daily": []}), 2) == [1, 2]


@pytest.mark.parametrize("tail", ["", ";;"])
def test_lines_wrapped_in_quotes(tail):
    lines = ['time,"load (W)"', '2027-07-14T00:00Z,"1,500.0"', '2027-07-14T01:00Z,"2,500.0"']
    text = "".join('"' + line.replace('"', '""') + f'"{tail}\n' for line in lines)
    assert means(read(text), 2) == [1.5, 2.5]


@pytest.mark.parametrize(
    ("zone", "hour"),
    [
        ("CEST+0200", 2),
        ("BST +01:00", 1),
        ("MESZ UTC+2", 2),
        ("WEST+01", 1),
        ("Europe/Oslo+02:00", 2),
        ("EDT-04:00", -4),
    ],
)
def test_a_zone_name_before_an_offset(zone, hour):
    first = datetime.fromtimestamp(T0 + hour * HOUR, UTC)
    text = "".join(f"{first + timedelta(hours=k):%Y-%m-%d %H:%M} {zone},{k}\n" for k in range(3))
    assert means(read(text), 3) == [0, 1, 2]


def test_stacked_headers():
    text = ",Roof,,Barn,\n,Power,Yield,Power,Yield\n,W,Wh,kW,kWh\n" + rows("avg,sum,avg,sum", ["1000,2000,3,4"] * 2)
    names = ["Roof Power", "roof / yield", "Barn Power", "Barn Yield sum"]
    assert [means(read(text, column=name), 1)[0] for name in names] == [1, 2, 3, 4]
    refused(text, "several columns are called", column="Power")


@pytest.mark.parametrize(
    ("day", "start", "numbers", "step"),
    [
        ("31/10/2027", "2027-10-30T22:00Z", range(1, 26), HOUR),
        ("31/10/2027", "2027-10-30T22:00Z", range(25), HOUR),
        ("31/10/2027", "2027-10-30T22:00Z", [f"{n:02}:00" for n in range(1, 26)], HOUR),
        ("31/10/2027", "2027-10-30T22:00Z", range(1, 101), 900),
        ("28/03/2027", "2027-03-27T23:00Z", range(1, 24), HOUR),
        ("28/03/2027", "2027-03-27T23:00Z", [1, 2, *range(4, 25)], HOUR),
        ("28/03/2027", "2027-03-27T23:00Z", range(1, 47), 1800),
        ("14/07/2027", "2027-07-13T22:00Z", [f"H{n}" for n in range(1, 25)], HOUR),
    ],
)
def test_numbered_periods_through_clock_changes(day, start, numbers, step):
    values = [k % 7 for k in range(len(numbers))]
    text = "Fecha;Hora;kW\n" + "".join(f"{day};{n};{value}\n" for n, value in zip(numbers, values, strict=True))
    first = datetime.fromisoformat(start).timestamp()
    assert means(read(text, timezone="Europe/Madrid"), len(values) + 1, step, first) == [*values, None]


def test_numbered_periods_that_do_not_settle_their_meaning():
    def text(header, last):
        return f"date,{header},kW\n" + "".join(f"2027-07-14,{n},{n % 3}\n" for n in range(1, last + 1))

    refused(text("hour", 6), "numbered from 1.*`stamp`", timezone="UTC")
    refused(text("hour", 25), ":26: .*no such period", timezone="UTC")
    refused(text("Settlement Period", 30), "how long", timezone="UTC")


@pytest.mark.parametrize(
    "headings",
    [
        [f"{hour:02}:00" for hour in range(24)],
        [f"{hour % 24}:00" for hour in range(1, 25)],
        [f"{hour:02}:00-{(hour + 1) % 24:02}:00" for hour in range(24)],
        [f"{hour % 12 or 12}:00 {'AP'[hour // 12]}M" for hour in range(24)],
        [f"Hour {hour} (kW)" for hour in range(1, 26)],
        list(map(str, range(1, 25))),
        [f"{hour:02}00" for hour in range(24)],
    ],
)
def test_one_row_a_day(headings):
    values = [k % 5 for k in range(48)]
    days = [[f"2027-07-{14 + day}", *values[24 * day :][:24], *[""] * (len(headings) - 24), 99] for day in range(2)]
    text = "".join(",".join(map(str, ["m7", *row])) + "\n" for row in days)
    series = read(",".join(["meter", "date", *headings, "total"]) + f"\n{text}", timezone="UTC")
    assert means(series, 49) == [*values, None]


def test_a_day_in_a_json_record_and_hours_as_spans():
    values = [k % 5 for k in range(24)]
    assert means(read([{"date": "2027-07-14", "values": values}], timezone="UTC"), 25) == [*values, None]
    text = "day;hours;kW\n" + "".join(f"14.07.2027;{k:02} - {(k + 1) % 24:02};{k % 5}\n" for k in range(24))
    assert means(read(text, timezone="UTC"), 25) == [*values, None]


def test_time_stamps_across():
    text = "id,unit,2027-07-14T00:00Z,2027-07-14T00:30Z,2027-07-14T01:00Z\na,kWh,1,2,1\nb,Wh,45000,45000,\n"
    assert [means(read(text, where={"id": name}), 1) for name in "ab"] == [[3], [90]]
    refused(text, "several entities")


def test_nem12():
    def channel(suffix, value):
        return f"200,6000000001,E1B1,1,{suffix},N1,M1,Wh,30,\n300,20270714,{f'{value},' * 48}V,,,,\n400,23,23,N,,\n"

    text = f"100,NEM12,202707150000,A,B\n{channel('E1', 500)}{channel('B1', 250)}900\n"
    assert means(read(text, where={"suffix": "E1"}), 3) == [1, None, 1]
    refused(text, 'where: {"suffix": "E1"}')
    refused(text[:200], ':3: this "300" record is incomplete')


def test_lists_of_columns_and_of_rows():
    assert means(read(rows("a (W),b (kW)", ["1000,2", "3000,", "1,1"]), column=["a", "b"]), 2) == [3, None]
    assert means(read(rows("day,night", ["1,", ",2", ","]), column=["day", "night"]), 3) == [1, 2, None]
    text = rows("meter,load", ["day,1", "night,2", "other,3"])
    assert means(read(text, where={"meter": ["day", "night", "holiday"]}), 3) == [1, 2, None]
    refused(json.dumps(records([1, 2])), "listed twice", column=["value", "value"])
