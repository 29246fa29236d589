"""Files as people have them read the same as a clean one, and ambiguous ones name their cure."""

import json
import re
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mgnode.errors import InputError
from mgnode.forecast import library, table
from mgnode.forecast.library import parse
from mgnode.forecast.spec import SeriesSpec
from mgnode.forecast.units import Quantity

POWER, PRICE = Quantity("power", "kW", "EUR"), Quantity("price", "kW", "EUR")
START = datetime(2027, 7, 14, 10, tzinfo=UTC).timestamp()
VALUES = [1250.5, -3.25, 40.0]
A, B, C = TIMES = [f"2027-07-14T{hour}:00Z" for hour in (10, 11, 12)]
ROWS = f"{A},1250.5\n{B},-3.25\n{C},40\n"
RECORDS = [{"time": time, "load": value} for time, value in zip(TIMES, VALUES, strict=True)]
MAP = dict(zip(TIMES, VALUES, strict=True))


def read(content, quantity=POWER, **keys):
    text = content if isinstance(content, str | bytes) else json.dumps(content)
    return parse(text.encode() if isinstance(text, str) else text, "f.csv", SeriesSpec(file="f", **keys), quantity)


def assert_usual(series):
    assert [series.mean(START + 3600 * i, START + 3600 * (i + 1)) for i in range(3)] == pytest.approx(VALUES)
    assert (series.describe().first, series.describe().end) == (START, START + 3 * 3600)


def stamped(pattern, header="time", separator=";"):
    rows = (
        f"{pattern.format(h=12 + i, n=13 + i, u=10 + i, p=i or 12, e=int(START) + 3600 * i)}{separator}{value}\n"
        for i, value in enumerate(VALUES)
    )
    return f"{header}{separator}load\n{''.join(rows)}"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, line_end):
    assert_usual(read(f"time,Wärme\n{ROWS}".replace("\n", line_end).encode(encoding), column="Wärme"))


@pytest.mark.parametrize(
    "pattern",
    [
        "2027-07-14 {h}:00",
        "2027/7/14 {h}:00:00.000",
        "14.07.2027 {h}:00",
        "14.07.27, {h}.00 Uhr",
        "14/07/2027 {h}h00",
        "7/14/2027 {p}:00 PM",
        "Wed, 14 Jul 2027 {u}:00:00 GMT",
        "July 14th, 2027 at {p} p.m.",
        "14-Jul-27 {h}:00",
        "14 juillet 2027 {h}:00",
        "2027年7月14日 {h}:00",
        "20270714:{h}00",
        "20270714T{u}0000Z",
        "20270714{h}00",
        "20270714{h}",
        "{e}",
        "{e}000",
        "{e}.0",
        "2027-07-14T{n}:00+03",
        "2027-07-14 {u}:00-00:00",
        "2027-07-14T{h}:00+02:00[Europe/Paris]",
        "2027-07-14 {h}:00 CEST",
        "2027-07-14 {h}:00-{n}:00",
        "2027-07-14 {h}:00 – {h}:59",
        "2027-07-14T{h}:00+02:00/2027-07-14T{n}:00+02:00",
        "14/07/2027 {h}:00:00 (CEST) - 14/07/2027 {n}:00:00 (CEST)",
    ],
)
def test_time_stamps(pattern):
    assert_usual(read(stamped(pattern), timezone="Europe/Paris"))


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("date;time", "14.07.2027;{h}:00"),
        ("date;hour", "20270714;{h}"),
        ("date;hour ending", "2027-07-14;{n}"),
        ("date;from;to", "14.07.2027;{h}:00;{n}:00"),
        ("date;period", "14.07.2027;{h}:00-{n}:00"),
        ("end;start", "2027-07-14 {n}:00;2027-07-14 {h}:00"),
        ("a;b", "2027-07-14 {h}:00;2027-07-14 {n}:00"),
        ("periodEnd", "2027-07-14 {n}:00"),
        ("Time (UTC)", "2027-07-14 {u}:00"),
        ("Time (UTC+3)", "2027-07-14 {n}:00"),
        ("time;local_time", "2027-07-14 {u}:00;2027-07-14 {h}:00"),
        ("issued;valid", "2027-07-13T06:00Z;2027-07-14 {h}:00"),
        ("meter_id;time", "4711;2027-07-14 {h}:00"),
        (";time", "{u};2027-07-14 {h}:00"),
    ],
)
def test_time_columns(header, pattern):
    assert_usual(read(stamped(pattern, header), timezone="Europe/Paris"))


