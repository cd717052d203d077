"""What every model of shaken ground asks of its input, and where linear ground misleads."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated

import numpy as np

from backfem.core.data.observations import Excitation
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import InputError
from backfem.core.protocols.kinds import Setup
from backfem.core.settings import Positive, Unit
from backfem.core.types import Array

Density = Annotated[Positive, Unit("t/m3")]
Modulus = Annotated[Positive, Unit("kPa")]
Velocity = Annotated[Positive, Unit("m/s")]

_LINEAR_STRAIN = 1e-3
_USUAL_VS = (20.0, 5000.0)
_USUAL_DENSITY = (0.5, 4.0)
_OPENING_SAMPLES = 10
_QUIET_SHARE = 0.2


def check_input(excitation: Excitation | None, has_bedrock: bool, what: str) -> Excitation:
    """The input, if it can drive `what`, such as "a soil column"."""
    if excitation is None:
        mend = "Add an [input] table that names the record of the motion at its base."
        raise InputError(f"{what} needs an input record", mend, where="input")
    if excitation.quantity != "acceleration":
        mend = 'Give a record of "acceleration".'
        raise InputError(f"a force cannot drive {what}", mend, where="input.quantity")
    if len(excitation.samples) < 2:
        raise InputError("one sample is not a record", "Check the file.", where="input.file")
    if excitation.motion == "outcrop" and not has_bedrock:
        mend = 'Add [model.bedrock] with vs and density, or use "within" for a borehole record.'
        raise InputError("an outcrop motion needs bedrock", mend, where="input.motion")
    if excitation.motion is None and has_bedrock:
        raise InputError(
            "with bedrock, the response depends on where the input was recorded",
            'Add motion = "within" for a borehole at the base, or "outcrop" for exposed rock.',
            where="input.motion",
        )
    return excitation


def check_unknowns(
    setup: Setup, own_damping: bool, has_bedrock: bool, idle: Mapping[str, str]
) -> None:
    """Refuse unknowns that no reading could depend on. `idle` has the model's own, with causes."""
    within = setup.excitation is not None and setup.excitation.motion != "outcrop"
    causes = dict(idle)
    if own_damping:
        causes["damping"] = "every soil has its own damping, so this one has no effect"
    if has_bedrock and within:
        cause = 'the bedrock has no effect when the input motion is "within"'
        causes |= {name: cause for name in setup.unknowns if name.startswith("bedrock.")}
    refuse_idle(setup, causes)


def refuse_idle(setup: Setup, causes: Mapping[str, str]) -> None:
    for name in setup.unknowns:
        if cause := causes.get(name):
            raise InputError(cause, "Remove it from [parameters].", where=f'parameters."{name}"')


def large_strain(peak: float, place: str) -> Iterator[str]:
    if peak > _LINEAR_STRAIN:
        yield Diagnostic(
            "large-strain",
            f"The shear strain reaches {100 * peak:.2g} % in {place}. Above about "
            f"{100 * _LINEAR_STRAIN:g} % soil is far from linear: stiffness and damping that fit "
            "this record are averages for this shaking, and the small-strain velocities are "
            "higher.",
        )


def unusual_soil(materials: Iterable[tuple[str, float, float]]) -> Iterator[str]:
    """Name the first (label, vs, density) that suggests a slip of units."""
    for label, vs, density in materials:
        if not (
            _USUAL_VS[0] <= vs <= _USUAL_VS[1] and _USUAL_DENSITY[0] <= density <= _USUAL_DENSITY[1]
        ):
            yield Diagnostic(
                "unusual-soil",
                f"{label} has a shear-wave velocity of {vs:.4g} m/s and a density of {density:.4g} "
                "t/m3, which is unlike soil or rock. Check the units: m/s, kPa and t/m3.",
            )
            return


def late_start(acceleration: Array) -> Iterator[str]:
    size = np.abs(acceleration)
    if size[:_OPENING_SAMPLES].max() > _QUIET_SHARE * size.max():
        yield Diagnostic(
            "late-start",
            "The input record does not start quietly, but the ground is taken to start at rest. "
            "Make sure that the [signal] window leaves out the first natural periods.",
        )
