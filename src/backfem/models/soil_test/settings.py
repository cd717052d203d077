"""The `[model]` table of laboratory tests."""

from collections.abc import Mapping
from typing import ClassVar

from backfem.core.protocols.kinds import ModelSettings, Quantity, Setup
from backfem.core.protocols.model import ForwardModel
from backfem.core.settings import Settings
from backfem.models.soil_test.schema import STRAIN, Programme, Specimen


class SoilTestSettings(Programme, ModelSettings):
    """Triaxial and oedometer tests on one soil, with any law."""

    quantities: ClassVar[Mapping[str, Quantity]] = {
        "deviator_stress": Quantity("kPa"),
        "volumetric_strain": Quantity(STRAIN),
        "excess_pore_pressure": Quantity("kPa"),
        "axial_strain": Quantity(STRAIN),
        "radial_stress": Quantity("kPa"),
    }
    place: ClassVar[type[Settings]] = Specimen

    def check(self, setup: Setup) -> None:
        for sensor in setup.sensors:
            self.path_of(sensor)

    def build(self, setup: Setup) -> ForwardModel:
        from backfem.models.soil_test.model import SoilTest

        return SoilTest(self, setup.sensors)
