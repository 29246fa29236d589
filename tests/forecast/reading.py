"""What the tests of the readers share."""

import json
from datetime import UTC, datetime

from mgnode.forecast.library import parse
from mgnode.forecast.spec import SeriesSpec
from mgnode.forecast.units import Quantity

T0, HOUR = int(datetime(2027, 7, 14, tzinfo=UTC).timestamp()), 3600
POWER, PRICE = Quantity("power", "kW", "EUR"), Quantity("price", "kW", "EUR", (-1, 10))


def read(content, quantity=POWER, **keys):
    text = content if isinstance(content, str | bytes) else json.dumps(content)
    return parse(text.encode() if isinstance(text, str) else text, "f.csv", SeriesSpec(file="f", **keys), quantity)


def rows(header, values, step=HOUR, start=T0):
    times = (datetime.fromtimestamp(start + step * k, UTC) for k in range(len(values)))
    return f"time,{header}\n" + "".join(f"{t:%Y-%m-%dT%H:%MZ},{v}\n" for t, v in zip(times, values, strict=True))


def means(series, count, step=HOUR, start=T0):
    return [series.mean(start + step * k, start + step * (k + 1)) for k in range(count)]
