"""A site's assets joined with their time series: its inputs for any period."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from pathlib import Path

from pydantic import BaseModel

from mgnode.config.assets import Assets
from mgnode.config.fields import LARGEST, Feed
from mgnode.errors import InputError
from mgnode.forecast.library import Library
from mgnode.forecast.series import AnySeries
from mgnode.forecast.units import Quantity
from mgnode.market.horizon import MOST_STEPS, Profile
from mgnode.market.terms import Line, Terms
from mgnode.protocol.site import Site

STAND_INS = {"default": "its default", "day before": "the day before", "none": "zero"}


def feeds(section: object, path: str = "") -> Iterator[tuple[str, Feed]]:
    """Each series with its name, such as `renewables.pv.available`."""
    if isinstance(section, Feed):
        yield path, section
    elif isinstance(section, BaseModel | dict):
        for key, value in dict(section).items():
            yield from feeds(value, f"{path}.{key}" if path else key)


def quantity(feed: Feed, terms: Terms) -> Quantity:
    return Quantity(feed.kind, terms.power_unit, terms.currency, (terms.price_floor, terms.price_cap))


def read_series(assets: Assets, terms: Terms, folder: Path, library: Library) -> dict[str, AnySeries]:
    return {name: library.series(feed, folder, quantity(feed, terms)) for name, feed in feeds(assets)}


def refuse_gaps(assets: Assets, series: Mapping[str, AnySeries], start: int, end: int) -> None:
    """A study must not rest on made-up values, unless the file's author chose them with `default`."""
    for name, feed in feeds(assets):
        if feed.default is None and series[name].mean(start, end) is None:
            raise InputError(series[name].explain_gap(start, end))


def site_of(
    name: str, terms: Terms, lines: Mapping[str, Line], assets: Assets, series: Mapping[str, AnySeries]
) -> Site:
    names = {id(feed): name for name, feed in feeds(assets)}  # two equal feeds may have been pushed different data

    def profile(value: float | Feed, least: float = -LARGEST) -> Profile:
        if not isinstance(value, Feed):
            return lambda start, end: value
        values = series[names[id(value)]]

        @lru_cache(maxsize=4 * MOST_STEPS)  # each slot's plan asks again for most steps of the plan before
        def mean(start: int, end: int) -> float:
            return min(max(values.value(start, end).value, least), LARGEST)

        return mean

    def fallbacks(start: int, end: int) -> tuple[str, ...]:
        found = {name: series[name].value(start, end).fallback for name in names.values()}
        return tuple(f"{name} uses {STAND_INS[fallback]}" for name, fallback in found.items() if fallback)

    return Site(name, terms, lines, profile(assets.load), assets.assets(terms, profile), fallbacks)
