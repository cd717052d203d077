"""The `[model]` table of a soil column."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from backfem.core.data.observations import Sensor
from backfem.core.errors import InputError, ModelFailure
from backfem.core.protocols.kinds import DIFFUSE_POWER, ModelSettings, Quantity, Setup
from backfem.core.protocols.model import ForwardModel
from backfem.core.settings import NonNegative, Settings, Unit
from backfem.fem.dynamics.shaking import check_input, check_unknowns, refuse_idle
from backfem.models.column.layers import SAME_DEPTH, Bedrock, Ground, Layer


class Depth(Settings):
    """Where a sensor is, below the surface. A dispersion curve has a `mode` instead."""

    depth: Annotated[NonNegative, Unit("m")] | None = None
    mode: Annotated[int, Field(strict=True, ge=0, le=20)] = 0


class ColumnSettings(Ground, ModelSettings):
    """Vertical shear waves in horizontal soil layers, shaken from below."""

    layout: ClassVar[Literal["staged", "record", "table"]] = "record"
    quantities: ClassVar[Mapping[str, Quantity]] = {
        "acceleration": Quantity("m/s2"),
        "velocity": Quantity("m/s"),
        "displacement": Quantity("m"),
        "phase_velocity": Quantity("m/s", ("frequency",)),
    }
    diffuse: ClassVar[bool] = True
    damping_keys: ClassVar[tuple[str, ...]] = ("damping", "added_damping")
    place: ClassVar[type[Settings]] = Depth

    def check(self, setup: Setup) -> None:
        at_rest = {"phase_velocity", DIFFUSE_POWER} & {each.quantity for each in setup.sensors}
        if at_rest:
            self._check_compression()
            refuse_idle(setup, self._idle_at_rest(DIFFUSE_POWER in at_rest))
        else:
            check_input(setup.excitation, self.bedrock is not None, "a soil column")
            own = all(each.damping is not None or each.curves for each in self.layers)
            check_unknowns(setup, own, self.bedrock is not None, self._idle_in_shear())
        for sensor in setup.sensors:
            self._check_place(sensor)
        try:
            self.build(setup)
        except ModelFailure as failure:
            mend = "Check the units (m, m/s, kPa, t/m3), or use a shorter or coarser record."
            raise InputError(str(failure), mend, where="model.layers") from None

    def build(self, setup: Setup) -> ForwardModel:
        from backfem.models.column.model import RestingColumn, SofteningColumn, SoilColumn

        if setup.excitation is None:
            return RestingColumn(self, setup)
        return (SofteningColumn if self.softens else SoilColumn)(self, setup)

    def _idle_in_shear(self) -> dict[str, str]:
        names = [*(layer.name for layer in self.layers), "bedrock"]
        idle = {f"{name}.vp": "shear waves do not feel vp" for name in names}
        idle |= {f"{n}.nu": "shear waves feel nu only in a layer that is given by E" for n in names}
        for layer in (each for each in self.layers if each.E is not None):
            del idle[f"{layer.name}.nu"]
        if not self.softens:
            idle["strain_ratio"] = "no layer softens"
        if self.rayleigh:
            idle["damping_exponent"] = "Rayleigh damping has no exponent"
        return idle

    def _idle_at_rest(self, damped: bool) -> dict[str, str]:
        keys = ["reference_strain", "curvature", "added_damping", "strain_scale", "strain_ratio"]
        keys += [] if damped else ["damping", "damping_exponent"]
        cause = "H/V is found at small strains" if damped else "dispersion is found in elastic soil"
        owners = ["", *(f"{layer.name}." for layer in self.layers)]
        return {owner + key: cause for owner in owners for key in keys}

    def _check_compression(self) -> None:
        need = "H/V and Rayleigh waves need"
        if self.bedrock is None:
            mend = "Add [model.bedrock] with vs, density, and vp or nu."
            raise InputError(f"{need} the bedrock", mend, where="model")
        solids: dict[str, Layer | Bedrock] = {f'layers["{e.name}"]': e for e in self.layers}
        solids["bedrock"] = self.bedrock
        for key, solid in solids.items():
            mend = "Give vp (m/s) or nu. Below the water table vp is 1,500 m/s or more."
            if solid.vp is None and solid.nu is None:
                raise InputError(f"{need} the P-wave velocity", mend, where=f"model.{key}")
            try:
                solid.p_velocity  # noqa: B018 (it raises for a pair that no solid has)
            except ModelFailure as failure:
                raise InputError(str(failure), mend, where=f"model.{key}") from None

    def _check_place(self, sensor: Sensor) -> None:
        where, depth = f'observations["{sensor.name}"]', sensor.place.depth
        if sensor.quantity == "phase_velocity":
            if sensor.at_unit not in ("", "Hz") or not (sensor.at > 0).all():
                mend = "Give frequencies, in Hz and above zero."
                raise InputError("the first column is not one of frequencies", mend, where=where)
            return
        if sensor.place.mode:
            raise InputError(
                "this is for a dispersion curve", "Leave it out.", where=f"{where}.mode"
            )
        if depth is None:
            raise InputError("a required key is missing", "Add it.", where=f"{where}.depth")
        if depth > self.height + SAME_DEPTH:
            raise InputError(
                f"{depth:g} m is below the column's base, at {self.height:g} m",
                "Correct the depth, or add layers down to the sensor.",
                where=f"{where}.depth",
            )
