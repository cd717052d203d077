"""Small-strain stiffness, from elastic strings that work beside the soil until they are taut.

A point's memory is two numbers of its law's own, and then the xx, yy, zz and xy of each string. So
each component of all strings fills the lanes but for the first two, which have no stiffness.
"""

import numpy as np

from backfem.core.compiling import part
from backfem.core.types import Array
from backfem.fem.native.lanes import LANES, if_less, load, root, store, total

_STRINGS = LANES - 2
_DECAY = 0.385  # puts the secant modulus at 72 % of its first value at the threshold strain

MEMORY = 2 + 4 * _STRINGS
CONSTANTS = 2 * LANES + 1


def strings(ratio: float, threshold: float, lame: float) -> Array:
    """Their constants: each one's length and share of the stiffness, and `lame`, λ over G.

    The lengths are the shear strains at which Hardin and Drnevich's curve is halfway down each of
    its steps. `ratio` is the stiffness just after a reversal over that at large strains.
    """
    lost = (1 - 1 / ratio) * (np.arange(_STRINGS) + 0.5) / _STRINGS
    lengths = threshold / _DECAY * (1 / np.sqrt(1 - lost) - 1)
    return np.array([np.inf, np.inf, *lengths, 0, 0, *[(ratio - 1) / _STRINGS] * _STRINGS, lame])


@part
def pull(
    constants: Array,
    shear: float,
    held: Array,
    strain: Array,
    change: Array,
    memory: Array,
    tangent: Array,
) -> None:
    """Fill in one point's elastic `change` of stress, its memory and its tangent.

    Each string adds its share of the strain until it is taut, and again after a reversal. Their
    strain is x, y, z, s, and a, b, c, s is Hooke's matrix times that, over G.
    """
    length, share, lame = load(constants, 0), load(constants, LANES), constants[2 * LANES]
    x0, y0 = load(held, 0), load(held, _STRINGS)
    z0, s0 = load(held, 2 * _STRINGS), load(held, 3 * _STRINGS)
    x, y, z, s = x0 + strain[0], y0 + strain[1], z0 + strain[2], s0 + strain[3]
    bulk = lame * (x + y + z)
    a, b, c = 2.0 * x + bulk, 2.0 * y + bulk, 2.0 * z + bulk
    square = a * x + b * y + c * z + s * s
    inverse = 1.0 / square
    kept = if_less(length * length, square, length * root(inverse), 1.0)
    lost = if_less(length * length, square, share * kept * inverse, 0.0)
    # Each of these overwrites the idle lanes of the one before.
    store(memory, 3 * _STRINGS, kept * s)
    store(memory, 2 * _STRINGS, kept * z)
    store(memory, _STRINGS, kept * y)
    store(memory, 0, kept * x)
    felt_x = strain[0] + total(share * (kept * x - x0))
    felt_y = strain[1] + total(share * (kept * y - y0))
    felt_z = strain[2] + total(share * (kept * z - z0))
    volume = lame * (felt_x + felt_y + felt_z)
    change[0], change[1] = shear * (2 * felt_x + volume), shear * (2 * felt_y + volume)
    change[2] = shear * (2 * felt_z + volume)
    change[3] = shear * (strain[3] + total(share * (kept * s - s0)))
    stiff = shear * (1 + total(share * kept))
    cross, own = stiff * lame, stiff * (lame + 2)
    la, lb, lc, ls = shear * lost * a, shear * lost * b, shear * lost * c, shear * lost * s
    tangent[0, 0], tangent[1, 1] = own - total(la * a), own - total(lb * b)
    tangent[2, 2], tangent[3, 3] = own - total(lc * c), stiff - total(ls * s)
    tangent[0, 1] = tangent[1, 0] = cross - total(la * b)
    tangent[0, 2] = tangent[2, 0] = cross - total(la * c)
    tangent[1, 2] = tangent[2, 1] = cross - total(lb * c)
    tangent[0, 3] = tangent[3, 0] = -total(ls * a)
    tangent[1, 3] = tangent[3, 1] = -total(ls * b)
    tangent[2, 3] = tangent[3, 2] = -total(ls * c)
