"""What is known about particular providers' files, and that the files do not say themselves. It is all data."""

import re
from dataclasses import dataclass
from typing import Literal

from mgnode.forecast.spec import Stamp
from mgnode.forecast.table import Layout


@dataclass(frozen=True)
class Convention:
    """Applies to a column if `mark` matches any header or JSON path in the file, and `column` the column's header."""

    provider: str
    mark: str
    column: str = ".*"
    stamp: Stamp | Literal["ask"] | None = None  # "ask": the mark is too weak to settle it, so `stamp` must be set.
    unit: str | None = None  # Stands in for `unit`.
    zone_at: str | None = None  # The JSON path of the zone's name, which stands in for `timezone`.
    offset_at: str | None = (
        None  # The JSON path of the times' offset in seconds, which counts as an offset in each cell.
    )


_SOLAR = r"result\.watt_hours(_period|_day)?|message\.(ratelimit|info)\..*"
_SOLAR_ZONE = "message.info.timezone"
_METEO = "utc_offset_seconds"

# The first match counts.
CONVENTIONS = (
    Convention("Forecast.Solar", _SOLAR, "watts", "instant", zone_at=_SOLAR_ZONE),
    Convention("Forecast.Solar", _SOLAR, "watt_hours_period", "end", zone_at=_SOLAR_ZONE),
    Convention("Forecast.Solar", _SOLAR, "result", "ask", zone_at=_SOLAR_ZONE),
    Convention("Forecast.Solar", _SOLAR, zone_at=_SOLAR_ZONE),
    Convention("Open-Meteo", _METEO, r".*_instant(_.*)?|wind_speed.*|temperature_\d+m", "instant", offset_at=_METEO),
    Convention("Open-Meteo", _METEO, r".*_(radiation|irradiance)(?!_sum).*", "end", offset_at=_METEO),
    Convention("Open-Meteo", _METEO, offset_at=_METEO),
    # The sensor's own unit, kWh, is that of its state and not of these rows.
    Convention("Solcast in Home Assistant", r"attributes\.detailed(Forecast|Hourly)", r"pv_estimate\d*", unit="kW"),
    Convention("Enphase", "end_at", "enwh", unit="Wh"),
    Convention("Enedis", r"meter_reading\.reading_type\.aggregate", "value", "ask"),
    Convention("AEMO", r"SETTLEMENTDATE|INTERVAL_DATETIME", stamp="ask"),
)
_NONE = Convention("", "")


def convention(layout: Layout, header: str) -> Convention:
    marks = (*filter(None, layout.facts), *layout.names)
    for known in CONVENTIONS:
        if re.fullmatch(known.column, header) and any(map(re.compile(known.mark).fullmatch, marks)):
            return known
    return _NONE


@dataclass(frozen=True)
class RecordFormat:
    """A file whose lines begin with their type. Each line of type `day` has a date, then a value for each period."""

    start: str  # A regular expression for the file's first characters.
    heading: str  # The type of the line that describes the days below it,
    labels: dict[str, int]  # with the fields that become columns,
    minutes: int  # and the field with the length of a period.
    day: str
    event: str  # The type of a line with a first period, a last period and their quality.
    void: str  # The quality of periods that have no data. A day's own quality follows its values.
    offset: str


RECORD_FORMATS = (
    # AEMO's NEM12: "100,NEM12,...", or only the headings, "200,6000000001,E1,..."
    RecordFormat(
        start=r"\s*(100,NEM12|200,\w{10},([^,\n]*,){6}\d\d?,)",
        heading="200",
        labels={"NMI": 1, "suffix": 4, "unit": 7},
        minutes=8,
        day="300",
        event="400",
        void="N",
        offset="+10:00",
    ),
)
