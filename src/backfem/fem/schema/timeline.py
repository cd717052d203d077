"""Stages in time: how long each takes, when sensors are read, and the steps between readings."""

import datetime
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import Field, StrictBool

from backfem.core.errors import InputError
from backfem.core.settings import NonNegative, Settings, Unit
from backfem.fem.schema.entry import Entry

Date = Annotated[datetime.date, Field(strict=True)]

STEPS = 8
"""A time step is at most the time since the load last changed its rate, over this.

That bounds the error whatever the permeability. So the steps need depend on no unknown, and
readings vary smoothly with each.
"""

MOST_DATES = 2000
_LONGEST = 1e6  # days
_GROWTH = 3.0  # from each part of a long wait to the next
_MOST_PARTS = 4
_DOUBLINGS = 24


class Period(Entry):
    """A stage, completed on its `date`, and done evenly over `days`."""

    table = "stages"

    date: Date | None = None
    days: Annotated[NonNegative, Field(le=_LONGEST), Unit("days")] | None = None

    @property
    def waits(self) -> bool:
        """Whether nothing is done in it."""
        own = {k: v for k, v in type(self).model_fields.items() if k not in Period.model_fields}
        return all(
            getattr(self, k) == v.get_default(call_default_factory=True) for k, v in own.items()
        )


@dataclass(frozen=True)
class Moment:
    """When sensors are read: so many `days` from the start, in stage number `stage` or after it."""

    name: str
    stage: int
    days: float
    date: datetime.date | None


@dataclass(frozen=True)
class Interval:
    """So many equal `steps` of time within a stage, on the way to the readings number `step`.

    It takes the stage's changes from the share `begun` to `done`.
    """

    stage: int
    step: int
    read: bool = True
    days: float = 0.0
    steps: int = 0
    begun: float = 0.0
    done: float = 1.0


class Timed(Settings):
    """The keys that put stages in time. Without `consolidation`, time has no effect."""

    consolidation: StrictBool = False
    start_date: Date | None = None
    dates: Annotated[tuple[Date, ...], Field(max_length=MOST_DATES)] = ()

    if TYPE_CHECKING:

        @property
        def stages(self) -> Sequence[Period]: ...

    @property
    def meant_to_consolidate(self) -> bool:
        """Whether it has keys that only consolidation uses."""
        return bool(self.dates) or any(stage.days for stage in self.stages)

    def stage_dates(self) -> Mapping[str, datetime.date | None]:
        return {each.name: each.date for each in self.moments()}

    def with_states(self, dates: Iterable[datetime.date]) -> Self:
        """Under consolidation, a copy that is also read on these dates."""
        every = tuple(sorted({*self.dates, *dates}))
        if self.consolidation and len(every) > MOST_DATES:
            cause = f"there are surveys on {len(every)} dates, and the limit is {MOST_DATES}"
            raise InputError(cause, "Keep fewer of them, such as one a week.")
        return self.model_copy(update={"dates": every}) if self.consolidation else self

    def calendar(self) -> tuple[datetime.date | None, list[float]]:
        """The day on which the works start, if it is known, and the days that each stage takes."""
        start, taken = self.start_date, list[float]()
        for stage in self.stages:
            days = stage.days or 0.0
            if stage.date and start:
                days = (stage.date - start).days - sum(taken)
                _check_days(stage, days)
            elif stage.date:
                start = _shifted(stage.date, -sum(taken) - days)
            taken.append(days if self.consolidation else 0.0)
        return start, taken

    def moments(self) -> list[Moment]:
        """The end of each stage and, under consolidation, the `dates` between and after them."""
        if not self.consolidation:
            return [Moment(e.name, n, 0.0, e.date) for n, e in enumerate(self.stages)]
        start, taken = self.calendar()
        ends, found = list(accumulate(taken)), []
        for number, (stage, end) in enumerate(zip(self.stages, ends, strict=True)):
            date = _shifted(start, end) if start and end == round(end) else None
            found.append(Moment(stage.name, number, end, stage.date or date))
        known = {each.date for each in found} | {each.name for each in found}
        for date in sorted(set(self.dates)):
            if start and date > start and known.isdisjoint([date, str(date)]):
                days = (date - start).days
                within = min(sum(end < days for end in ends), len(ends) - 1)
                found.append(Moment(str(date), within, days, date))
        return sorted(found, key=lambda each: (each.stage, each.days))

    def intervals(self, refinement: float = 1.0, onwards: bool = False) -> Iterator[Interval]:
        """Up to the last moment or, with `onwards`, for long enough for any clay to drain.

        A wait begins with short steps, so that soil that yields follows its true path.
        """
        if not self.consolidation:
            yield from (Interval(number, number) for number in range(len(self.stages)))
            return
        bounds = list(accumulate(self.calendar()[1], initial=0.0))
        now, changed, took, moments = 0.0, 0.0, 0.0, self.moments()

        def steps(end: float) -> int:
            return max(math.ceil(STEPS * refinement * (end - now) / (end - changed) - 1e-9), 1)

        for step, moment in enumerate(moments):
            stage, end = moment.stage, moment.days
            first, last = bounds[stage : stage + 2]
            if first == last == end:
                changed, took = (changed, took) if self.stages[stage].waits else (end, 0.0)
                yield Interval(stage, step)
            elif end <= last and not self.stages[stage].waits:
                changed, took = first, last - first
                shares = (now - first) / took, (end - first) / took
                yield Interval(stage, step, True, end - now, steps(end), *shares)
                changed = last if end == last else first
            else:
                for stop in _parts(now - changed, end - changed, took):
                    stop = end if stop == end - changed else changed + stop
                    yield Interval(stage, step, stop == end, stop - now, steps(stop), 1.0)
                    now = stop
            now = end
        for _ in range(_DOUBLINGS if onwards else 0):
            end = now + (now - changed or took / 2 or 1.0)
            yield Interval(moments[-1].stage, len(moments), False, end - now, steps(end) + 1, 1.0)
            now = end


def _parts(first: float, last: float, took: float) -> list[float]:
    """The ends of the parts of a wait, in days since a change of load that `took` so many."""
    ends = [last]
    while len(ends) < _MOST_PARTS and ends[0] > max(4 * first, 2 * took):
        ends.insert(0, ends[0] / _GROWTH)
    return ends


def _shifted(date: datetime.date, days: float) -> datetime.date | None:
    day = date.toordinal() + math.floor(days)
    return datetime.date.fromordinal(day) if 0 < day <= datetime.date.max.toordinal() else None


def _check_days(stage: Period, days: float) -> None:
    if days < 0:
        cause = f"{stage.date} is {-days:g} days before this stage can begin"
        raise InputError(cause, "List the stages in order.", where=stage.key("date"))
    if stage.days is not None and abs(stage.days - days) >= 1:
        cause = f"the dates give this stage {days:g} days, and not {stage.days:g}"
        mend = "Leave `days` out. For a pause, put a stage with only a `date` before it."
        raise InputError(cause, mend, where=stage.key("days"))
