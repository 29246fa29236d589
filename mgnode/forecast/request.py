"""The keys that describe a URL, and the request that they give on a certain day."""

import re
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path
from typing import Self
from urllib.parse import parse_qsl, quote, urlsplit

from pydantic import BaseModel, Field, field_validator, model_validator

from mgnode.errors import InputError
from mgnode.forecast.durations import Duration
from mgnode.forecast.text import decode, read_bytes

# {token}, {today}, {tomorrow:%Y%m%d}, {today+2}
_PLACEHOLDER = re.compile(r"\{(?:token|(yesterday|today|tomorrow|day)([+-][0-9]{1,3})?(?::((?:%[YymdjH]|[^%{}])+))?)\}")
_DAYS = {"yesterday": -1, "today": 0, "tomorrow": 1}
_HEADER_NAME = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII)  # X-Api-Key
_SHORTEST_SECRET = 8
_KEY_LIKE = re.compile(r"(?!\d{4}-\d\d-\d\d).*\d")  # "a1b2c3d4", but not a date or a word that may name a column
_SECRET_NAME = re.compile(r"key|token|secret|pass|auth|sig", re.IGNORECASE)  # "apikey", "securityToken"


@dataclass(frozen=True)
class Request:
    server: str  # The only part that may be shown: keys and tokens can be anywhere else.
    url: str = field(repr=False)
    headers: dict[str, str] = field(repr=False)
    token: str = field(repr=False)

    def redact(self, message: str) -> str:
        """A message may quote the reply, and a reply may quote the request."""
        parts = urlsplit(self.url)
        query = parse_qsl(parts.query)
        words = list(filter(_KEY_LIKE.match, [*parts.path.split("/"), *(value for _, value in query)]))
        words += [value for name, value in query if _SECRET_NAME.search(name)]
        words += " ".join(self.headers.values()).split()
        secrets = {self.token, quote(self.token, safe=""), parts.password or ""} - {""}
        secrets |= {word for word in words if len(word) >= _SHORTEST_SECRET}
        rest = message.removeprefix(self.server)
        shown = message[: len(message) - len(rest)]
        for secret in sorted(secrets, key=len, reverse=True):
            # A quotation may be cut short, so the start of a secret is hidden with whatever follows it.
            start = re.escape(secret[:_SHORTEST_SECRET]) + r'[^\s"]*' * (len(secret) > _SHORTEST_SECRET)
            rest = re.sub(start, "***", rest.replace(secret, "***"))
        return shown + rest


class WebSource(BaseModel):
    url: str | None = Field(
        default=None,
        description="An http or https address. It may hold {token}, and dates such as {today} or {tomorrow:%Y%m%d}. "
        "With {day}, it is fetched once for today and once for tomorrow.",
    )
    every: Duration = Field(default=3600.0, description="How often a daemon fetches `url`.")
    headers: dict[str, str] = Field(
        default_factory=dict, description="Sent with the request. A value may hold {token}."
    )
    token_file: str | None = Field(
        default=None, description="A file with the secret for {token}. If nothing holds {token}, it is a bearer token."
    )

    @field_validator("url")
    @classmethod
    def _an_address(cls, url: str | None) -> str | None:
        if url is None:
            return None
        url = url.strip()
        try:
            parts = urlsplit(url)
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not valid or not url.isprintable() or "{" in parts.netloc:
            raise ValueError("expected an address such as https://example.org/prices")
        if {"{", "}"} & set(_PLACEHOLDER.sub("", url)):
            raise ValueError(
                "unknown name in braces; use {token}, or a date such as {today}, {tomorrow:%Y%m%d}, {today+2} or "
                "{day}, and write a brace itself as %7B or %7D"
            )
        return url

    @field_validator("headers")
    @classmethod
    def _sendable(cls, headers: dict[str, str]) -> dict[str, str]:
        if not all(_HEADER_NAME.fullmatch(name) and value.isprintable() for name, value in headers.items()):
            raise ValueError("a header needs a name such as X-Api-Key, and a value of one line")
        return headers

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.url and (self.headers or self.token_file):
            raise ValueError("`headers` and `token_file` have no effect without `url`; remove them")
        if self.every < 1:
            raise ValueError("`every` must be at least 1s")
        if self._places_token and not self.token_file:
            raise ValueError("{token} needs `token_file`, the file that holds it")
        return self

    @property
    def _places_token(self) -> bool:
        return any("{token}" in text for text in (self.url or "", *self.headers.values()))

    @property
    def server(self) -> str:
        parts = urlsplit(self.url or "")
        return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"

    def requests(self, folder: Path, today: date) -> list[Request]:
        """One request, or with {day} one for today and one for tomorrow. Reads the token's file anew."""
        token = _read_token(folder / self.token_file) if self.token_file else ""
        headers = {name: value.replace("{token}", token) for name, value in self.headers.items()}
        if token and not self._places_token:
            headers.setdefault("Authorization", f"Bearer {token}")

        def address(day: int) -> str:
            def fill(match: re.Match[str]) -> str:
                if not match[1]:
                    return quote(token, safe="")
                when = today + timedelta(_DAYS.get(match[1], day) + int(match[2] or 0))
                return when.strftime(match[3] or "%Y-%m-%d")

            return _PLACEHOLDER.sub(fill, self.url or "")

        return [Request(self.server, url, headers, token) for url in dict.fromkeys(map(address, (0, 1)))]


def _read_token(path: Path) -> str:
    token = decode(read_bytes(path, 16_384), str(path)).strip()
    if not token or not token.isprintable():
        raise InputError(f"{path}: expected the token alone, on one line; correct the file")
    return token
