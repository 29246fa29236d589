"""Lengths of time, as YAML files write them (5m) and as data files do (PT5M)."""

import re
from typing import Annotated

from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}

# PT30M, P1DT12H
_ISO = re.compile(r"P(?=.)(?:(\d{1,4})D)?(?:T(?:(\d{1,5})H)?(?:(\d{1,7})M)?(?:(\d{1,9})S)?)?")


def seconds(value: object) -> float:
    text = str(value).strip().lower()
    part = r"(\d+\.?\d*|\.\d+) ?(ms|s|min|m|h|d) ?"  # 1.5h
    if text != "0" and (len(text) > 40 or not re.fullmatch(f"(?:{part})+", text)):
        raise ValueError("expected a duration with its unit, such as 200ms, 30s, 5m or 1h")
    total = sum(float(amount) * SECONDS[unit] for amount, unit in re.findall(part, text))
    if total > 366 * 86400:
        raise ValueError("the longest duration is 366d")
    return round(float(total), 9)


def duration_text(span: float) -> str:
    unit = next((unit for unit in ("h", "m") if span and span % SECONDS[unit] == 0), "s")
    return f"{span / SECONDS[unit]:.9f}".rstrip("0").rstrip(".") + unit


def iso_seconds(text: str) -> int | None:
    if not (match := _ISO.fullmatch(text.strip())):
        return None
    return sum(int(part or 0) * size for part, size in zip(match.groups(), (86_400, 3600, 60, 1), strict=True))


Duration = Annotated[float, PlainValidator(seconds), PlainSerializer(duration_text), WithJsonSchema({"type": "string"})]
