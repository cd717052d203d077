"""The `[safety]` table."""

from typing import Annotated

from pydantic import Field, StrictBool

from backfem.core.errors import InputError
from backfem.core.protocols.safety import Check, Subjects
from backfem.core.settings import Name, Positive, Real, Settings, position

ByName = dict[Name, Positive]


class SafetySettings(Settings):
    """The factor is found at the end of `stages`, and held against `required`.

    A wall's capacity is one number for every wall, or one for each by its name.
    """

    stages: tuple[Name, ...] = ()
    required: Annotated[Real, Field(ge=1, lt=10)] = 1.0
    mesh_check: StrictBool = True
    moment_capacity: Positive | ByName | None = None
    shear_capacity: Positive | ByName | None = None
    support_capacity: ByName = Field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """What an alert's `value` may watch."""
        return [value_name(stage) for stage in self.stages]

    def check(self, model: Subjects) -> None:
        """Refuse a name that the model does not have, and a factor that it cannot give."""
        if self.stages and not model.strengths:
            mend = 'Give the soil a strength, and a law such as "mohr-coulomb".'
            raise InputError("no soil can yield", mend, where="safety.stages")
        for soil in (
            name for name, stated in model.strengths.items() if self.stages and not stated
        ):
            cause = f'the law of "{soil}" states no strength that could be reduced'
            raise InputError(cause, "Its settings need `strength`.", where="safety.stages")
        for key, known, what in (
            ("stages", model.stages, "stage"),
            ("moment_capacity", model.walls, "wall"),
            ("shear_capacity", model.walls, "wall"),
            ("support_capacity", model.supports, "strut or anchor"),
        ):
            given = getattr(self, key) or ()
            for name in (known[:1] or ["wall"]) if isinstance(given, float) else given:
                position(name, known, what, f"safety.{key}")

    def capacity(self, check: Check) -> float | None:
        given = {
            "moment": self.moment_capacity,
            "shear": self.shear_capacity,
            "force": self.support_capacity,
        }.get(check.kind)
        return given.get(check.member) if isinstance(given, dict) else given


def value_name(stage: str) -> str:
    return f"safety/{stage}"
