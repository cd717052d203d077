"""What an engineer should hear before relying on an excavation's numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from backfem.core.data.observations import Sensor
from backfem.core.diagnostics import Diagnostic
from backfem.fem.readout.frames import Solved
from backfem.models.excavation.pit import Pit
from backfem.models.excavation.site import Site
from backfem.models.excavation.water import pit_water

_LEAST_GROUND = 2.0  # wall depths behind the wall
_MOST_DEFLECTION = 0.02  # of the pit's depth
_MOST_DRAWDOWN = 1.0  # m of head that may depend on the far boundary
_ON_THE_FLOOR = 0.5  # m
_MOST_HEAVE = 0.25  # of the largest settlement


def cautions(pit: Pit, solved: Solved, sensors: Sequence[Sensor]) -> Iterator[str]:
    """`solved` has the end of each stage that stands."""
    yield from _layout(pit.site)
    yield from _loads(pit.site)
    if pit.wet:
        yield from _seepage(pit)
        yield from _drawdown(pit)
    yield from _deflection(pit, solved)
    if any(sensor.quantity == "settlement" for sensor in sensors):
        yield from _heave(pit, solved)


def _layout(site: Site) -> Iterator[str]:
    behind, toe = site.extent - site.half_width, max(each.depth for each in site.walls.values())
    if behind < _LEAST_GROUND * toe:
        yield Diagnostic(
            "near-boundary",
            f"The far boundary is only {behind:g} m behind a wall {toe:g} m deep, and"
            " will affect the movements. Increase `extent`.",
        )
    before = zip(site.stages, [0.0, *site.floors], strict=False)
    floors = {name: floor for stage, floor in before for name in stage.install}
    for support in site.members:
        if support.depth > floors.get(support.name, np.inf) + 0.5:
            yield Diagnostic(
                "early-support",
                f'"{support.name}" is installed at {support.depth:g} m when the pit is only'
                f" {floors[support.name]:g} m deep, since a stage installs before it digs. If it"
                " really goes in later, the model makes the wall move too little.",
                about=support.name,
            )
    for slab in (each for each in site.slabs if not each.bears and each.name in floors):
        if abs(slab.depth - max(site.floors)) <= _ON_THE_FLOOR:
            yield Diagnostic(
                "clear-slab",
                f'"{slab.name}" is at the deepest floor, yet spans clear of the soil, and no water'
                " lifts it. If it is cast on the floor, give it bears = true and that depth.",
                "note",
                about=slab.name,
            )


def _loads(site: Site) -> Iterator[str]:
    for stage, rows in zip(site.stages, pairwise(site.strips()), strict=True):
        before, after = ({e.wall: e for e in row if e.key.endswith("surcharge")} for row in rows)
        for old, new in ((each, after[wall]) for wall, each in before.items()):
            edges = [(e.near or 0.0, e.far or site.extent - site.half_width) for e in (old, new)]
            if old.pressure and new.pressure and edges[0] != edges[1]:
                yield Diagnostic(
                    "replaced-surcharge",
                    f'The surcharge of stage "{stage.name}" takes away the {old.pressure:g} kPa '
                    f"that lay from {edges[0][0]:g} to {edges[0][1]:g} m behind the wall. If both "
                    "are meant to act, give each a name in [[model.loads]].",
                    about=stage.name,
                )


def _seepage(pit: Pit) -> Iterator[str]:
    wet = [pit.site.layers[number] for number in np.unique(pit.row_layers[pit.table :])]
    drained = [each for each in (*wet, *pit.site.seals) if each.seeps(pit.site.consolidation)]
    flows = any(each.water != each.table or each.wells or each.heads for each in pit.levels)
    flows |= any(each.head is not None for each in wet)
    if flows and len(drained) > 1 and not drained[0].permeability:
        yield Diagnostic(
            "equal-permeability",
            "Seepage takes all drained layers as equally permeable. A tighter layer under the pit"
            " would hold more pressure beneath it. Give each a `permeability`.",
        )


def _drawdown(pit: Pit) -> Iterator[str]:
    """In the stage that pumps deepest, close the far boundary and see what changes."""
    depths = [max([pit.mesh.z[each.water], *each.wells.values()]) for each in pit.levels]
    flow = pit.seepage(int(np.argmax(depths)))
    if pit.site.recharge_distance or not flow.row:
        return
    pores, closed = (
        pit_water(flow).pores,
        pit_water(replace(flow, recharge=np.inf, first=flow.far)).pores,
    )
    behind = ~pit.mesh.in_pit & ~np.array(flow.sealed)[pit.ground.material]
    if (change := np.abs(pores - closed)[behind].max(initial=0.0)) > _MOST_DRAWDOWN:
        yield Diagnostic(
            "drawdown-extent",
            f'In stage "{pit.levels[flow.row].name}" water comes in through the far boundary. '
            f"Without it the head behind the wall would be up to {change:.2g} m lower, so the "
            "drawdown and its settlement depend on `extent`. Give the `recharge_distance` that a "
            "pumping test shows.",
        )


def _deflection(pit: Pit, solved: Solved) -> Iterator[str]:
    depth = max(pit.site.floors)
    for phase, state in solved:
        moved = max(np.abs(state.displacement[wall.dofs[:, 0]]).max() for wall in pit.mesh.walls)
        if depth and moved > _MOST_DEFLECTION * depth:
            yield Diagnostic(
                "large-movement",
                f'In stage "{pit.site.stages[phase.stage].name}" the wall has moved {moved:.2g} m,'
                f" {100 * moved / depth:.2g} % of the pit's final depth. Ground that moves so far"
                " is often near failure, and the model assumes small displacements.",
            )
            return


def _heave(pit: Pit, solved: Solved) -> Iterator[str]:
    mesh = pit.mesh
    surface = mesh.ties[2 * mesh.along(0, slice(mesh.pit.stop, None)) + 1]
    rise = solved[-1][1].displacement[surface] if solved else np.zeros(1)
    simple = not any(layer.constants.stiffer_unloading for layer in pit.site.layers)
    elastic = all(layer.linear for layer in pit.site.layers)
    if elastic or (simple and rise.max() > max(-_MOST_HEAVE * rise.min(), 1e-4)):
        yield Diagnostic(
            "heaving-ground",
            "Soil that is as soft in unloading as in loading heaves behind the wall, where real"
            " ground settles. Fitting it to settlements biases the moduli, and its settlements"
            ' are no forecast. Use law = "hardening-soil", with an `interface`.',
        )
