"""Refuses works whose names, order or drainage make no sense. No unknown can change these."""

from collections.abc import Mapping, Sequence

from backfem.core.data.observations import Sensor
from backfem.core.errors import InputError
from backfem.core.settings import position, require_unique
from backfem.fem.schema.strata import Stratum
from backfem.fem.schema.structures import ON_WALLS, Built, Deck, OnFace, Plate, Prop
from backfem.fem.schema.timeline import Timed


def check_works(works: Built, walls: Mapping[str, Plate]) -> None:
    require_unique((each.name for each in works.stages), "stages")
    require_unique((each.name for each in works.members), "struts or anchors")
    require_unique((each.name for each in works.loads), "loads")
    require_unique([*walls, *(each.name for each in works.bearing)], "walls or slabs")
    _check_supports(works, walls)
    _check_loads(works)
    for name, plate in walls.items():
        require_unique((each.name for each in plate.segments), "segments of a wall")
        if plate.hoop_stiffness is not None and not works.axisymmetric:
            mend = 'Remove it, or set geometry = "axisymmetric".'
            raise InputError(f'"{name}" is straight, and has no `hoop_stiffness`', mend)
    for deck in (each for each in works.members if isinstance(each, Deck)):
        if works.axisymmetric and not (deck.span or deck.bears) and (deck.EI or deck.weight):
            mend = "Give the `span` of the ring that the wall carries, or bears = true."
            raise InputError("a suspended round slab is not modelled", mend, where=deck.key())


def check_sensor(works: Built, sensor: Sensor, idle: Sequence[str]) -> None:
    """The names that it gives. `idle` are the model's own keys that it has no use for."""
    where, place = f'observations["{sensor.name}"]', sensor.place or OnFace()
    idle = [*idle, *["face"] * (sensor.quantity not in ("earth_pressure", "water_pressure"))]
    idle += ["slab"] * (sensor.quantity not in ON_WALLS)
    for key in sorted(place.model_fields_set.intersection(idle)):
        raise InputError("this quantity has none", "Remove it.", where=f"{where}.{key}")
    if place.slab:
        position(place.slab, (e.name for e in works.bearing), "slab that bears", f"{where}.slab")
    kind = sensor.quantity.removesuffix("_force")
    for label in sensor.labels:
        names = (each.name for each in works.members if isinstance(each, Prop) == (kind == "strut"))
        position(label, names, kind, where)


def check_known(unknowns: Sequence[str], time: Timed) -> None:
    idle = {f"{stage.name}.days": "this sets the time steps" for stage in time.stages}
    for name, cause in (idle | {"refinement": "this sets the mesh"}).items():
        if name in unknowns:
            cause += ", and is no property of the ground"
            raise InputError(cause, "Remove it from [parameters].", where=f'parameters."{name}"')


def check_drainage(strata: Sequence[Stratum], time: Timed) -> None:
    """Refuse soil of which it is not clear how it drains."""
    stages = [stage.name for stage in time.stages]
    for each in strata:
        cause, mend = "", ""
        if each.total_stress and each.permeability:
            cause = "no water flows in a soil with `su`"
            mend = 'Remove it, or add drainage = "undrained" to work in effective stress.'
        elif time.consolidation and not (each.permeability or each.drainage or each.total_stress):
            cause = "consolidation needs it"
            mend = 'Give it in m/s, or say drainage = "drained" or "undrained".'
        elif each.drains and not (each.permeability and each.drainage != "drained"):
            cause, mend = "drains need soil that consolidates", "Give it, with no `drainage`."
        if cause:
            raise InputError(cause, mend, where=each.key("permeability"))
        if each.drains and each.drains.from_stage:
            position(each.drains.from_stage, stages, "stage", each.key("drains.from_stage"))
    if time.consolidation and not any(each.flows(True) for each in strata):
        mend = "Give the clay a `permeability`."
        raise InputError("no soil consolidates", mend, where="model.consolidation")
    if time.consolidation and time.dates and not time.calendar()[0]:
        cause = "there are dates of readings, but the stages have none"
        raise InputError(cause, "Give the day on which the works began.", where="model.start_date")


def check_seepage(strata: Sequence[Stratum], consolidation: bool) -> None:
    seeping = [each for each in strata if each.seeps(consolidation)]
    for each in seeping:
        if not each.permeability and any(other.permeability for other in seeping):
            cause = "another soil has a permeability, but not this"
            mend = "Give it for every drained layer, or for none."
            raise InputError(cause, mend, where=each.key("permeability"))


def _check_supports(works: Built, walls: Mapping[str, Plate]) -> None:
    names, used, standing = [each.name for each in works.members], set[str](), set[str]()
    for stage in works.stages:
        for name in (str(each) for each in stage.remove if each in names):
            if name not in standing:
                cause = f'"{name}" is not in place when this stage begins'
                mend = "Install it in an earlier stage, and remove it once."
                raise InputError(cause, mend, where=stage.key("remove"))
            standing.remove(name)
        for name in stage.install:
            position(name, names, "strut, slab or anchor", where := stage.key("install"))
            if name in used:
                mend = "Install it once. One that is put back needs a name of its own."
                raise InputError(f'"{name}" is installed twice', mend, where=where)
            used.add(name)
            standing.add(name)
        props = [e.name for e in works.members if isinstance(e, Prop) and e.name in standing]
        for name in stage.temperature:
            position(name, props, "standing strut or slab", stage.key("temperature"))
        tight = [e.name for e in works.bearing if e.watertight and e.name in standing]
        for name in stage.seal:
            position(name, tight, "standing, watertight slab that bears", stage.key("seal"))
        for name in stage.wall_stiffness:
            position(name, walls, "wall", stage.key("wall_stiffness"))


def _check_loads(works: Built) -> None:
    acting = {each.name for each in works.loads if each.existing}
    for stage in works.stages:
        for key, state in (("apply", "acts already"), ("lift", "does not act")):
            for name in getattr(stage, key):
                position(name, (each.name for each in works.loads), "load", where := stage.key(key))
                if (name in acting) == (key == "apply"):
                    raise InputError(f'"{name}" {state}', "Take it out of this stage.", where=where)
                acting ^= {name}
