"""A site's assets joined with their time series: its inputs for any period."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from pydantic import BaseModel

from mgnode.config.assets import Assets
from mgnode.config.fields import LARGEST, Feed
from mgnode.errors import InputError
from mgnode.forecast.library import Library
from mgnode.forecast.series import Series
from mgnode.forecast.units import Quantity
from mgnode.market.terms import Line, Terms
from mgnode.protocol.site import Inputs, Site

STAND_INS = {"default": "its default", "day before": "the day before", "none": "zero"}


def feeds(section: object, path: str = "") -> Iterator[tuple[str, Feed]]:
    """Each series with its name, such as `renewables.pv.available`."""
    if isinstance(section, Feed):
        yield path, section
    elif isinstance(section, BaseModel | dict):
        for key, value in dict(section).items():
            yield from feeds(value, f"{path}.{key}" if path else key)


def quantity(feed: Feed, terms: Terms) -> Quantity:
    return Quantity(feed.kind, terms.power_unit, terms.currency)


def read_series(assets: Assets, terms: Terms, folder: Path, library: Library) -> dict[str, Series]:
    return {name: library.series(feed, folder, quantity(feed, terms)) for name, feed in feeds(assets)}


def refuse_gaps(assets: Assets, series: Mapping[str, Series], start: int, end: int) -> None:
    """A study must not rest on made-up values, unless the file's author chose them with `default`."""
    for name, feed in feeds(assets):
        if feed.default is None and series[name].mean(start, end) is None:
            raise InputError(series[name].explain_gap(start, end))


def site_of(name: str, terms: Terms, lines: Mapping[str, Line], assets: Assets, series: Mapping[str, Series]) -> Site:
    names = {id(feed): name for name, feed in feeds(assets)}  # two equal feeds may have been pushed different data

    def forecast(start: int, end: int) -> Inputs:
        fallbacks = []

        def read(value: float | Feed) -> float:
            if not isinstance(value, Feed):
                return value
            found, fallback = series[names[id(value)]].value(start, end)
            if fallback:
                fallbacks.append(f"{names[id(value)]} uses {STAND_INS[fallback]}")
            return min(max(found, -LARGEST), LARGEST)

        plant = assets.plant(read)
        batteries = tuple(unit.battery(name, read) for name, unit in assets.batteries.items())
        return Inputs(plant, tuple(fallbacks), batteries)

    return Site(name, terms, lines, forecast(0, terms.slot).batteries if assets.batteries else (), forecast)
