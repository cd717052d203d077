"""The column's steady response to a unit input motion, at many frequencies at once.

The layers are cut into slices at the sensors. Each slice is condensed to its two faces, which
leaves a tridiagonal system in the faces' motion relative to the input. It is eliminated from the
surface down. Unlike a product of transfer matrices, that cannot overflow in deep, damped soil.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backfem.core.errors import ModelFailure
from backfem.core.types import Array
from backfem.models.ground.column.elements import slice_stiffness
from backfem.models.ground.column.settings import SAME_DEPTH
from backfem.models.ground.column.strata import Strata
from backfem.models.ground.damping import Damping, Factor, Spectrum, damping_factors


@dataclass(frozen=True)
class Slice:
    """Part of a layer, between the face of the same number and the next.

    `even` and `odd` are its dynamic stiffness (kN/m³), and `inertia` is ρω²h. `drive` is the share
    of the input motion that loads it: 1, unless mass-proportional damping holds it to the input.
    """

    layer: int
    thickness: float
    modulus: Factor
    inertia: Spectrum
    even: Spectrum
    odd: Spectrum
    drive: Factor


class Waves:
    """The solved column, with a face at each of `depths`. `faces` holds their numbers."""

    def __init__(self, strata: Strata, depths: Array, omega: Spectrum, outcrop: bool) -> None:
        self.strata = strata
        self.depths = _face_depths(strata.edges, depths)
        self.faces: list[int] = np.searchsorted(self.depths, depths - SAME_DEPTH).tolist()
        self.damping: list[Damping] = [
            damping_factors(ratio, strata.settings.rayleigh, omega) for ratio in strata.damping
        ]
        self.slices = self._slices(omega * omega)
        rock = strata.settings.bedrock
        # Waves that go down into a half-space never return, so it acts as a dashpot.
        self.dashpot = 1j * rock.density * rock.vs * omega if rock and outcrop else None
        self._solve()

    def motion(self, face: int) -> Spectrum:
        """The absolute motion of a face."""
        return 1 + self.relative[face]

    def strain(self, face: int) -> Spectrum:
        """The shear strain just above a face, for a unit input displacement."""
        if face == 0:
            return np.zeros_like(self.relative[0])
        part, (even, odd) = self.slices[face - 1], self.shapes[face - 1]
        return (part.even * even - part.odd * odd) / part.modulus

    @cached_property
    def shapes(self) -> list[tuple[Spectrum, Spectrum]]:
        """The amplitudes that each slice's even and odd stiffness act on."""
        ends = zip(self.slices, self.relative, self.relative[1:], strict=False)
        return [(0.5 * (top + low) + part.drive, 0.5 * (top - low)) for part, top, low in ends]

    def flexibility(self, face: int) -> list[Spectrum]:
        """The motion of every face under a unit force at this one, and so the converse too."""
        motions = list(self._own_flexibility)
        for above in reversed(range(face)):
            motions[above] = self._follows[above] * motions[above + 1]
        carried: Factor = 1.0
        for below in range(face + 1, len(motions)):
            carried = carried * self._follows[below - 1]
            motions[below] = carried * motions[below]
        return motions

    @cached_property
    def _own_flexibility(self) -> list[Spectrum]:
        """The motion of each face under a unit force on itself."""
        motions = [self._yields[-1]]
        for yields, follows in zip(self._yields[-2::-1], self._follows[::-1], strict=True):
            motions.append(yields + follows * follows * motions[-1])
        return motions[::-1]

    def _slices(self, omega_squared: Spectrum) -> list[Slice]:
        tops = self.depths[:-1]
        layers = np.searchsorted(self.strata.edges, tops, side="right") - 1
        slices = []
        for layer, thickness in zip(
            layers.tolist(), (self.depths[1:] - tops).tolist(), strict=True
        ):
            damping = self.damping[layer]
            modulus = self.strata.modulus[layer] * damping.stiffness
            inertia = self.strata.density[layer] * thickness * damping.mass * omega_squared
            even, odd = slice_stiffness(inertia * (thickness / modulus))
            even *= modulus / thickness
            odd *= modulus / thickness
            slices.append(Slice(layer, thickness, modulus, inertia, even, odd, 1 / damping.mass))
        return slices

    def _solve(self) -> None:
        """Eliminate the faces downwards, then substitute upwards.

        With the face below it held, a face `_yields` so much to a unit force, and moves by `held`
        under the loads. It `_follows` a unit motion of the face below by so much.
        """
        self._yields: list[Spectrum] = []
        self._follows: list[Spectrum] = []
        held: list[Spectrum] = []
        stiffness_above = load_above = still = np.zeros_like(self.slices[0].even)
        for part in self.slices:
            direct = 0.5 * (part.even + part.odd)
            yields = np.reciprocal(direct + stiffness_above)
            follows = (direct - part.even) * yields
            load = part.even * -part.drive
            on_top = load_above + load
            stiffness_above = (part.even * part.odd + direct * stiffness_above) * yields
            load_above = load + follows * on_top
            self._yields.append(yields)
            self._follows.append(follows)
            held.append(yields * on_top)
        base = still if self.dashpot is None else np.reciprocal(stiffness_above + self.dashpot)
        self._yields.append(base)
        motions: list[Spectrum] = [base * load_above]
        for motion, share in zip(held[::-1], self._follows[::-1], strict=True):
            motions.append(motion + share * motions[-1])
        self.relative: list[Spectrum] = motions[::-1]


def _face_depths(edges: Array, depths: Array) -> Array:
    faces = edges.tolist()
    for depth in depths.tolist():
        if depth > edges[-1] + SAME_DEPTH:
            raise ModelFailure(f"the column's base is above the sensor at {depth:g} m")
        if all(abs(depth - face) > SAME_DEPTH for face in faces):
            faces.append(depth)
    return np.array(sorted(faces))
