"""What a kind of model registers: the schema of its `[model]` table, and how to build it."""

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar, Literal, Self

from backfem.core.data.observations import Excitation, Sensor
from backfem.core.protocols.model import ForwardModel
from backfem.core.settings import Settings


@dataclass(frozen=True)
class Quantity:
    """Something that a model predicts.

    `unit` is the model's own, such as "m" or "kN/m". `places` names the leading columns of a
    staged table: ("depth",), ("x", "y"), or ("strut",) with `named` for places given by name.
    In a model of records, a quantity with a place is a curve against it, and no record.
    """

    unit: str
    places: tuple[str, ...] = ()
    named: bool = False

    def placed(self, place: object) -> "Quantity":
        """For a sensor whose `place` has other `leading_columns`, as one along a slab does."""
        return replace(self, places=getattr(place, "leading_columns", ()) or self.places)


DIFFUSE_POWER = "diffuse_power"
"""What H/V asks of a sensor: horizontal and vertical power, at the frequencies in its `at`."""


@dataclass(frozen=True)
class Setup:
    """Everything outside `[model]` that building a model may need."""

    sensors: tuple[Sensor, ...] = ()
    excitation: Excitation | None = None
    unknowns: tuple[str, ...] = ()
    band: tuple[float, float] | None = None
    folder: Path = Path()


class ModelSettings(Settings):
    """The `[model]` table of one kind, without `kind`. Subclasses are the entry points.

    The first line of a subclass's docstring describes it in `backfem list`.
    """

    layout: ClassVar[Literal["staged", "record", "table"]] = "table"
    """How readings arrive: by stage, as records driven by `[input]`, or as plain tables."""

    quantities: ClassVar[Mapping[str, Quantity]] = {}
    """What a sensor's `quantity` may be. If empty, sensors need neither quantity nor unit."""

    diffuse: ClassVar[bool] = False
    """Whether it predicts `DIFFUSE_POWER`, when it is built with no excitation."""

    damping_keys: ClassVar[tuple[str, ...]] = ("damping",)
    """The keys, in any of its tables, whose numbers are a size of damping."""

    place: ClassVar[type[Settings]] = Settings
    """The schema of this model's own keys in `[[observations]]`."""

    def stage_dates(self) -> Mapping[str, datetime.date | None]:
        """A staged model's stages in order, each with its date if it has one."""
        return {}

    def with_states(self, dates: Iterable[datetime.date]) -> Self:
        """The same works with further stages, so that surveys of these days each show one."""
        return self

    def stage_on(self, date: datetime.date) -> str | None:
        """The stage whose end the works stood at on that day, if the model can tell."""
        return None

    def code(self) -> str | None:
        """What would run, in words, if the model runs code from the case folder."""
        return None

    def files(self, folder: Path) -> tuple[Path, ...]:
        """The files that the model reads. Their hashes go into the result."""
        return ()

    def check(self, setup: Setup) -> None:
        """Raise `InputError` for anything that is wrong. Solves nothing and runs no code."""

    def build(self, setup: Setup) -> ForwardModel:
        """The forward model. `check` has passed."""
        raise NotImplementedError