@pytest.mark.parametrize(
    "content",
    [
        ROWS,
        ROWS.rstrip(),
        f'The "mill\nMade,2027-07-01\nFrom,2027-07-14\nTo,2027-07-15\n\ntime,load\n{ROWS}\nTotal,1287\nEnd\n',
        f'# a "comment, here\ntime,load\n{A},1250.5\n# more\n\n,\ntime,load\n{B},-3.25\n{C},40\n',
        f"time,load\n{C},40\n{A},1250.5\n{B},-3.25\n{A},1250.5\n",
        f"sep=;\ntime;load;\n{A};1.250,5;\n{B};-3,25;\n{C};40;\n",
        f'"time", "load"\n"{A}", "1,250.5"\n "{B}", "(3.25)"\n"{C}", "4e1"\n',
        f"time\tload\n{A}\t1\u202f250,5\n{B}\t−3,25\n{C}\t４０\n",
        f"| time | load |\n|---|---|\n| {A} | 1'250.5 |\n| {B} | 3.25- |\n| {C} | 40 |\n",
        "time load (kW)\n" + ROWS.replace(",", " ").replace("T", " "),
        f"time,load\n,W\n{A},1250500\n{B},-3250\n{C},40000\n",
        f"# time,load_w\n{A},1250500\n{B},-3250\n{C},40000\n",
        f"time,load,unit\n{A},1.2505,MW\n{B},-0.00325,MW\n{C},0.04,MW\n",
        f"time,load\n{A},1250500 W\n{B},-3250 W\n{C},40000 W\n",
        f"```csv\ntime,load\n{ROWS}```\n",
        "time,load\n46582.416667,1250.5\n46582.458333,-3.25\n46582.5,40\n",
        RECORDS,
        MAP,
        {"made": A, "result": {"load": MAP}},
        {"issues": [{"issued": "2027-07-01T00:00Z", "rows": RECORDS}]},
        {"today": RECORDS[:2], "tomorrow": RECORDS[2:]},
        {"2027-07-14": RECORDS},
        [[time, value] for time, value in MAP.items()],
        {"hourly_units": {"p": "W"}, "hourly": {"time": TIMES, "p": [value * 1000 for value in VALUES]}},
        {"unit": "MW", "data": [{"at": time, "power": {"mean": value / 1000}} for time, value in MAP.items()]},
        {"columns": ["load"], "index": TIMES, "data": [[value] for value in VALUES]},
        "// One record to a line\n" + "\n".join(map(json.dumps, RECORDS)),
    ],
)
def test_layouts(content):
    assert_usual(read(content, timezone="UTC"))


@pytest.mark.parametrize(
    ("header", "quantity", "expected"),
    [
        ("load", POWER, 8),
        ("Load [W]", POWER, 0.008),
        ("Load (k W)", POWER, 8),
        ("loadMw", POWER, 8000),
        ("energy_wh", POWER, 0.032),
        ("Energy / kWh", POWER, 32),
        ("PV 10 kW (W)", POWER, 0.008),
        ("W1", POWER, 8),
        ("load_we", POWER, 8),
        ("load w/ pump", POWER, 8),
        ("load (kW)", Quantity("power", "MW", "EUR"), 0.008),
        ("price", PRICE, 8),
        ("€/MWh", PRICE, 0.008),
        ("Preis in ct/kWh", PRICE, 0.08),
        ("price_eur_mwh", PRICE, 0.008),
        ("pricePerMWh", PRICE, 0.008),
        ("Price (cents)", PRICE, 0.08),
        ("p/kWh", Quantity("price", "MW", "GBP"), 80),
        ("$/MWh", Quantity("price", "kW", "AUD"), 0.008),
    ],
)
def test_units_in_the_header(header, quantity, expected):
    series = read(f"time,{header}\n{A},8\n2027-07-14T10:15Z,8\n", quantity)
    assert series.mean(START, START + 1800) == pytest.approx(expected)


def test_a_load_in_watts_is_not_taken_for_a_count_of_days():
    series = read(f"from_grid,time\n45000,{int(START)}\n46000,{int(START) + 3600}\n", unit="W")
    assert series.mean(START, START + 7200) == 45.5


def test_a_day_that_runs_to_24_00_is_stamped_at_the_ends():
    series = read("time,load\n14.07.2027 23:00,1\n14.07.2027 24:00,2\n", timezone="UTC")
    assert series.mean(START + 13 * 3600, START + 14 * 3600) == 2


