"""The compiled steps of the laws that are themselves kept free of numba."""

from backfem.core.types import Array
from backfem.fem.laws.compiled import law_step


@law_step
def hooke(
    shape: Array,
    modulus: Array,
    before: Array,
    held: Array,
    strain: Array,
    stress: Array,
    memory: Array,
    tangent: Array,
) -> None:
    points, components = strain.shape
    for point in range(points):
        for i in range(components):
            change = 0.0
            for j in range(components):
                change += shape[i * components + j] * strain[point, j]
            stress[point, i] = before[point, i] + modulus[point, 0] * change


@law_step
def spring(
    constants: Array,
    local: Array,
    before: Array,
    held: Array,
    strain: Array,
    stress: Array,
    memory: Array,
    tangent: Array,
) -> None:
    rate, least, most = constants[0], constants[1], constants[2]
    for point in range(len(strain)):
        force = held[point, 0] + rate * strain[point, 0]
        memory[point, 0] = force = most if force > most else force
        stress[point, 0] = 0.0 if force < least else force
        tangent[point, 0, 0] = rate if least <= force < most else 0.0


@law_step
def slide(
    constants: Array,
    cohesion: Array,
    before: Array,
    held: Array,
    strain: Array,
    stress: Array,
    memory: Array,
    tangent: Array,
) -> None:
    normal_stiffness, shear_stiffness, slope = constants[0], constants[1], constants[2]
    for point in range(len(strain)):
        memory[point, 0] = pressed = held[point, 0] + normal_stiffness * strain[point, 0]
        shear = before[point, 1] + shear_stiffness * strain[point, 1]
        strength = cohesion[point, 0] - slope * pressed
        for i in range(2):
            stress[point, i] = tangent[point, i, 0] = tangent[point, i, 1] = 0.0
        if not pressed > 0:
            stress[point, 0], tangent[point, 0, 0] = pressed, normal_stiffness
        if abs(shear) <= strength or not shear:
            stress[point, 1], tangent[point, 1, 1] = shear, shear_stiffness
        elif strength > 0:
            sign = 1.0 if shear > 0 else -1.0
            stress[point, 1] = sign * strength
            tangent[point, 1, 0] = -sign * slope * normal_stiffness
