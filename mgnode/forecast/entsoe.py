"""XML market documents (IEC 62325), as the ENTSO-E Transparency Platform serves them."""

from collections.abc import Iterator
from datetime import UTC, datetime
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from mgnode.errors import InputError
from mgnode.forecast.durations import iso_seconds
from mgnode.forecast.table import Layout, Table, check_extent
from mgnode.forecast.text import check_size, quote
from mgnode.times import iso

MAX_XML_BYTES = 50_000_000

_UNITS = {"MAW": "MW", "KWT": "kW"}  # UN/CEFACT codes. MWH and KWH spell themselves.
_EVERY_POINT, _CHANGES_ONLY = "A01", "A03"  # curve types

Record = dict[str, str]


def read_xml(text: str, file: str) -> Table:
    """One row for each point. The other fields of its time series become columns, for `where`."""
    if "MarketDocument" not in text[:2000]:
        raise InputError(f"{file}: this is a web page, or XML that is not ENTSO-E's; export the data as CSV or JSON")
    check_size(len(text), file, MAX_XML_BYTES)
    if "<!DOCTYPE" in text:  # Entities can be declared nowhere else.
        raise InputError(f"{file}: XML with a DOCTYPE or entities is not read; export the document again")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"{file}: not valid XML ({error}); correct it, or see if the file is cut off") from None
    records: list[Record] = []
    for number, series in enumerate(root.iterfind("{*}TimeSeries"), 1):
        try:
            records += _points(series)
        except (ValueError, OverflowError, OSError) as error:
            raise InputError(f"{file}: time series {number}: {error}; correct it or export it again") from None
    if not records:
        reason = root.findtext("{*}Reason/{*}text")
        raise InputError(
            f"{file}: the document has no values{f' ({quote(reason)})' if reason else ''}; check the query"
        )
    names = list(dict.fromkeys(name for record in records for name in record))
    check_extent(file, len(records), len(names))
    amounts = [column for column, name in enumerate(names) if name in ("price.amount", "quantity")]
    layout = Layout(file, names, json=True, decimal_point=True, value=amounts[0] if len(amounts) == 1 else None)
    return Table(layout, enumerate(([record.get(name, "") for name in names] for record in records), 1))


def _leaves(element: Element) -> Record:
    return {child.tag.rpartition("}")[2]: (child.text or "").strip() for child in element if not len(child)}


def _points(series: Element) -> Iterator[Record]:
    labels = _leaves(series)
    for kind in series.iterfind("{*}MktPSRType"):
        labels |= _leaves(kind)
    labels.pop("mRID", None)
    currency, per = labels.pop("currency_Unit.name", ""), labels.pop("price_Measure_Unit.name", "")
    measure = labels.pop("quantity_Measure_Unit.name", "")
    labels["unit"] = f"{currency}/{per}" if currency and per else _UNITS.get(measure, measure)
    curve = labels.pop("curveType", _EVERY_POINT)
    if curve not in (_EVERY_POINT, _CHANGES_ONLY):
        raise ValueError(f"the curve type is {quote(curve)}, and only {_EVERY_POINT} and {_CHANGES_ONLY} are read")
    for period in series.iterfind("{*}Period"):
        start, end = (_moment(period.findtext(f"{{*}}timeInterval/{{*}}{edge}", "")) for edge in ("start", "end"))
        resolution = period.findtext("{*}resolution", "").strip()
        if not (step := iso_seconds(resolution)):
            raise ValueError(f"the resolution {quote(resolution)} is not a length such as PT15M")
        points = sorted(map(_positioned, period.iterfind("{*}Point")), key=lambda point: point[0])
        edges = [start + (position - 1) * step for position, _ in points]
        if edges and not start <= edges[0] <= edges[-1] < end:
            raise ValueError("a point lies outside its period")
        for (_, values), begins, following in zip(points, edges, [*edges[1:], end], strict=False):
            ends = following if curve == _CHANGES_ONLY else min(begins + step, end)
            yield {"start": iso(begins), "end": iso(ends), **values, "resolution": resolution, **labels}


def _positioned(point: Element) -> tuple[int, Record]:
    values = _leaves(point)
    position = values.pop("position", "")
    if not position.isdecimal() or len(position) > 9:
        raise ValueError(f"{quote(position)} is not a point's position")
    return int(position), values


def _moment(text: str) -> float:
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise ValueError(f"{quote(text)} is not a time stamp") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