@pytest.mark.parametrize(
    ("content", "message", "cure"),
    [
        ("t,v\n2027-07-14 10:00,1\n2027-07-14 11:00,1\n", r":2: .*`timezone`", {"timezone": "UTC"}),
        ("t,v\n1/2/2027 10:00Z,1\n1/2/2027 11:00Z,1\n", r':2: .*"1/2/2027".*`date_order`', {"date_order": "day-first"}),
        (f"t,a,b\n{A},1,2\n{B},1,2\n", r':2: .*`column` to one of "a", "b"', {"column": " A"}),
        (f"{A},1,2\n{B},1,2\n", r':1: .*`column` to one of "2", "3"', {"column": 2}),
        (f"t;v\n{A};1.000\n{B};2.500\n", r':2: "1.000".*`decimal`', {"decimal": "point"}),
        (f"sensor,t,v\nx,{A},1\ny,{B},2\nx,{C},3\n", r":3: .*several entities.*where", {"where": {"sensor": "x"}}),
        (f"t,k,v\n{A},x,1\n{A},y,2\n{B},x,3\n", r':3: .*where: \{"k": "x"\}', {"where": {"k": "X"}}),
        (f"a,b,v\n{A},{C},1\n{B},2027-07-14T15:00Z,1\n", r": .*`time_column`", {"time_column": "a"}),
        (f"Values in W\nt,v\n{A},1\n{B},1\n", r': the title mentions "W".*`unit`', {"unit": "kW"}),
        (f"t,sun (W/m²)\n{A},1\n{B},1\n", r": .*W/m².*`unit`", {"unit": "kW"}),
        (f"t,PV 5 MW\n{A},1\n{B},1\n", r": .*`unit`", {"unit": "kW"}),
        (f"t,EUR/MWh\n{A},1\n{B},1\n", r": .*a unit of price, and a power is needed", {"unit": "kW"}),
        ({"a": {A: 1, B: 1}, "b": {A: 2, B: 2}}, r': .*`column`.*"a", "b"', {"column": "a"}),
    ],
)
def test_an_ambiguous_file_names_the_setting_that_resolves_it(content, message, cure):
    with pytest.raises(InputError, match=rf"^f\.csv{message}"):
        read(content)
    series = read(content, **cure)
    assert series.mean(series.describe().first, series.describe().first + 3600) == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "has no rows"),
        (b"PK\x03\x04...", "spreadsheet"),
        ("<html><body>503", "web page"),
        (f"t,v\n{A},1\n", ":2: a single time"),
        (f"t,v\n{A},1\n{A},2\n{B},1\n", ":3: .* also the time of line 2"),
        (f"t,v\n{A},1,5\n{B},2,5\n", ":2: 3 cells where there are 2"),
        (f"t;v\n{A};1.5\n{B};2,5\n", ':3: "2,5" .* not a number'),
        (f"t,v\n{A},1\n{B},1O0\n", ':3: "1O0" .* not a number'),
        (f"t,v\n{A},1\n{B},1e999\n", ":3: a value is over"),
        (f"t,v\n{A},1 W\n{B},1 kW\n", ":3: .* same unit"),
        (f"t,v\n{A},1\nnoon,2\n{C},3\n", ':3: "noon" is not a time stamp'),
        (f"t,v\n2027-07-14T0x:00Z,1\n{ROWS}", ":2: .* is not a time stamp"),
        (f"t,v\n{ROWS}2027-07-32T10:00Z,1\n", ":5: .* is not a date"),
        (f"t,v\n{ROWS}2027-0", ":5: .* is not a time stamp"),
        (f"t,v\n{ROWS}2027-07-14T13:00Z", ":5: the last row is cut off"),
        (f't,v,note\n{A},1,"open\n{B},2,x\n', ":2: a quote is never closed"),
        (f"start,end,v\n{A},{C},1\n{B},2027-07-14T13:00Z,1\n", ":3: this period overlaps that of line 2"),
        (json.dumps(RECORDS)[:-9], ":1: not valid JSON"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_broken_file_names_the_place(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("content", ["t,USD/MWh\n{A},1\n{B},1\n", "t,price,currency\n{A},1,USD\n{B},1,USD\n"])
def test_a_foreign_currency_is_refused(content):
    with pytest.raises(InputError, match="the market's currency is EUR"):
        read(content.format(A=A, B=B), PRICE)


def test_a_code_page_can_be_named():
    data = f"time,Мощность\n{ROWS}".encode("cp1251")
    with pytest.raises(InputError, match="`encoding`"):
        read(data, column="Мощность")
    assert_usual(read(data, column="Мощность", encoding="cp1251"))


@pytest.mark.parametrize(("module", "limit"), [(library, "MAX_BYTES"), (table, "MAX_ROWS"), (table, "MAX_COLUMNS")])
def test_limits(monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 1)
    with pytest.raises(InputError, match="over the limit"):
        read(ROWS)


SAMPLES = [
    f"Title\ntime,load (kW)\n{ROWS}",
    stamped("14.07.2027;{h}:00;{n}:00", "date;from;to"),
    stamped("14 Jul 2027 {h}:00 CEST - 14 Jul 2027 {n}:00", separator="\t"),
    stamped("{e}", separator=" "),
    json.dumps({"unit": "W", "rows": [record | {"period": "PT1H"} for record in RECORDS]}),
    json.dumps({"columns": ["load"], "index": TIMES, "data": [[value] for value in VALUES], "map": MAP}),
]
PIECES = st.binary(max_size=3) | st.text('0123456789,.;:-+"[]{}\n\t eZ²ſ', max_size=3).map(str.encode)


@settings(max_examples=600, derandomize=True, deadline=None)
@given(st.sampled_from(SAMPLES), st.lists(st.tuples(st.integers(0, 250), st.integers(0, 6), PIECES), max_size=4))
def test_damaged_bytes_give_a_series_or_one_line(sample, edits):
    data = sample.encode()
    for position, length, piece in edits:
        data = data[:position] + piece + data[position + length :]
    try:
        series = read(data, timezone="Europe/Paris")
    except InputError as error:
        assert re.fullmatch(r"f\.csv:.+", str(error)) and str(error).isprintable()
    else:
        assert abs(series.value(START, START + 3600).value) <= 1e15
