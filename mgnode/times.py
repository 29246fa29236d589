"""Moments as text. Inside the package a moment is seconds since 1970, UTC."""

from datetime import UTC, datetime

from mgnode.errors import InputError


def iso(moment: float) -> str:
    return datetime.fromtimestamp(moment, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def parse_moment(value: str | datetime) -> int:
    """A date alone is its midnight in UTC. A time of day must say its offset, so that no zone is guessed."""
    try:
        moment = datetime.fromisoformat(value.strip()) if isinstance(value, str) else value
    except ValueError:
        raise InputError(f"cannot read the time {value!r}; write it like 2026-06-01T10:00Z") from None
    if moment.tzinfo is None:
        if not isinstance(value, str) or len(value.strip()) > len("2026-06-01"):
            raise InputError(f"the time {value} has no time zone; add Z for UTC, or an offset such as +02:00")
        moment = moment.replace(tzinfo=UTC)
    if not 1971 <= moment.year < 3000:
        raise InputError(f"the time {value} is out of range; use a year from 1971 to 2999")
    return int(moment.timestamp())
