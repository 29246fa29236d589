import os

import pytest

from mgnode.errors import InputError
from mgnode.forecast import library as library_module
from mgnode.forecast.library import MAX_BYTES, Library
from mgnode.forecast.spec import SeriesSpec
from mgnode.forecast.units import Quantity

T0 = 1_798_761_600
POWER = Quantity("power", "kW", "EUR")


class Site:
    """A file, and a library on a clock that the test moves."""

    def __init__(self, folder, settle=0):
        self.path, self.now = folder / "load.csv", 0
        self.library = Library(settle, clock=lambda: self.now)

    def write(self, value, rows=3, cut=0):
        text = "time,a,b\n" + "".join(f"{T0 + 3600 * row},7,{value}\n" for row in range(rows))
        self.path.with_suffix(".new").write_text(text[: len(text) - cut])
        self.path.with_suffix(".new").replace(self.path)

    def series(self, column="b"):
        return self.library.series(SeriesSpec(file="load.csv", column=column), self.path.parent, POWER)

    def value(self):
        return self.series().mean(T0, T0 + 3600)


@pytest.fixture
def reads(monkeypatch):
    """The paths that have been read."""
    paths, original = [], library_module.read_bytes
    monkeypatch.setattr(library_module, "read_bytes", lambda path, limit: paths.append(path) or original(path, limit))
    return paths


def test_a_file_is_read_once_for_all_its_series(tmp_path, reads):
    site = Site(tmp_path)
    site.write(1)
    assert (site.series("a").describe().maximum, site.value()) == (7, 1)
    assert site.series() is site.series()
    assert len(reads) == 1


def test_only_new_content_makes_a_new_series(tmp_path):
    site = Site(tmp_path)
    site.write(1)
    first = site.series()
    site.write(1)
    assert site.series() is first
    site.write(2)
    assert site.value() == 2


def test_a_broken_file_is_read_once_and_may_recover(tmp_path, reads):
    site = Site(tmp_path)
    site.write("1.2.3")
    for _ in range(2):
        with pytest.raises(InputError, match=r"load\.csv:2: "):
            site.series()
    assert len(reads) == 1
    site.write(4)
    assert site.value() == 4


def test_a_change_is_taken_once_the_file_has_settled(tmp_path):
    site = Site(tmp_path, settle=5)
    site.write(1)
    first = site.series()
    site.path.unlink()
    assert site.series() is first
    for site.now, value in ((4, 22), (8, 333)):
        site.write(value)
        assert site.series() is first
    site.now = 13
    assert site.value() == 333


def test_a_file_that_changes_while_it_is_read_is_not_taken(tmp_path, monkeypatch):
    site = Site(tmp_path)
    site.write(1)
    first, original = site.series(), library_module.read_bytes
    site.write(22)
    with monkeypatch.context() as patch:
        patch.setattr(library_module, "read_bytes", lambda path, limit: (original(path, limit), site.write(333))[0])
        assert site.series() is first
    assert site.value() == 333


def test_a_file_cut_off_inside_a_number_is_refused(tmp_path):
    site = Site(tmp_path)
    site.write(125, rows=5)
    assert site.value() == 125
    site.write(125, rows=3, cut=2)
    with pytest.raises(InputError, match="cut off"):
        site.series()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: None, "no such file"),
        (os.mkdir, "this is a folder"),
        (os.mkfifo, "this is a pipe"),
        (lambda path: (path.touch(), os.truncate(path, MAX_BYTES + 1)), "over the limit of 300 MB"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, make, message):
    site = Site(tmp_path)
    make(site.path)
    with pytest.raises(InputError, match=rf"load\.csv: .*{message}"):
        site.series()
