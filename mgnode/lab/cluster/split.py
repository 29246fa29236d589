"""From a market file to one folder per site, each with only what that site may know."""

import shutil
from collections.abc import Sequence
from functools import reduce
from pathlib import Path
from typing import Any

import yaml

from mgnode.config.assets import Assets
from mgnode.config.inputs import feeds, quantity
from mgnode.config.market import MarketFile
from mgnode.config.terms import Conductor
from mgnode.daemon.identity.trust import create
from mgnode.errors import InputError
from mgnode.forecast.library import Library
from mgnode.forecast.series import Series
from mgnode.forecast.spec import PatternSpec, SeriesSpec, SumSpec
from mgnode.forecast.tariffs import parts_of
from mgnode.market.terms import Terms

HEADER = "# Written by mgnode split. Start this site with: mgnode run site.yaml\n"


def file_name(name: str) -> str:
    """The name itself where that is safe, with %XX for any character that a path or a shell could misread."""
    safe = (
        c if c.isalnum() or c in "_ " or (k and c in "-.") else "".join(f"%{b:02X}" for b in c.encode())
        for k, c in enumerate(name)
    )
    return "".join(safe)


def split(market: MarketFile, source: Path, out: Path, ports: Sequence[int]) -> dict[str, Path]:
    """`ports` holds a peer port for each site, then an admin port for each. Returns the site files."""
    terms, library, conductors = market.market.terms(), Library(), market.conductors()
    series = {name: _tables(assets, terms, source, library) for name, assets in market.sites.items()}
    folders = {name: out / file_name(name) for name in market.sites}
    addresses = {name: [f"127.0.0.1:{port}" for port in ports[k :: len(folders)]] for k, name in enumerate(folders)}
    made: list[Path] = []
    try:
        for folder in folders.values():
            if folder.exists():
                raise InputError(
                    f"{folder}: exists, and may hold a key or a ledger; remove it, or choose another folder"
                )
        for name, folder in folders.items():
            folder.mkdir(parents=True)
            made.append(folder)
            create(name, folder / "site.key", folder / "site.crt")
        for name, folder in folders.items():
            neighbors = {}
            for peer, ways in conductors[name].items():
                pin = f"neighbors/{file_name(peer)}.crt"
                (folder / "neighbors").mkdir(exist_ok=True)
                shutil.copyfile(folders[peer] / "site.crt", folder / pin)
                neighbors[peer] = {"address": addresses[peer][0], "certificate": pin, **_line(*ways)}
            site = {
                "version": 1,
                "market": _plain(market.market),
                "site": {"name": name, **_assets(market.sites[name], series[name], terms, source, folder)},
                "neighbors": neighbors,
                "daemon": {"listen": addresses[name][0], "admin": addresses[name][1]},
            }
            text = yaml.safe_dump(site, sort_keys=False, allow_unicode=True, default_flow_style=False)
            (folder / "site.yaml").write_text(HEADER + text, encoding="utf-8")
    except OSError as error:
        for folder in made:
            shutil.rmtree(folder, ignore_errors=True)
        raise InputError(
            f"{error.filename or out}: cannot write here ({error.strerror}); choose another folder"
        ) from None
    return {name: folder / "site.yaml" for name, folder in folders.items()}


def _plain(section: Any) -> dict[str, Any]:
    plain: dict[str, Any] = section.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    return plain


def _line(imports: Conductor | None, exports: Conductor | None) -> dict[str, Any]:
    ways = {"line": imports} if imports == exports else {"imports": imports, "exports": exports}
    return {key: _plain(way) for key, way in ways.items() if way}


def _assets(assets: Assets, tables: dict[str, Series], terms: Terms, source: Path, folder: Path) -> dict[str, Any]:
    """Each series gets a file of its own, as the market's file may hold other sites' columns too."""

    def own(name: str, part: float | SeriesSpec | PatternSpec, unit: str) -> object:
        if not isinstance(part, SeriesSpec):
            return part if isinstance(part, float) else _plain(part)
        file = folder / "series" / f"{file_name(name)}.{'token' if part.url else 'csv'}"
        file.parent.mkdir(exist_ok=True)
        if part.url and part.token_file:
            file.touch(0o600)
            shutil.copyfile(source / part.token_file, file)
        if part.url:  # The site's daemon fetches it.
            return _plain(part) | ({"token_file": f"series/{file.name}"} if part.token_file else {})
        file.write_text(tables[name].to_csv(unit), encoding="utf-8")
        return {"file": f"series/{file.name}"} | ({} if part.default is None else {"default": part.default})

    plain = _plain(assets)
    for name, feed in feeds(assets):
        *parents, key = _keys(plain, name)
        unit = quantity(feed, terms).unit
        reduce(dict.__getitem__, parents, plain)[key] = (
            [own(f"{name}.{k}", part, unit) for k, part in enumerate(feed.root, 1)]
            if isinstance(feed, SumSpec)
            else own(name, next(parts_of(name, feed))[1], unit)
        )
    return plain


def _tables(assets: Assets, terms: Terms, source: Path, library: Library) -> dict[str, Series]:
    return {
        key: library.series(part, source, quantity(feed, terms))
        for name, feed in feeds(assets)
        for key, part in parts_of(name, feed)
        if isinstance(part, SeriesSpec) and part.file
    }


def _keys(plain: dict[str, Any], name: str) -> list[str]:
    """The keys behind a dotted name. An asset's own name may hold dots."""
    if name in plain:
        return [name]
    for key, below in plain.items():
        if name.startswith(f"{key}.") and isinstance(below, dict) and (rest := _keys(below, name[len(key) + 1 :])):
            return [key, *rest]
    return []
