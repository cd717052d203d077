"""What the `[model]` tables of a user's function and of an outside program share."""

from typing import Annotated

from pydantic import Field

from backfem.core.protocols.kinds import ModelSettings, Setup
from backfem.core.settings import Name, Positive, Real, position


class OwnModelSettings(ModelSettings):
    """`cost` is rough seconds for one run, from which a search and any sampling are sized."""

    values: dict[Name, Real] = Field(default_factory=dict)
    difference_step: Annotated[float, Field(strict=True, gt=0, le=0.2)] | None = None
    cost: Positive | None = None

    def check(self, setup: Setup) -> None:
        for name in setup.unknowns:
            position(name, self.values, "entry of [model.values]", where="parameters")

    def tuning(self) -> dict[str, float]:
        """The attributes of a forward model that this table sets."""
        return {key: given for key in ("cost", "difference_step") if (given := getattr(self, key))}
