"""Refuses an excavation that cannot be built, with the cause and the mend."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from backfem.core.data.observations import Sensor
from backfem.core.errors import InputError
from backfem.core.protocols.kinds import Setup
from backfem.core.settings import position, require_unique
from backfem.fem.schema.checks import (
    check_drainage,
    check_known,
    check_seepage,
    check_sensor,
    check_works,
)
from backfem.fem.schema.strata import IN_GROUND
from backfem.models.excavation.conflicts import ROUNDING, conflicts
from backfem.models.excavation.site import SURCHARGES, Anchor, Berm, Load, Place, Site


def check_sequence(site: Site) -> None:
    """Names, and the order of work. No unknown can change these."""
    require_unique((each.name for each in site.strata), "layers, seals or fills")
    check_works(site, site.walls)
    require_unique((each.name for each in (*site.members, *site.berms)), "supports or berms")
    for error in (*_sides(site), *_soils(site), *_stages(site)):
        raise error
    dated = [(stage.date, stage) for stage in site.stages if stage.date]
    for (before, earlier), (date, stage) in pairwise(dated):
        if date < before:
            cause = f'{date} is before {before}, the date of "{earlier.name}"'
            raise InputError(cause, "List the stages in order.", where=stage.key("date"))
    check_drainage((*site.layers, *site.seals), site)
    # A fill with no permeability drains freely. One that has it needs others to be compared with.
    fills = (each for each in site.fills if each.permeability and site.water_table is not None)
    check_seepage((*site.layers, *site.seals, *fills), site.consolidation)
    site.moments()


def check_values(site: Site) -> None:
    """Sizes and stresses. These are checked again at every trial of the unknowns."""
    for error in conflicts(site):
        raise error
    worst = site.worst_at_rest()
    for number, stratum in enumerate(site.strata):
        stratum.check_start(worst.get(number, ()))


def check_setup(site: Site, setup: Setup) -> None:
    """The sensors and the unknowns."""
    check_known(setup.unknowns, site)
    for slab in (each for each in site.slabs if each.bears):
        levels = {f"{slab.name}.depth"} | {
            f"{stage.name}.{key}"
            for stage in site.stages
            for key in ("dig_to", "fill_to")
            if getattr(stage, key) == slab.depth
        }
        for name in sorted(levels.intersection(setup.unknowns)):
            cause = f'"{slab.name}" bears on the floor at {slab.depth:g} m, so neither can move'
            raise InputError(cause, "Remove it from [parameters].", where=f'parameters."{name}"')
    check_drainage((*site.layers, *site.seals), site)
    for sensor in setup.sensors:
        _check_sensor(site, sensor)


def _sides(site: Site) -> Iterator[InputError]:
    if site.opposite_wall and site.axisymmetric:
        yield InputError("a shaft has one wall", "Remove it.", where="model.opposite_wall")
    if len({berm.side for berm in site.berms}) < len(site.berms):
        yield InputError("two berms lie against one wall", "Keep one.", where="model.berms")
    sided: tuple[Anchor | Berm | Load, ...] = (*site.anchors, *site.berms, *site.loads)
    keys = [each.key("side") for each in sided if each.wall]
    keys += [e.key(SURCHARGES[1]) for e in site.stages if e.opposite_surcharge is not None]
    for key in () if site.opposite_wall else keys:
        yield _no_opposite_wall(key)


def _no_opposite_wall(where: str) -> InputError:
    mend = "Add [model.opposite_wall], to make the pit whole."
    return InputError("the model is half of a pit, and has one side", mend, where=where)


def _soils(site: Site) -> Iterator[InputError]:
    for each in (*site.seals, *site.fills):
        stray = [key for key in ("interface", "k0", "drains") if getattr(each, key)]
        stray += ["drainage"] if each in site.fills and each.drainage == "undrained" else []
        for key in stray:
            mend = "Remove it. Fills are drained, and the layers set the contact and K0."
            yield InputError("this has no effect here", mend, where=each.key(key))
    aquifers = {layer.name for layer in site.layers if layer.head is not None}
    where = "model.layers"
    for stage in site.stages:
        for key in ("heads", "wells"):
            for name in getattr(stage, key) or ():
                layer = site.layers[
                    position(name, (e.name for e in site.layers), "layer", stage.key(key))
                ]
                if not layer.seeps(site.consolidation):
                    yield InputError(
                        f'"{name}" passes no water', "Name an aquifer.", where=stage.key(key)
                    )
        aquifers |= set(stage.heads)
    watered = [e for e in site.stages if e.wells or (e.pit_water, e.water_table) != (None, None)]
    if site.water_table is None and (aquifers or watered or site.recharge_distance):
        key = "pit_water" if watered and watered[0].pit_water is not None else ""
        where = watered[0].key(key) if watered else "model"
        yield InputError("the ground has no water", "Add `water_table` to [model].", where=where)
    for upper, lower in pairwise(site.layers):
        if {upper.name, lower.name} <= aquifers:
            cause = f'"{upper.name}" and "{lower.name}" touch, and each has a head of its own'
            yield InputError(
                cause, "Give one of them the head, or put a layer between.", where=where
            )


def _stages(site: Site) -> Iterator[InputError]:
    for stage in site.stages:
        for name in stage.remove:
            known = (each.name for each in (*site.members, *site.berms))
            position(name, known, "strut, slab, anchor or berm", stage.key("remove"))
        if (stage.fill is None) != (stage.fill_to is None) or (
            stage.fill and stage.dig_to is not None
        ):
            mend = "Give both `fill` and `fill_to`, in a stage that does not dig."
            yield InputError("the backfill is not clear", mend, where=stage.key("fill"))
        if stage.fill:
            position(stage.fill, (each.name for each in site.fills), "fill", stage.key("fill"))
        for key in SURCHARGES:
            edges = getattr(stage, f"{key}_from"), getattr(stage, f"{key}_to")
            if getattr(stage, key) is None and edges != (None, None):
                yield InputError(
                    "a strip is given without its load", "Add it.", where=stage.key(key)
                )


def _check_sensor(site: Site, sensor: Sensor) -> None:
    where, place = f'observations["{sensor.name}"]', sensor.place or Place()
    if place.wall and not site.opposite_wall:
        raise _no_opposite_wall(f"{where}.side")
    sideless = sensor.quantity in IN_GROUND or bool(place.slab)
    check_sensor(site, sensor, ["side"] * sideless)
    if sensor.quantity in IN_GROUND or sensor.labels:
        return
    top = 0.0 - float(site.height(site.x(place.wall, 0.0)))
    toe = [*site.walls.values()][place.wall].depth
    low, high, places = {
        "wall_deflection": (top, site.boundaries[-1], "depths below the surface, down to the base"),
        "settlement": (0, site.rooms["settlement"], "distances behind the wall, to the boundary"),
        "heave": (0, site.rooms["heave"], "distances in front of the wall"),
    }.get(
        "heave" if place.slab else sensor.quantity,
        (top, toe, "depths below the surface, down to the toe"),
    )
    outside = sensor.at[~((sensor.at >= low) & (sensor.at <= high + ROUNDING))]
    if np.size(outside):
        cause = f"the place {outside[0]:g} m is outside the model"
        raise InputError(cause, f"Give {places}: from {low:g} to {high:g} m.", where=where)
