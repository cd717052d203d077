"""Laboratory tests as a case describes them, and what each sensor may read."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from backfem.core.data.observations import Sensor
from backfem.core.errors import InputError, choose_from
from backfem.core.settings import Name, Settings, position, require_unique
from backfem.core.types import Array
from backfem.fem.laws.settings import Stress
from backfem.fem.schema.soil import SoilLaw
from backfem.io.units import agreed_unit, scale_to

STRAIN = "m/m"
_MOST_STRAIN = 0.5


class LabTest(Settings):
    """One specimen. Stresses are effective, and compression is positive."""

    name: Name
    kind: Literal["triaxial", "oedometer"]
    cell_pressure: Stress | None = None
    initial_stress: Stress | None = None
    preconsolidation: Stress | None = None
    drained: StrictBool = True

    @model_validator(mode="after")
    def _check_test(self) -> Self:
        if fault := self.fault():
            raise ValueError(fault)
        return self

    @property
    def start(self) -> float:
        """The axial stress from which strains count."""
        return self.cell_pressure or self.initial_stress or 0.0

    @property
    def readable(self) -> tuple[str, ...]:
        """The quantities that vary in this test."""
        if self.kind == "oedometer":
            return "axial_strain", "volumetric_strain", "radial_stress"
        if self.drained:
            return "deviator_stress", "volumetric_strain"
        return "deviator_stress", "excess_pore_pressure", "radial_stress"

    def fault(self) -> str | None:
        own, other = ("cell_pressure", "initial_stress")[:: 1 if self.kind == "triaxial" else -1]
        if getattr(self, own) is None or getattr(self, other) is not None:
            return f"a {self.kind} test starts from `{own}`. Give that, and no `{other}`."
        if self.kind == "oedometer" and not self.drained:
            return "an undrained oedometer would not strain. Leave out `drained`."
        if self.preconsolidation and self.preconsolidation < self.start:
            return (
                f"the preconsolidation is below `{own}`. Give {self.start:g} kPa or more, or"
                " leave it out for a normally consolidated specimen."
            )
        return None


class Specimen(Settings):
    """A sensor's `test`, and the unit of its first column if the heading has none."""

    test: Name
    at_unit: Name | None = None


class Programme(Settings):
    """One soil, and the tests on it."""

    soil: SoilLaw
    tests: Annotated[tuple[LabTest, ...], Field(min_length=1, max_length=200)]

    @model_validator(mode="after")
    def _check_tests(self) -> Self:
        require_unique((each.name for each in self.tests), "tests")
        for key in ("ocr", "pop"):
            if getattr(self.soil.constants, key, None) is not None:
                mend = "Remove it, and give each test its `preconsolidation`."
                where = f"model.soil.{key}"
                raise InputError("a specimen's past belongs to its test", mend, where=where)
        return self

    def path_of(self, sensor: Sensor) -> tuple[int, Array]:
        """The number of a sensor's test, and its rows as axial strain or as vertical stress."""
        where = f'observations["{sensor.name}"]'
        names = (each.name for each in self.tests)
        number = position(sensor.place.test, names, "test", f"{where}.test")
        test = self.tests[number]
        if sensor.quantity not in test.readable:
            kind = f"{'' if test.drained else 'un'}drained {test.kind}"
            cause = f'"{sensor.quantity}" says nothing in the {kind} test "{test.name}"'
            raise InputError(cause, choose_from("", test.readable), where=f"{where}.quantity")
        usual, wanted = ("%", STRAIN) if test.kind == "triaxial" else ("kPa", "kPa")
        try:
            unit = agreed_unit(place_unit(sensor.at_unit), place_unit(sensor.place.at_unit))
            path = sensor.at * scale_to(unit or usual, wanted)
        except InputError as error:
            by = "axial strain" if test.kind == "triaxial" else "vertical stress"
            cause = error.cause.replace("`unit`", "`at_unit`")
            mend = f'The first column of this table is its {by}, in a unit such as "{usual}".'
            raise InputError(cause, mend, where=where) from None
        if test.kind == "oedometer" and path.min() <= 0:
            mend = "Give the vertical stress with compression positive, and leave out a row at 0."
            raise InputError(f"a row is at {path.min():g} kPa", mend, where=where)
        if test.kind == "triaxial" and abs(path).max() > _MOST_STRAIN:
            mend = "Check the unit of the first column, in its heading or as `at_unit`."
            raise InputError(f"an axial strain is {abs(path).max():.0%}", mend, where=where)
        return number, path


def place_unit(unit: str | None) -> str:
    """A plain ratio is often headed (-)."""
    return STRAIN if unit in ("-", "–", "1") else unit or ""
