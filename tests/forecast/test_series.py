import pickle
from itertools import accumulate, pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mgnode.forecast import series as series_module
from mgnode.forecast.library import parse
from mgnode.forecast.series import Series
from mgnode.forecast.spec import SeriesSpec
from mgnode.forecast.units import Quantity

T0, HOUR, DAY = 1_798_761_600, 3600, 86_400  # 2027-01-01T00:00Z


def read(rows, **keys):
    """From pairs of seconds after T0 and a value."""
    text = "time,load\n" + "".join(f"{T0 + time},{value}\n" for time, value in rows)
    return parse(text.encode(), "f.csv", SeriesSpec(file="f.csv", **keys), Quantity("power", "kW", "EUR"))


def hourly(values, first=0, **keys):
    return read([((first + hour) * HOUR, value) for hour, value in enumerate(values)], **keys)


def span(first, last):
    return T0 + first * HOUR, T0 + last * HOUR


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    rows=st.lists(st.tuples(st.integers(1, 5000), st.floats(-1e4, 1e4)), min_size=1, max_size=90),
    cuts=st.sets(st.floats(0, 1), max_size=12),
    unit=st.sampled_from(["kW", "kWh"]),
    random=st.randoms(),
)
def test_resampling_conserves_energy(rows, cuts, unit, random):
    edges = list(accumulate((length for length, _ in rows), initial=T0))
    lines = [f"{start},{end},{value}\n" for (start, end), (_, value) in zip(pairwise(edges), rows, strict=True)]
    random.shuffle(lines)
    text = f"start,end,load ({unit})\n{''.join(lines)}"
    series = parse(text.encode(), "f.csv", SeriesSpec(file="f.csv"), Quantity("power", "kW", "EUR"))
    slots = pairwise(sorted({T0 + cut * (edges[-1] - T0) for cut in cuts | {0, 1}}))
    energy = sum(series.mean(start, end) * (end - start) / HOUR for start, end in slots)
    expected = sum(value * (length / HOUR if unit == "kW" else 1) for length, value in rows)
    assert energy == pytest.approx(expected, rel=1e-9, abs=1e-4)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(1, 40), st.integers(-99, 99)), min_size=2, max_size=60), st.data())
def test_a_mean_is_that_of_every_second_in_it(rows, data):
    times = list(accumulate((length for length, _ in rows), initial=0))
    series = read(zip(times, [value for _, value in rows] + [0], strict=True))
    seconds = [value for length, value in rows for _ in range(length)]
    start = data.draw(st.integers(0, len(seconds) - 1))
    end = data.draw(st.integers(start + 1, len(seconds)))
    assert series.mean(T0 + start, T0 + end) == pytest.approx(sum(seconds[start:end]) / (end - start), abs=1e-9)


def test_a_gap_names_its_row_and_cause():
    series = hourly([1, "n/a", 3])
    assert [series.mean(*span(hour, hour + 1)) for hour in range(-1, 4)] == [None, 1, None, 3, None]
    assert series.explain_gap(*span(0, 3)) == (
        'f.csv:3: no value in column "load" from 2027-01-01T01:00:00Z to 2027-01-01T02:00:00Z: '
        "the row has no number; add the data or set `default`"
    )
    assert "the data starts at 2027-01-01T00:00:00Z" in series.explain_gap(*span(-1, 1))
    assert "the data ends at 2027-01-01T03:00:00Z" in series.explain_gap(*span(2, 4))


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_a_row_holds_over_a_few_missing_rows_but_not_over_many(stamp):
    hours = [*range(10), *range(11, 20), *range(30, 40)]
    series = read([(hour * HOUR, hour) for hour in hours], stamp=stamp)
    shift = -1 if stamp == "end" else 0
    assert series.mean(*span(10 + shift, 11 + shift)) == (11 if stamp == "end" else 9)
    assert series.describe().held == [span(10 + shift, 11 + shift)]
    assert series.describe().gaps == [span(20 + shift, 30 + shift)]
    assert series.explain_gap(*span(22, 23)).startswith("f.csv:20: ")


def test_a_missing_row_of_energy_is_a_gap():
    series = read([(hour * HOUR, 5) for hour in range(10) if hour != 4], unit="kWh")
    assert [series.mean(*span(hour, hour + 1)) for hour in (3, 4, 5)] == [5, None, 5]


@pytest.mark.parametrize("hours", [[0, 1, 7, 9, 40, 43], [*range(30), 36, 42, 48]])
def test_event_logs_and_changes_of_resolution_have_no_gaps(hours):
    description = read([(hour * HOUR, 1) for hour in hours]).describe()
    assert (description.gaps, description.held, description.rows) == ([], [], len(hours))


def test_the_default_fills_only_what_is_missing_and_is_not_scaled():
    series = hourly([1, "", 3], scale=10, default=4)
    assert series.value(*span(0, 1)) == (10, None)
    assert series.value(*span(0, 2)) == (7, "default")
    assert series.mean(*span(0, 2)) is None


def test_without_a_default_the_latest_day_with_data_stands_in():
    values = list(range(72))
    values[29] = values[53] = values[2] = ""
    series = hourly(values)
    assert series.value(*span(53, 54)) == (5, "day before")
    assert series.value(*span(71, 73)) == ((71 + 48) / 2, "day before")
    assert series.value(*span(24 * 4000 + 6, 24 * 4000 + 7)) == (54, "day before")
    assert series.value(*span(2, 3)) == (0, "none")


def test_an_empty_series_still_answers():
    assert Series.empty(SeriesSpec(file="f.csv", default=2)).value(*span(0, 1)) == (2, "default")
    empty = Series.empty(SeriesSpec(file="f.csv"))
    assert empty.value(*span(0, 1)) == (0, "none")
    assert empty.describe().first is None
    assert "no data has been read" in empty.explain_gap(*span(0, 1))
    assert empty.overlaid(hourly([1, 2])).mean(*span(0, 2)) == 1.5


def test_an_overlay_wins_only_where_it_has_values():
    both = hourly([1, 1, 1, 1]).overlaid(hourly([5, "", 5, "", 5], first=1))
    assert [both.mean(*span(hour, hour + 1)) for hour in range(7)] == [1, 5, 1, 5, None, 5, None]
    assert pickle.loads(pickle.dumps(both)).describe() == both.describe()


def test_repeated_overlays_forget_the_oldest_values(monkeypatch):
    monkeypatch.setattr(series_module, "OVERLAY_ROOM", 20)
    series = hourly([0, 0])
    for hour in range(100):
        series = series.overlaid(hourly([hour, hour], first=hour))
    assert series.describe().rows == 22
    assert series.mean(*span(90, 91)) == 90
