"""Finds things in the text header of a strong-motion file."""

import datetime as dt
import re
from collections.abc import Sequence

from backfem.core.types import Array
from backfem.io.dates import full_year
from backfem.io.records.channel import Channel, check_count, damaged
from backfem.io.text import quoted
from backfem.io.units import is_unit

REAL = r"(\d*\.?\d+(?:e[+-]?\d+)?)"
COUNT = r"(?<!\d)(\d{1,12})"


def find(pattern: str, lines: Sequence[str]) -> re.Match[str] | None:
    found = (re.search(pattern, line[:300], re.IGNORECASE) for line in lines)
    return next(filter(None, found), None)


def need(pattern: str, lines: Sequence[str], what: str) -> re.Match[str]:
    if found := find(pattern, lines):
        return found
    raise damaged(f"its header does not give {what}")


def where(pattern: str, lines: Sequence[str]) -> list[int]:
    compiled = re.compile(pattern, re.IGNORECASE)
    return [index for index, line in enumerate(lines) if compiled.search(line[:200])]


def known_unit(text: str) -> str:
    unit = text.strip().rstrip(".,").lower()
    if not is_unit(unit):
        raise damaged(f"its unit, {quoted(text)}, is not known")
    return unit


def counted_channel(name: str, samples: Array, count: int, step: float, unit: str) -> Channel:
    """A channel whose header gives the number of its samples."""
    return Channel(name, samples, step, known_unit(unit), warnings=check_count(len(samples), count))


def stamp(year: int, day_of_year: int, hour: int, minute: int, seconds: float) -> float:
    first = dt.datetime(full_year(year), 1, 1, hour, minute, tzinfo=dt.UTC)
    return (first + dt.timedelta(days=day_of_year - 1, seconds=seconds)).timestamp()
