"""The `[model]` table of a shear building."""

from collections.abc import Mapping
from typing import ClassVar, Literal

from backfem.core.data.observations import Excitation
from backfem.core.errors import InputError, ModelFailure
from backfem.core.protocols.kinds import ModelSettings, Quantity, Setup
from backfem.core.protocols.model import ForwardModel
from backfem.core.settings import Settings, position
from backfem.models.building.schema import Building, StoreyPlace


class BuildingSettings(Building, ModelSettings):
    """A lumped-mass shear building with linear, bilinear or degrading Bouc-Wen storeys."""

    layout: ClassVar[Literal["staged", "record", "table"]] = "record"
    place: ClassVar[type[Settings]] = StoreyPlace
    quantities: ClassVar[Mapping[str, Quantity]] = {
        "acceleration": Quantity("m/s2"),
        "velocity": Quantity("m/s"),
        "absolute_velocity": Quantity("m/s"),
        "displacement": Quantity("m"),
        "drift": Quantity("m"),
    }

    def check(self, setup: Setup) -> None:
        for sensor in setup.sensors:
            where = f'observations["{sensor.name}"].storey'
            position(sensor.place.storey, self.names, "storey", where)
        if setup.excitation:
            self._check_input(setup.excitation)

    def _check_input(self, excitation: Excitation) -> None:
        if excitation.quantity == "force":
            if excitation.storey is None:
                mend = f'Name the floor that it pushes, as in storey = "{self.names[-1]}".'
                raise InputError("a force needs a storey", mend, where="input.storey")
            position(excitation.storey, self.names, "storey", "input.storey")
        if excitation.motion == "outcrop":
            mend = "Remove `motion`, and give the record of the building's base."
            raise InputError("a building has no outcrop motion", mend, where="input.motion")
        frame = self.frame(excitation)
        try:
            if not frame.linear:
                frame.substeps(excitation.dt)
        except ModelFailure as failure:
            mend = "Check that mass, stiffness and damping are in t, kN and m, or in kg, N and m."
            raise InputError(str(failure), mend, where="model.storeys") from None

    def build(self, setup: Setup) -> ForwardModel:
        from backfem.models.building.model import ShearBuilding

        return ShearBuilding(self, setup)
