"""Works at the end of a stage, with each soil's law replaced by its strength alone.

With associated flow the limit depends neither on stiffness nor on the past. So soil gets a low
modulus, in proportion to its strength: walls and supports are then as good as rigid, all soil
yields at about one strain, and the limit comes in a few steps.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from backfem.core.types import Array
from backfem.fem.construction.works import Works
from backfem.fem.laws.contact import Slip, Spring
from backfem.fem.laws.elastic import Elastic, isotropic
from backfem.fem.laws.law import Law, Material
from backfem.fem.laws.mohr_coulomb import MohrCoulomb, Strength
from backfem.fem.meshing.continuum import node_dofs
from backfem.fem.meshing.ground import Block
from backfem.fem.safety.continuation import Weakening
from backfem.fem.staging import State

_RIGIDITY, _LEAST_STRENGTH = 10 / 3, 5.0  # the modulus over the strength, and kPa added to that
_CONTACT = 100.0  # kN/m³
_HOOKE = isotropic(0.3)
_DRAINS_IN_TIME = 1e-6  # m/s: tighter soil fails before its water can leave
_TO_FAILURE = np.diff(np.geomspace(1e-4, 0.2, 16), prepend=0.0)  # steps of shear strain


@dataclass(frozen=True)
class Resistance:
    """Mohr-Coulomb's strength at some points. Angles are in degrees.

    `dilation` is the soil's own. `modulus` and the angle of `flow` only serve the search.
    """

    cohesion: Array
    friction: float
    dilation: float
    tension: Array | float
    modulus: Array
    flow: float

    def law(self, level: float, flow: float) -> Law:
        angles = _reduced(self.friction, level), _reduced(self.flow, flow)
        strength = Strength(self.cohesion * math.exp(-level), *angles, self.tension, _HOOKE)
        return MohrCoulomb(Elastic(self.modulus, _HOOKE), strength)

    def davis(self, level: float) -> float:
        """Davis's share of the strength that serves when the soil dilates as it really does."""
        phi, psi = (math.radians(_reduced(each, level)) for each in (self.friction, self.dilation))
        return math.cos(phi) * math.cos(psi) / (1 - math.sin(phi) * math.sin(psi))


def resistances(works: Works, index: int, state: State) -> dict[int, Resistance]:
    """Those of the soils that can yield at the end of the phase `index`, by their part."""
    found = {}
    for number, block in works.standing(works.phases[index].row).items():
        stratum, material = works.strata[block.material], state.materials[number]
        depth = works.ground.depths(block)
        strength = None if block.faces else stratum.constants_at(block.positions).strength(depth)
        if not strength:
            continue
        cohesion, friction = np.broadcast_to(strength[0], depth.shape), strength[1]
        dilation, tension = (
            getattr(stratum.constants, key, 0.0) for key in ("dilation", "tensile_strength")
        )
        sine, cosine = math.sin(math.radians(friction)), math.cos(math.radians(friction))
        shear = np.abs(cohesion * cosine - sine * material.stress[:, :2].mean(axis=1))
        if _is_undrained(works, block):
            if friction:
                law = works.construction.parts[number].law
                shear = np.minimum(shear, _undrained_strength(law, material))
            phase = works.phases[index]
            water = works.steady(phase, block.cells) + works.excess(phase, state, block.cells)
            # The cut-off acts on total stress, as in a soil that is given by `su`.
            tension += np.maximum(water @ works.ground.mesh.soil.shapes.T, 0.0).ravel()
            cohesion, friction, dilation = shear, 0.0, 0.0
        modulus = _RIGIDITY * (shear + _LEAST_STRENGTH)
        found[number] = Resistance(cohesion, friction, dilation, tension, modulus, friction)
    return found


def weakening(works: Works, index: int, state: State, soils: Mapping[int, Resistance]) -> Weakening:
    """Pore pressure stays as it is, so the water's parts are left out."""
    construction, mesh = works.construction, works.ground.mesh
    stage, solid = construction.stages[index], works.first_block + len(works.ground.blocks)
    own = {k: construction.parts[k].law for k in stage.parts if k < solid}
    slips = {k: law for k, law in own.items() if isinstance(law, Slip)}

    def laws(level: float, flow: float) -> dict[int, Law]:
        weak = {k: each.law(level, flow) for k, each in soils.items()}
        for k, slip in slips.items():
            strength = slip.cohesion * math.exp(-level), _reduced(slip.friction, level)
            weak[k] = Slip(_CONTACT, _CONTACT, *strength)
        for k, toe in own.items():
            if isinstance(toe, Spring) and math.isfinite(toe.limit):
                weak[k] = replace(toe, limit=toe.limit * math.exp(-level))
        return own | weak

    materials, first = {k: state.materials[k] for k in own}, laws(0.0, 0.0)
    materials |= {k: first[k].start(materials[k].stress) for k in (*soils, *slips)}
    nodes = np.unique(mesh.soil.cells[works.ground.standing[works.phases[index].row]])
    free = construction.free(replace(stage, parts=tuple(own)))
    # A box may float out of ground that stands still.
    moving = [mesh.ties[node_dofs(nodes)], *(each.line.dofs[:, :2].ravel() for each in works.walls)]
    return Weakening(construction, free, np.unique(np.concatenate(moving)), materials, laws)


def _is_undrained(works: Works, block: Block) -> bool:
    stratum = works.strata[block.material]
    tight = stratum.flows(works.time.consolidation) and stratum.permeabilities[1] < _DRAINS_IN_TIME
    return tight or stratum.drainage == "undrained"


def _undrained_strength(law: Law, material: Material) -> Array:
    """The shear stress at which the soil's own law ends, if sheared on at a constant volume.

    Normally consolidated clay sheds effective stress on the way, and is weaker for it.
    """

    def circle(stress: Array) -> Array:
        return (stress[:, 0] - stress[:, 1]) / 2 + 1j * stress[:, 3]

    now = circle(material.stress)
    turn = np.exp(1j * np.angle(now))
    direction = np.column_stack([turn.real / 2, -turn.real / 2, 0 * turn.real, turn.imag])
    for step in _TO_FAILURE:
        material, _ = law.update(material, step * direction)
    return np.maximum(np.abs(circle(material.stress)), np.abs(now))


def _reduced(angle: float, level: float) -> float:
    return math.degrees(math.atan(math.tan(math.radians(angle)) * math.exp(-level)))
