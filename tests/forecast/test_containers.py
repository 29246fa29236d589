"""Workbooks and ENTSO-E's XML, and damaged input to every parser that turns a file into rows."""

import io
import re
import zipfile
from datetime import datetime, time, timedelta

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mgnode.errors import InputError
from tests.forecast.reading import HOUR, POWER, PRICE, T0, means, read, rows

MIDNIGHT = datetime.fromisoformat("2027-07-14")
LOAD = [["Time", "Load (W)"], *([MIDNIGHT + timedelta(hours=k), w] for k, w in enumerate([1234, 2500.5, 40]))]
ENTITIES = (
    '<!DOCTYPE d [<!ENTITY a "aaaaaaaaaa">'
    + "".join(f'<!ENTITY {b} "{f"&{a};" * 10}">' for a, b in zip("abcdefghi", "bcdefghij", strict=True))
    + "]>"
)
SHEET = "xl/worksheets/sheet1.xml"


def workbook(number_format=None, **sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, content in sheets.items():
        sheet = book.create_sheet(title)
        for row in content:
            sheet.append(row)
        if number_format:
            sheet["B2"].number_format = number_format
    book.save(file)
    return file.getvalue()


def repacked(data, part, change):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == part else old.read(name))
    return file.getvalue()


@pytest.mark.parametrize(
    "sheets",
    [
        {"Data": LOAD},
        {"Cover": [["Made", MIDNIGHT], ["Meter", 7]], "Data": [["Report"], [], *LOAD, ["Total", 3774.5]]},
        {
            "Data": [
                [None, "Day", "Time", "kW"],
                *([None, MIDNIGHT, time(k), w / 1000] for k, (_, w) in enumerate(LOAD[1:])),
            ]
        },
        {
            "Data": [
                ["Time", "kW"],
                ["14.07.2027 00:00", "1,234"],
                ["14.07.2027 01:00", "2,5005"],
                ["14.07.2027 02:00", "0,04"],
            ]
        },
        {"Data": [["Day", *(time(k) for k in range(24))], [MIDNIGHT, 1.234, 2.5005, *[0.04] * 22]]},
    ],
)
def test_workbooks(sheets):
    assert means(read(workbook(**sheets), timezone="UTC"), 3) == pytest.approx([1.234, 2.5005, 0.04])


def test_a_sheet_is_never_guessed():
    double = [LOAD[0], *([when, 2 * watts] for when, watts in LOAD[1:])]
    for other, message in (
        (double, "`section` to one of"),
        ([*LOAD[:2], ["noon", 1], *LOAD[2:]], r"\[B\]:3: .*`section`"),
    ):
        data = workbook(A=LOAD, B=other)
        with pytest.raises(InputError, match=message):
            read(data, timezone="UTC")
        assert means(read(data, timezone="UTC", section="a"), 1) == [1.234]


def test_a_unit_on_another_sheet_or_in_a_format_is_not_ignored():
    bare = [["Time", "Load"], *LOAD[1:]]
    for data in (workbook(Data=bare, Info=[["Unit", "MW"]]), workbook('0.0 "W"', Data=bare)):
        with pytest.raises(InputError, match="`unit`"):
            read(data, timezone="UTC")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda xml: xml + b" " * 20_000_000, "unpacks to .* over the limit"),
        (lambda xml: ENTITIES.encode() + xml.replace(b"<v>40<", b"<v>&j;<"), "XML entities"),
        (lambda xml: b'<!DOCTYPE d [<!ENTITY j "40">]>' + xml.replace(b"<v>40<", b"<v>&j;<"), "XML entities"),
        (lambda xml: xml.replace(b'<row r="4"', b'<row r="999999999"'), "over the limit"),
        (lambda xml: xml[:-40], "damaged"),
    ],
    ids=["ZIP bomb", "entity bomb", "any entity", "far row", "cut off"],
)
def test_a_hostile_workbook_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        read(repacked(workbook(Data=LOAD), SHEET, change), timezone="UTC")


def document(*series):
    root = "Publication_MarketDocument"
    return f'<?xml version="1.0"?>\n<{root} xmlns="urn:x">{"".join(series)}</{root}>'


def prices(points, curve="A03", resolution="PT60M", day=14):
    return (
        "<TimeSeries><currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
        f"<curveType>{curve}</curveType><Period><timeInterval><start>2027-07-{day}T00:00Z</start>"
        f"<end>2027-07-{day}T04:00Z</end></timeInterval><resolution>{resolution}</resolution>"
        + "".join(f"<Point><position>{k}</position><price.amount>{v}</price.amount></Point>" for k, v in points.items())
        + "</Period></TimeSeries>"
    )


