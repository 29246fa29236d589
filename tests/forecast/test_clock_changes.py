"""Local times through the repeated and the skipped hour."""

import functools
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mgnode.errors import InputError
from mgnode.forecast.library import parse
from mgnode.forecast.spec import SeriesSpec
from mgnode.forecast.units import Quantity

# Lord Howe Island moves by half an hour, Santiago and Havana at midnight, and Dublin's summer is its standard time.
ZONES = ["Europe/Berlin", "Europe/Dublin", "America/Chicago", "America/Havana"]
ZONES += ["Australia/Sydney", "Australia/Lord_Howe", "Pacific/Auckland", "America/Santiago"]


def read(text, zone="Europe/Berlin", **keys):
    return parse(text.encode(), "f.csv", SeriesSpec(file="f", timezone=zone, **keys), Quantity("power", "kW", "EUR"))


@functools.cache
def changes(zone, year):
    def offset(time):
        return datetime.fromtimestamp(time, zone).utcoffset()

    first = int(datetime(year, 1, 1, tzinfo=UTC).timestamp())
    days = [day for day in range(first, first + 365 * 86400, 86400) if offset(day) != offset(day + 86400)]
    return [next(time for time in range(day, day + 86401, 1800) if offset(time) != offset(day)) for day in days]


@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    name=st.sampled_from(ZONES),
    year=st.integers(2020, 2024),
    which=st.integers(0, 1),
    step=st.sampled_from([300, 900, 1800, 3600]),
    form=st.sampled_from(["start", "end", "end on the old clock", "interval", "offset", "abbreviation"]),
    newest_first=st.booleans(),
    hours=st.tuples(st.integers(3, 12), st.integers(3, 12)),
)
def test_every_row_lands_on_its_own_period(name, year, which, step, form, newest_first, hours):
    zone = ZoneInfo(name)
    change = changes(zone, year)[which]
    if name == "Australia/Lord_Howe":
        step = min(step, 1800)
    starts = range(change - hours[0] * 3600, change + hours[1] * 3600, step)

    def stamp(time):
        start, end = (datetime.fromtimestamp(t, zone) for t in (time, time + step))
        return {
            "start": f"{start:%d.%m.%Y %H:%M}",
            "end": f"{end:%d.%m.%Y %H:%M}",
            "end on the old clock": f"{start + timedelta(seconds=step):%d.%m.%Y %H:%M}",
            "interval": f"{start:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}",
            "offset": start.isoformat(),
            "abbreviation": f"{start:%Y-%m-%d %H:%M %Z}",
        }[form]

    rows = [f"{stamp(time)},{index}\n" for index, time in enumerate(starts)]
    series = read("".join(rows[::-1] if newest_first else rows), name, stamp="end" if "end" in form else "start")
    assert [series.mean(time, time + step) for time in starts] == list(range(len(starts)))


def night(day, *rows):
    return "time,load\n" + "".join(f"2027-{day} {row}\n" for row in rows)


def hourly(series, start, count):
    first = datetime.fromisoformat(start).timestamp()
    return [series.mean(first + 3600 * hour, first + 3600 * (hour + 1)) for hour in range(count)]


def test_the_two_passes_may_be_sorted_by_the_clock():
    series = read(night("10-31", "01:30,0", "02:00,1", "02:00,5", "02:30,3", "02:30,7", "03:00,0"))
    assert hourly(series, "2027-10-31T00:00Z", 2) == [2, 6]


def test_a_repeated_hour_that_is_given_once_holds_for_both():
    assert hourly(read(night("10-31", "01:00,1", "02:00,2", "03:00,3")), "2027-10-30T23:00Z", 4) == [1, 2, 2, 3]


def test_a_forecast_may_start_in_the_second_pass():
    assert hourly(read(night("10-31", "02:00,2", "03:00,3", "04:00,4")), "2027-10-31T00:00Z", 3) == [None, 2, 3]


def test_a_repeated_hour_in_shuffled_rows_is_refused():
    with pytest.raises(InputError, match=r"f\.csv:2: this hour comes twice.*sort"):
        read(night("10-31", "02:00,5", "04:00,1", "02:00,7", "01:00,1", "03:00,1"))


def test_the_skipped_hour_may_have_an_empty_row_but_no_value():
    assert hourly(read(night("03-28", "01:00,1", "02:00,", "03:00,3")), "2027-03-28T00:00Z", 2) == [1, 3]
    with pytest.raises(InputError, match=r"f\.csv:3: .* does not exist in Europe/Berlin.*`timezone`"):
        read(night("03-28", "01:00,1", "02:00,2", "03:00,3"))


def test_a_day_of_25_hours_spreads_its_energy_over_all_of_them():
    series = read("day,kWh\n2027-10-30,24\n2027-10-31,50\n2027-11-01,24\n")
    assert hourly(series, "2027-10-30T22:00Z", 25) == [2] * 25
