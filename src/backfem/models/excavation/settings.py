"""The `[model]` table of an excavation."""

import datetime
from collections.abc import Iterable, Mapping
from typing import ClassVar, Literal, Self

from pydantic import model_validator

from backfem.core.protocols.kinds import ModelSettings, Quantity, Setup
from backfem.core.protocols.model import ForwardModel
from backfem.core.settings import Settings
from backfem.fem.schema.strata import IN_GROUND
from backfem.fem.schema.structures import IN_SUPPORTS, ON_WALLS
from backfem.models.excavation import checks, progress
from backfem.models.excavation.site import Place, Site


class ExcavationSettings(Site, ModelSettings):
    """A pit or a shaft with retaining walls, dug in stages."""

    layout: ClassVar[Literal["staged"]] = "staged"
    quantities: ClassVar[Mapping[str, Quantity]] = {
        **ON_WALLS,
        "settlement": Quantity("m", ("distance",)),
        "heave": Quantity("m", ("distance",)),
        **IN_SUPPORTS,
        **IN_GROUND,
    }
    place: ClassVar[type[Settings]] = Place

    @model_validator(mode="after")
    def _check_site(self) -> Self:
        checks.check_sequence(self)
        checks.check_values(self)
        progress.check_dates(self)
        return self

    def with_states(self, dates: Iterable[datetime.date]) -> Self:
        if not any(stage.start for stage in self.stages):
            return super().with_states(dates)
        return self.model_copy(update={"stages": progress.split(self, set(dates))})

    def stage_on(self, date: datetime.date) -> str | None:
        return progress.stage_on(self, date)

    def check(self, setup: Setup) -> None:
        checks.check_setup(self, setup)
        if any(sensor.quantity in IN_GROUND for sensor in setup.sensors):
            from backfem.models.excavation.model import Excavation

            # Placing the gauges checks them, and solves nothing.
            Excavation(self, setup.sensors).laid_out({}, {}, None)

    def build(self, setup: Setup) -> ForwardModel:
        from backfem.models.excavation.model import Excavation

        return Excavation(self, setup.sensors, setup.unknowns)
