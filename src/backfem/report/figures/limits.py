"""Alert limits, as lines on the picture of the sensor that they watch."""

from dataclasses import replace
from typing import Literal

import numpy as np

from backfem.core.result import Result
from backfem.report import plotter as pl
from backfem.report.cells import short
from backfem.report.figures.panels import reach

PENS = {
    "amber": pl.Pen("#d98e00", width=1.2, dashes=(8.0, 2.0)),
    "red": pl.Pen("#c1121f", width=1.2, dashes=(8.0, 2.0, 1.5, 2.0)),
}
_OTHER_SIDE = 0.7
"""A limit on a magnitude is also drawn on a side where the response comes this near to it."""


def limit_rules(
    result: Result,
    sensor: str,
    axis: Literal["x", "y"],
    place: int | None = None,
    stage: str | None = None,
) -> list[pl.Rule]:
    """The limits on a sensor, or those at one stage, or at its named or only place."""
    fit = result.observations[sensor]
    least, most = pl.extremes(reach(replace(fit, design=None)), 0.0)
    alerts = {
        (each["name"], each["limit"], each["when"], str(each["at"])): each
        for each in result.findings.entries.get("alerts", ())
        if each["sensor"] == sensor and stage in (None, each["stage"])
    }
    rules = []
    for (name, limit, when, _), alert in alerts.items():
        at, where = alert["at"], ""
        if at is not None:
            if place is None:
                where = f" at {at if isinstance(at, str) else ', '.join(map(short, np.ravel(at)))}"
                where += " m deep" * (fit.axes == ("level",))
            elif fit.labels and fit.labels[place] != str(at):
                continue
        # An alert with no name of its own is named after its sensor and limit.
        title = "" if name.startswith(f"{sensor} {when} ") else f"{name}: "
        values = [limit]
        if when == "beyond":
            near = min(_OTHER_SIDE * limit, max(most, -least))
            values = [value for value, side in ((limit, most), (-limit, -least)) if side >= near]
        pen, key = PENS[alert["colour"]], f"{alert['colour']} limit"
        rules += [pl.Rule(axis, v, f"{title}{v:g}{where}", pen, key) for v in values]
    return rules