def test_entsoe_leaves_out_repeated_prices_only_in_one_curve_type():
    assert means(read(document(prices({1: 500, 3: 250})), PRICE), 5) == [0.5, 0.5, 0.25, 0.25, None]
    assert means(read(document(prices({1: 500, 3: 250}, "A01")), PRICE), 4) == [0.5, None, 0.25, None]
    two_days = read(document(prices({1: 500}), prices({1: 250}, day=15)), PRICE)
    assert means(two_days, 25)[::12] == [0.5, None, 0.25]


def test_entsoe_with_two_auctions():
    text = document(prices({1: 500}), prices({1: 250, 3: 750}, resolution="PT15M"))
    with pytest.raises(InputError, match=r'where: {"resolution": "PT60M"}'):
        read(text, PRICE)
    assert means(read(text, PRICE, where={"resolution": "PT15M"}), 2) == [0.5, 0.75]


def test_entsoe_load():
    text = re.sub(
        "<currency.*Unit.name>",
        "<quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name>",
        document(prices({1: 2})),
    )
    assert means(read(text.replace("price.amount", "quantity")), 1) == [2000]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (document(prices({1: "&j;"})).replace("\n", ENTITIES), "entities"),
        (document("<Reason><text>No matching data</text></Reason>"), "No matching data"),
        (document(prices({5: 1})), "outside its period"),
        (document(prices({1: 1}))[:-30], "cut off"),
    ],
)
def test_bad_xml_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text, PRICE)


HOURS = range(1, 26)
SAMPLES = {
    "xml": (document(prices({1: 500, 3: 250})), PRICE, {}),
    "days across": (
        f"date,{','.join(f'H{n}' for n in HOURS)}\n2027-10-31,{','.join(str(n % 3) for n in HOURS)}\n",
        POWER,
        {},
    ),
    "stamps across": ("id,unit,2027-07-14T00:00Z,2027-07-14T00:30Z\na,kWh,1,2\n", POWER, {}),
    "numbered": ("date;period;kWh\n" + "".join(f"31.10.2027;{n};{n % 3}\n" for n in HOURS), POWER, {}),
    "nem12": (
        f"100,NEM12\n200,6000000001,E1,1,E1,N1,M1,kWh,30,\n300,20270714,{'1,' * 48}V\n400,1,2,N\n900\n",
        POWER,
        {},
    ),
    "wrapped": ('"t,""v"""\n"2027-07-14 00:00 CEST+0200,""1"""\n"2027-07-14 01:00 CEST+0200,""2"""\n', POWER, {}),
    "stacked": ("UOM kW\n,a,\n,W,kW\n" + rows("x (3 kWh),y", ["1,2", "2,3"]), POWER, {"column": ["2", "3"]}),
    "counter": (rows("m,type", [f"{n},Import (Wh)" for n in (500, 501, 0, 503)]), POWER, {"cumulative": True}),
    "instants": (rows("load", [1, "", 2, 5]), POWER, {"stamp": "instant"}),
    "open": (f'{{"currency":"EUR","a":[{{"b":{{"r":[{{"from":{T0},"to":null,"v":1}}]}}}}]}}', PRICE, {}),
}
PIECES = st.binary(max_size=3) | st.text('0123456789,.;:-+"<>/&[]{}\n\t eZW²', max_size=3).map(str.encode)
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 6), PIECES), min_size=1, max_size=3)


def damaged(data, edits):
    for share, length, piece in edits:
        position = int(share * len(data))
        data = data[:position] + piece + data[position + length :]
    return data


def assert_a_series_or_one_line(data, quantity=POWER, **keys):
    try:
        series = read(data, quantity, timezone="Europe/Paris", **keys)
    except InputError as error:
        assert re.fullmatch(r"f\.csv[:\[].+", str(error)) and str(error).isprintable()
    else:
        assert abs(series.value(T0, T0 + HOUR).value) <= 1e15


@pytest.mark.parametrize("kind", SAMPLES)
@settings(max_examples=40, derandomize=True, deadline=None)
@given(EDITS)
def test_damaged_text_gives_a_series_or_one_line(kind, edits):
    text, quantity, keys = SAMPLES[kind]
    assert read(text, quantity, timezone="Europe/Paris", **keys).describe().rows
    assert_a_series_or_one_line(damaged(text.encode(), edits), quantity, **keys)


BOOK = workbook(Data=LOAD)


@settings(max_examples=80, derandomize=True, deadline=None)
@given(st.sampled_from([None, SHEET, SHEET, "xl/styles.xml", "xl/workbook.xml"]), EDITS)
def test_a_damaged_workbook_gives_a_series_or_one_line(part, edits):
    assert_a_series_or_one_line(repacked(BOOK, part, lambda xml: damaged(xml, edits)) if part else damaged(BOOK, edits))
