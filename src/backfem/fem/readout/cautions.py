"""What an engineer should hear of any works in the ground."""

from collections.abc import Iterator

import numpy as np

from backfem.core.diagnostics import Diagnostic
from backfem.fem.construction.works import Works
from backfem.fem.readout import uplift
from backfem.fem.readout.frames import Solved
from backfem.fem.readout.hardening import too_stiff
from backfem.fem.schema.strata import Stratum
from backfem.fem.schema.timeline import Timed

_MOST_SUCTION = 100.0  # kPa, at which water cavitates


def cautions(works: Works, solved: Solved) -> Iterator[str]:
    for stratum in works.strata:
        yield from stratum.cautions()
        if stratum.drainage == "undrained" or stratum.flows(works.time.consolidation):
            yield from _undrained_strength(stratum, works.time.consolidation)
    yield from _time(works.time, any(each.drains for each in works.strata))
    for number, name in enumerate(each.drawn.name for each in works.supports):
        if not any(number in loads.supports for loads in works.loads):
            words = f'"{name}" carries nothing, as no stage has it in `install`.'
            yield Diagnostic("idle-support", words, about=name)
    acting = {number for row in works.time.acting() for number in row}
    for name in (each.name for n, each in enumerate(works.time.loads) if n not in acting):
        words = f'"{name}" never acts. Put it in a stage\'s `apply`, or say existing = true.'
        yield Diagnostic("idle-load", words, about=name)
    yield from uplift.cautions(works)
    if solved and any(each.law == "small-strain" for each in works.strata):
        yield from too_stiff(works, *solved[-1])
    yield from _slack(works, solved)
    yield from _suction(works, solved)


def _undrained_strength(stratum: Stratum, consolidates: bool) -> Iterator[Diagnostic]:
    name, soil = stratum.name, stratum.constants
    if stratum.linear or stratum.has_su:
        return
    if getattr(soil, "dilation", 0) and not consolidates:
        words = (
            f'"{name}" is undrained and dilates, so its strength has no limit. Remove `dilation`.'
        )
        yield Diagnostic("undrained-dilation", words, about=name)
    if stratum.law in ("mohr-coulomb", "small-strain"):
        yield Diagnostic(
            "undrained-strength",
            f'The law of "{name}" builds up no pore pressure in shear, so while it is undrained it '
            'is stronger than soft clay. For such clay give `su` with drainage = "undrained", or '
            'use law = "hardening-soil".',
            "note" if consolidates else "doubt",
            about=name,
        )


def _time(time: Timed, drains: bool) -> Iterator[Diagnostic]:
    if not time.consolidation:
        if drains or time.meant_to_consolidate:
            words = "Time and drainage have no effect without `consolidation = true` in [model]."
            yield Diagnostic("no-consolidation", words)
        return
    for stage, days in zip(time.stages, time.calendar()[1], strict=True):
        if not days and stage.days is None:
            words = (
                f'Stage "{stage.name}" takes no time, so no water drains in it. Give its `days` (0'
                " if that is meant), or a `start_date` in [model] and a `date` in each stage."
            )
            yield Diagnostic("instant-stage", words, about=stage.name)
            return


def _slack(works: Works, solved: Solved) -> Iterator[Diagnostic]:
    for number, support in enumerate(works.supports):
        states = [(phase, state.materials.get(number)) for phase, state in solved]
        slack = [p for p, m in states if m and m.stress.item() == 0 and m.memory.item() < -0.1]
        if slack:
            name, stage = support.drawn.name, works.loads[slack[0].row].name
            words = f'"{name}" goes slack in stage "{stage}", and carries nothing there.'
            yield Diagnostic("slack-support", words, "note", about=name)


def _suction(works: Works, solved: Solved) -> Iterator[Diagnostic]:
    soil = works.ground.mesh.soil
    for phase, state in solved:
        cells = np.flatnonzero(works.ground.standing[phase.row])
        nodal = works.steady(phase, cells) + works.excess(phase, state, cells)
        if (pressure := soil.centre(nodal)).min() < -_MOST_SUCTION:
            name = works.strata[works.ground.material[cells[pressure.argmin()]]].name
            yield Diagnostic(
                "suction",
                f'In stage "{works.loads[phase.row].name}" the pore pressure in "{name}" falls to'
                f" {pressure.min():.0f} kPa. Water may cavitate, or cracks let air in, and the soil"
                " is then weaker than the model's.",
                about=name,
            )
            return
