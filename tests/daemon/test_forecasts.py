import pytest

from mgnode.config.document import validate
from mgnode.config.site import SiteFile
from mgnode.daemon.forecasts import Forecasts
from mgnode.errors import InputError
from tests.daemons import pair, until
from tests.markets import START

DAY = 86400


def rows(*loads, start=START):
    return "time,load\n" + "".join(f"{start + 3600 * k},{load}\n" for k, load in enumerate(loads))


def opened(folder, **spec):
    (folder / "state").mkdir(exist_ok=True)
    data = {"market": pair(timeout="50ms")["market"], "site": {"name": "farm", "load": {"file": "load.csv", **spec}}}
    return Forecasts(validate(data, SiteFile, "test"), folder)


def load(forecasts, start=START):
    plant, fallbacks = forecasts.site().forecast(start, start + 3600)
    return (plant.load, *fallbacks)


def test_a_file_that_never_could_be_read_is_bad_input(tmp_path):
    with pytest.raises(InputError, match=r"load\.csv"):
        opened(tmp_path)


def test_a_push_outlives_a_restart_and_yields_to_a_newer_file(tmp_path):
    (tmp_path / "load.csv").write_text(rows(1, 2, 3))
    opened(tmp_path).push("load", rows(8, 9, start=START + 3600).encode())
    forecasts = opened(tmp_path)
    assert [load(forecasts, START + 3600 * k) for k in range(3)] == [(1,), (8,), (9,)]
    (tmp_path / "load.csv").write_text(rows(4, 5, 6.5))
    until(forecasts.refresh)
    assert load(forecasts, START + 3600) == (5,)
    with pytest.raises(InputError, match="the series are load"):
        forecasts.push("lode", b"")


def test_a_missing_value_comes_from_the_day_before_even_from_an_earlier_file(tmp_path):
    (tmp_path / "load.csv").write_text(rows(1, 2, 3))
    forecasts = opened(tmp_path)
    (tmp_path / "load.csv").write_text(rows(4, "", 6, start=START + DAY))
    until(forecasts.refresh)
    assert load(forecasts, START + DAY + 3600) == (2, "load uses the day before")
    assert load(opened(tmp_path, default=7), START + DAY + 3600) == (7, "load uses its default")


def test_a_vanished_file_leaves_the_last_good_data_and_is_reported_until_it_is_back(tmp_path):
    (tmp_path / "load.csv").write_text(rows(1, 2))
    forecasts = opened(tmp_path)
    (tmp_path / "load.csv").unlink()
    until(lambda: forecasts.refresh() or forecasts.problems)
    assert load(forecasts) == load(opened(tmp_path)) == (1,)
    (tmp_path / "load.csv").write_text(rows(3, 4))
    until(forecasts.refresh)
    assert (load(forecasts), forecasts.problems) == ((3,), [])


@pytest.mark.parametrize("rolling", [False, True])
def test_rows_from_01_00_to_midnight_are_doubted_unless_the_forecast_has_rolled_there(tmp_path, rolling):
    midnight = START // DAY * DAY
    (tmp_path / "load.csv").write_text(rows(*[1] * 24, start=midnight))
    forecasts = opened(tmp_path)
    if rolling:
        forecasts.push("load", rows(*[1] * 24, start=midnight - 3600).encode())
    (tmp_path / "load.csv").write_text(rows(*[2] * 24, start=midnight + 3600))
    until(lambda: forecasts.refresh() or forecasts.problems)
    assert load(forecasts, midnight + 3600) == ((2,) if rolling else (1,))
    assert ["`stamp`" in problem for problem in forecasts.problems] == ([] if rolling else [True])
