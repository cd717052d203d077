"""Finds survey dates that break the site's routine, as a mistyped one does.

No clock may say what today is. So a date is held against the other surveys and the stages' dates.
"""

import datetime
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from backfem.core.diagnostics import Diagnostic
from backfem.observe.staged.states import Dated

_RECENT = 3
"""The routine is that of so many intervals, and it takes so many dates to start a new one."""
_LONG = 3
"""A silence is this many times the longest of them. A slip of a month makes a fortnight so long."""
_SLIP_OF_DAYS, _SLIP_OF_A_YEAR = 10, 300


@dataclass(frozen=True)
class Stray:
    """A `date` in doubt, and the day on which the routine would have brought that survey."""

    date: datetime.date
    likely: datetime.date
    doubt: Diagnostic


def strays(sensors: Collection[Sequence[Dated]], planned: Sequence[datetime.date]) -> list[Stray]:
    """`sensors` has each one's surveys, and `planned` the dates that the case gives its stages."""
    days = sorted({each.date for surveys in sensors for each in surveys if each.date})
    named = {each.date for surveys in sensors for each in surveys if each.stage}
    found = [*_late(days, planned)] or [*_early(days, planned, sensors)]
    return [each for each in found if each.date not in named]


def _late(days: list[datetime.date], planned: Sequence[datetime.date]) -> Iterator[Stray]:
    """The last dates, if they follow a long silence that the end of no stage accounts for."""
    for first in range(max(len(days) - _RECENT + 1, 0), len(days)):
        before, day = days[:first] or planned[:1], days[first]
        usual = _intervals(before)[-_RECENT:] or _intervals(planned)
        if not (before and usual):
            continue
        silence, coming = (day - before[-1]).days, [each for each in planned if each > before[-1]]
        due = day in planned or any(0 <= (day - each).days <= max(usual) for each in coming[:1])
        if silence > max(_LONG * max(usual), _SLIP_OF_DAYS) and not due:
            how = f"comes after {silence} days with none, where {max(usual)} was the most of late"
            # Finished works are read ever more seldom.
            harmless = bool(planned) and not coming and silence < _SLIP_OF_A_YEAR
            for number, each in enumerate(days[first:], 1):
                yield _stray(each, before[-1], number * np.median(usual), how, harmless)
            return


def _early(
    days: list[datetime.date],
    planned: Sequence[datetime.date],
    sensors: Collection[Sequence[Dated]],
) -> Iterator[Stray]:
    """The first date, if it is long before the works and yet shows them well under way."""
    usual = _intervals(days[1:])[-_RECENT:]
    if not (usual and planned) or (min(days[1], planned[0]) - days[0]).days < _SLIP_OF_A_YEAR:
        return
    for surveys in sensors:
        peaks = {e.date: np.abs(np.nan_to_num(e.values)).max() for e in surveys if e.date}
        if 2 * peaks.get(days[0], 0.0) > peaks.get(days[-1], np.inf):
            how = "is from long before the works, but shows over half of the latest movement"
            yield _stray(days[0], days[-1], np.median(usual), how, harmless=False)
            return


def _intervals(days: Sequence[datetime.date]) -> list[int]:
    return [(later - earlier).days for earlier, later in pairwise(days) if later > earlier]


def _stray(
    date: datetime.date, last: datetime.date, days: float, how: str, harmless: bool
) -> Stray:
    likely = datetime.date.fromordinal(
        min(last.toordinal() + int(days), datetime.date.max.toordinal())
    )
    words = (
        f"The survey of {date} {how}. Check its date: the fit and the forecast take it as "
        f"written. Limits are also held against it as if it were of {likely}, and it raises none."
    )
    return Stray(date, likely, Diagnostic("stray-date", words, "note" if harmless else "doubt"))
