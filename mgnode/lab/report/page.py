"""A report as one HTML file. All text is escaped here, and the page's policy forbids scripts and outside requests."""

import base64
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from html import escape
from pathlib import Path

from mgnode.lab.report.listing import Listing
from mgnode.version import VERSION

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
MOST_ROWS = 1000
MOST_WARNINGS = 8


class Page:
    def __init__(self, title: str, subtitle: str) -> None:
        self._title = title
        self._parts = [f"<h1>{escape(title)}</h1><p class=subtitle>{escape(subtitle)}</p>"]

    def facts(self, facts: Mapping[str, str]) -> None:
        cells = (f"<div><dt>{escape(name)}</dt><dd>{escape(value)}</dd></div>" for name, value in facts.items())
        self._parts.append(f"<dl>{''.join(cells)}</dl>")

    def warn(self, warnings: list[str]) -> None:
        if len(warnings) > MOST_WARNINGS:
            warnings = [*warnings[: MOST_WARNINGS - 1], f"and {len(warnings) - MOST_WARNINGS + 1} more"]
        if warnings:
            self._parts.append(f"<ul class=warnings>{''.join(f'<li>{escape(text)}</li>' for text in warnings)}</ul>")

    @contextmanager
    def folded(self, title: str) -> Iterator[None]:
        """What is added within is shown when the reader opens it. With nothing in it, the title is left out too."""
        first = len(self._parts)
        yield
        if inside := "\n".join(self._parts[first:]):
            self._parts[first:] = [f"<details><summary>{escape(title)}</summary>{inside}</details>"]

    def figure(self, title: str, caption: str, svg: bytes) -> None:
        """As an image, so that one figure's ids and styles cannot reach another's."""
        source = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
        self._parts.append(
            f"<figure><h2>{escape(title)}</h2><figcaption>{escape(caption)}</figcaption>"
            f'<div class=plot><img alt="{escape(title)}" src="{source}"></div></figure>'
        )

    def listing(self, listing: Listing) -> None:
        if not listing.rows:
            return
        kinds = [" class=number" * header.startswith(">") for header in listing.headers]
        head = "".join(
            f"<th{kind}>{escape(header.removeprefix('>'))}</th>"
            for kind, header in zip(kinds, listing.headers, strict=True)
        )
        body = "".join(
            f"<tr{' class=stressed' * (index in listing.stressed)}>"
            + "".join(f"<td{kind}>{escape(cell)}</td>" for kind, cell in zip(kinds, row, strict=True))
            + "</tr>\n"
            for index, row in enumerate(listing.rows[:MOST_ROWS])
        )
        cut = [f"The first {MOST_ROWS:,} of {len(listing.rows):,} rows; --csv writes all of the data."]
        notes = [*listing.notes, *cut * (len(listing.rows) > MOST_ROWS)]
        self._parts.append(
            f"<section><h2>{escape(listing.title)}</h2><div class=rows tabindex=0><table><thead><tr>{head}</tr></thead>"
            f"<tbody>{body}</tbody></table></div>{''.join(f'<p class=note>{escape(note)}</p>' for note in notes)}"
            "</section>"
        )

    def html(self) -> str:
        style, body = Path(__file__).with_name("page.css").read_text(encoding="utf-8"), "\n".join(self._parts)
        return (
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">\n'
            f"<title>{escape(self._title)}</title><style>\n{style}</style></head>\n"
            f"<body><main>\n{body}\n<footer>mgnode {VERSION}</footer></main></body></html>\n"
        )
