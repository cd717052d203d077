"""A shear building as a case describes it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from backfem.core.data.observations import Excitation
from backfem.core.errors import InputError
from backfem.core.protocols.kinds import Setup
from backfem.core.settings import (
    Name,
    NonNegative,
    Positive,
    Real,
    Settings,
    Unit,
    require_unique,
)
from backfem.models.building.frame import Frame

MOST_STOREYS = 200

_REQUIRED = {
    "linear": (),
    "bilinear": ("alpha", "yield_drift"),
    "bouc-wen": ("alpha", "beta", "gamma", "n"),
}
_DEGRADATION = ("delta_A", "delta_eta", "delta_nu")

Degradation = Annotated[NonNegative, Unit("1/(kN m)")]


class Storey(Settings):
    """One storey's spring and dashpot, and the mass of the floor that it carries."""

    name: Name
    mass: Annotated[Positive, Unit("t")]
    stiffness: Annotated[Positive, Unit("kN/m")]
    damping: Annotated[NonNegative, Unit("kN s/m")]
    law: Literal["linear", "bilinear", "bouc-wen"] = "linear"
    alpha: Annotated[Real, Field(ge=0, le=1)] | None = None
    yield_drift: Annotated[Positive, Unit("m")] | None = None
    beta: Annotated[NonNegative, Unit("1/m^n")] | None = None
    gamma: Annotated[Real, Unit("1/m^n")] | None = None
    n: Annotated[Real, Field(ge=1, le=50)] | None = None
    delta_A: Degradation | None = None
    delta_eta: Degradation | None = None
    delta_nu: Degradation | None = None

    @model_validator(mode="after")
    def _constants_suit_the_law(self) -> Self:
        required = _REQUIRED[self.law]
        if missing := [key for key in required if getattr(self, key) is None]:
            raise ValueError(
                f"A {self.law} storey needs {', '.join(required)}. Add {', '.join(missing)}."
            )
        allowed = required + (_DEGRADATION if self.law == "bouc-wen" else ())
        for law, keys in (*_REQUIRED.items(), ("bouc-wen", _DEGRADATION)):
            for key in keys:
                if key not in allowed and getattr(self, key) is not None:
                    raise ValueError(
                        f"A {self.law} storey has no {key}. Remove it, or choose a law that has"
                        f' one, such as law = "{law}".'
                    )
        return self


class StoreyPlace(Settings):
    """Where a sensor is: on the floor that this storey carries."""

    storey: Name


def required_input(setup: Setup) -> Excitation:
    if setup.excitation is None:
        mend = "Add an [input] table with the ground's motion or a force."
        raise InputError("nothing shakes the building", mend, where="input")
    return setup.excitation


class Building(Settings):
    """The storeys, lowest first."""

    storeys: Annotated[tuple[Storey, ...], Field(max_length=MOST_STOREYS)]

    @model_validator(mode="after")
    def _storeys_are_named_apart(self) -> Self:
        if not self.storeys:
            raise ValueError("There are no storeys. Add one as [[model.storeys]].")
        require_unique(self.names, "storeys")
        return self

    @property
    def names(self) -> tuple[str, ...]:
        """The storeys' names, lowest first."""
        return tuple(storey.name for storey in self.storeys)

    def frame(self, excitation: Excitation | None = None) -> Frame:
        """The building as arrays. It is shaken at its base unless the excitation is a force."""
        forced = excitation.storey if excitation and excitation.quantity == "force" else None
        return Frame.of([vars(storey) for storey in self.storeys], forced)
