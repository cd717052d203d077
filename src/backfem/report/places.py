"""What kind of places and stages a sensor has."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from backfem.core.protocols.pictures import Panel, Section
from backfem.core.result import SPECTRUM, Result, SensorFit

AXIS_UNITS = {"depth": "m", "level": "m", "distance": "m", "x": "m", "y": "m", "time": "s"}


def is_record(fit: SensorFit) -> bool:
    return not fit.stages and fit.axes == ("time",)


def is_table(fit: SensorFit) -> bool:
    """Whether it is a plug-in model's plain table: neither staged nor a record."""
    return not fit.stages and not is_record(fit) and fit.axes != SPECTRUM


def stages_read(result: Result) -> int:
    """How many stages there are up to the last that any sensor read."""
    rows = (
        np.nonzero(np.isfinite(f.measured))[0] for f in result.observations.values() if f.stages
    )
    return max((int(each.max(initial=-1)) + 1 for each in rows), default=0)


def own_stages(result: Result, stages: Iterable[str]) -> list[str]:
    """Without those that were added only to stand for the day of a survey."""
    given = result.provenance.get("settings", {}).get("model", {}).get("stages")
    names = [e.get("name") for e in given if isinstance(e, dict)] if isinstance(given, list) else []
    return [stage for stage in stages if stage in names] or list(stages)


def ground_level(result: Result) -> float | None:
    return result.provenance.get("settings", {}).get("model", {}).get("ground_level")


def by_level(result: Result) -> Result:
    """For showing: where the case has a datum, with levels above it in place of depths."""
    if (ground := ground_level(result)) is None:
        return result
    fits = {
        name: replace(fit, axes=("level",), at=ground - fit.at) if fit.axes == ("depth",) else fit
        for name, fit in result.observations.items()
    }
    section = result.section and raised(result.section, ground)
    charts = tuple(
        replace(each, panels=tuple(_upright(panel, ground) for panel in each.panels))
        for each in result.findings.charts
    )
    mechanisms = tuple(raised(each, ground) for each in result.findings.mechanisms)
    findings = replace(result.findings, charts=charts, mechanisms=mechanisms)
    return replace(result, observations=fits, section=section, findings=findings)


def raised(section: Section, ground: float) -> Section:
    up = np.array([0.0, ground])
    frames = tuple(
        replace(each, members=tuple(replace(m, points=m.points + up) for m in each.members))
        for each in section.frames
    )
    sensors = {name: points + up for name, points in section.sensors.items()}
    return replace(section, points=section.points + up, frames=frames, sensors=sensors)


def _upright(panel: Panel, ground: float) -> Panel:
    if not panel.depth_down:
        return panel
    series = tuple(replace(each, y=ground - each.y) for each in panel.series)
    return replace(panel, series=series, y_label="Level (m)", depth_down=False)
