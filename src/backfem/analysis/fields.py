"""What the readings say of each random field: its median and its 95 % band, point by point."""

from collections.abc import Iterator, Mapping

import numpy as np

from backfem.core.data.fields import RandomField
from backfem.core.protocols.pictures import Chart, Contours, Panel, Series
from backfem.core.result import Findings
from backfem.core.types import Array
from backfem.inference.posterior import Posterior
from backfem.inference.thresholds import TAIL

_DRAWS = 1000
_POINTS = (41, 25)


def field_findings(fields: Mapping[str, RandomField], posterior: Posterior, seed: int) -> Findings:
    if not fields:
        return Findings()
    parameters, entries, panels = posterior.parameters, {}, list[Panel]()
    draws = np.vstack([posterior.mean, posterior.draws(_DRAWS, seed)])
    for name, field in fields.items():
        own = parameters.names.index(name)
        modes = [parameters.names.index(f"{name}.{each}") for each in field.values]
        x = np.linspace(*field.box[0], _POINTS[0] if field.scales[1] else 1)
        y = np.linspace(*field.box[1], _POINTS[bool(field.scales[1])])
        points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
        logs = draws[:, own] + field.scales[0] * field.expansion.at(points, draws[:, modes].T)
        ends = np.quantile(logs[:, 1:], [TAIL, 1 - TAIL], axis=1)
        found = np.exp([logs[:, 0], *ends]).reshape(3, len(y), len(x))
        places = {"x": x, "y": y} if len(x) > 1 else {"y": y}
        entries[name] = places | dict(
            zip(("estimate", "low", "high"), found.squeeze(), strict=True)
        )
        panels += _panels(name, parameters[own].unit, x, y, found)
    caption = "Each field with its 95 % band. Any gradient with depth is multiplied alike."
    return Findings(
        {"fields": entries}, charts=(Chart("fields", "Random fields", tuple(panels), caption),)
    )


def _panels(name: str, unit: str, x: Array, y: Array, found: Array) -> Iterator[Panel]:
    (best, low, high), label = found, f"{name} ({unit})" if unit else name
    if len(x) == 1:
        ends = np.concatenate([low[:, 0], [np.nan], high[:, 0]])
        band = Series("95 % band", ends, np.concatenate([y, [np.nan], y]), "dashed")
        yield Panel(name, label, "y (m)", (Series("estimate", best[:, 0], y), band))
        return
    yield Panel(name, "x (m)", "y (m)", contours=Contours(label, x, y, best, whole=True))
    factor = Contours(
        "the factor that the band reaches each way", x, y, np.sqrt(high / low), whole=True
    )
    yield Panel(f"Uncertainty of {name}", "x (m)", "y (m)", contours=factor)
