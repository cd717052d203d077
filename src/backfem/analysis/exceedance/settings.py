"""The `[exceedance]` table."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from backfem.core.errors import InputError
from backfem.core.settings import Name, NonNegative, Positive, Real, Settings, Unit

MOST_STEPS = 50_000
FEWEST_PATHS = 10_000
"""Direct paths in any run. They fix the standard deviation of the final drift to about 1 %."""

_FEWEST_STEPS_IN_A_PERIOD = 8

Corners = tuple[tuple[NonNegative, NonNegative], ...]


class KanaiTajimi(Settings):
    """The ground as an oscillator that the white noise drives from below."""

    frequency: Annotated[Positive, Unit("Hz")]
    damping: Annotated[Real, Field(gt=0, le=2)]


class ExceedanceSettings(Settings):
    """The storey, its limits, the random shaking, and the method."""

    storey: Name
    drift_limits: Annotated[tuple[Positive, ...], Field(min_length=1, max_length=50), Unit("m")]
    spectral_density: Annotated[Positive, Unit("m2/s3")]
    duration: Annotated[Positive, Unit("s")]
    dt: Annotated[Positive, Unit("s")]
    kanai_tajimi: KanaiTajimi | None = None
    envelope: Annotated[Corners, Field(min_length=2)] | None = None
    method: Literal["subset", "monte-carlo", "pseudo-analytical"] = "subset"
    variation: Annotated[Real, Field(ge=0.001, le=0.3)] = 0.1
    most_paths: Annotated[int, Field(strict=True, ge=FEWEST_PATHS, le=10**9)] = 1_000_000
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    parameters_from: Annotated[str, Field(min_length=1)] | None = None
    uncertainty: Annotated[bool, Field(strict=True)] = True

    @field_validator("envelope")
    @classmethod
    def _times_rise(cls, corners: Corners | None) -> Corners | None:
        if corners and any(before[0] >= after[0] for before, after in pairwise(corners)):
            raise ValueError("The times do not rise. Give [time, factor] pairs, earliest first.")
        return corners

    @model_validator(mode="after")
    def _steps_suit_the_shaking(self) -> Self:
        steps = self.duration / self.dt
        if steps < 2:
            cause = f"{self.duration:g} s is less than two steps of {self.dt:g} s"
            raise InputError(cause, "Lengthen it, or shorten dt.", where="exceedance.duration")
        if steps > MOST_STEPS + 0.5:
            cause = f"{self.duration:g} s is {steps:.3g} steps, and the limit is {MOST_STEPS}"
            raise InputError(cause, "Shorten it, or lengthen dt.", where="exceedance.duration")
        if self.kanai_tajimi:
            self.require_resolved(1 / self.kanai_tajimi.frequency, "the Kanai-Tajimi filter")
        return self

    @property
    def steps(self) -> int:
        return round(self.duration / self.dt)

    def require_resolved(self, period: float, what: str) -> None:
        """Refuse a step that would miss the peaks of a vibration, and starve it of noise."""
        if self.dt * _FEWEST_STEPS_IN_A_PERIOD > period * (1 + 1e-9):
            raise InputError(
                f"a step of {self.dt:g} s is too long for {what}, whose period is {period:.3g} s",
                f"Use at most an eighth of the period, and better {period / 50:.1g} s.",
                where="exceedance.dt",
            )
