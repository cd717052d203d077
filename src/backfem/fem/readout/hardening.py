"""Where `small-strain` soil is too stiff, because it hardens on a round cone.

The cone fits the strength in triaxial compression. Under any other stress, as in plane strain,
Mohr-Coulomb's surface is nearer, so the soil fails before its hyperbola has flattened.
"""

from collections.abc import Iterator

import numpy as np

from backfem.core.diagnostics import Diagnostic
from backfem.core.types import Array
from backfem.fem.construction.works import Phase, Works
from backfem.fem.readout.frames import extremes
from backfem.fem.staging import State

_MOST_EXCESS = 0.1
"""Of stiffness, on average over the work done. Pits beyond it moved 1.2 to 2.5 times as far in
`hardening-soil`, so the average shows where the fault is, and understates its size."""


def too_stiff(works: Works, phase: Phase, state: State) -> Iterator[Diagnostic]:
    """Each point counts by the work of the shear that it has taken on since the start."""
    excess, total = dict[str, float](), 1e-30
    for number, block in works.standing(phase.row).items():
        stratum, stress = works.strata[block.material], state.materials[number].stress
        if block.faces:
            continue
        change = stress - works.construction.parts[number].placed().stress
        change[:, :3] -= change[:, :3].mean(axis=1, keepdims=True)
        work = np.abs((change * block.elements.strains(state.displacement)).sum(axis=1))
        work *= block.elements.weights.ravel()
        total += work.sum()
        if stratum.law == "small-strain" and (strength := works.strength(block)) and strength[1]:
            own = work @ (stiffness_ratio(stress, *strength) - 1)
            excess[stratum.name] = excess.get(stratum.name, 0.0) + own
    if sum(excess.values()) / total > _MOST_EXCESS:
        name = max(excess, key=excess.__getitem__)
        yield Diagnostic(
            "stiff-near-failure",
            f'In stage "{works.loads[phase.row].name}" the soil that moves, most of all "{name}",'
            " is sheared towards failure, where `small-strain` is too stiff. With moduli from tests"
            " it can give half the movement, and fitted moduli come out low. Use"
            ' law = "hardening-soil".',
            "note",
            about=name,
        )


def stiffness_ratio(stress: Array, cohesion: Array | float, friction: float) -> Array:
    """The hyperbola's secant stiffness on the cone, over that on Mohr-Coulomb's own shape."""
    from backfem.fem.laws.small_strain import FAILURE_RATIO  # this brings in numba

    angle, mean = np.radians(friction), stress[:, :3].mean(axis=1)
    sine, (most, least) = np.sin(angle), extremes(stress)
    capacity = np.maximum(cohesion * np.cos(angle) - mean * sine, 1e-9)
    shear = np.sqrt(
        1.5 * ((stress[:, :3] - mean[:, None]) ** 2).sum(axis=1) + 3 * stress[:, 3] ** 2
    )
    on_cone = shear * (3 - sine) / 6
    on_surface = (most - least + (most + least - 2 * mean) * sine) / 2
    left = 1 - FAILURE_RATIO * np.minimum(np.array([on_cone, on_surface]) / capacity, 1.0)
    return left[0] / left[1]
