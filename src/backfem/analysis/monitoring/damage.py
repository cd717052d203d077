"""Damage to a building beside the works, by the limiting tensile strain of a deep beam.

The building follows the ground and does not stiffen it, which errs on the safe side.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from backfem.analysis.forecast.outlook import Outlook, band, named
from backfem.analysis.words import percent, rounded
from backfem.core.diagnostics import Diagnostic
from backfem.core.result import Findings, Table
from backfem.core.settings import Name, NonNegative, Positive, Settings
from backfem.core.types import Array

CATEGORIES = ("negligible", "very slight", "slight", "moderate", "severe")
_LIMITING_STRAINS = (5e-4, 7.5e-4, 1.5e-3, 3e-3)
"""Where each category after the first begins (Boscardin and Cording 1989)."""
_POINTS = 9
_POISSON = 0.3
_LEAST_RISE = 1e-4  # m
_MEASURES = ("settlement", "tilt", "deflection_ratio", "horizontal_strain", "tensile_strain")


class Neighbour(Settings):
    """One of `[[neighbours]]`: a building from `near` to `far` (m) behind the wall.

    `stiffness_ratio` is its E/G: 2.6 for masonry, and 12.5 for a frame.
    """

    name: Name
    near: NonNegative
    far: Positive
    height: Positive
    founding_depth: NonNegative = 0.0
    stiffness_ratio: Positive = 2.6

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if self.far <= self.near:
            raise ValueError("`far` is not beyond `near`. Give both as distances behind the wall.")
        return self

    @property
    def distances(self) -> Array:
        return np.linspace(self.near, self.far, _POINTS)

    @property
    def sensors(self) -> dict[str, str]:
        """The name of the sensor along its footing, for each quantity."""
        return {"displacement_y": f"{self.name} up", "displacement_x": f"{self.name} across"}


def distortion(building: Neighbour, up: Array, across: Array) -> dict[str, Array]:
    """The measures of damage, from movements (m) with the footing's points on the first axis.

    The last three are those of the worst span, so that no hogging or sagging part is missed.
    """
    at = building.distances
    spans = [(a, b) for a, b in combinations(range(len(at)), 2) if b - a > 1]
    found = np.array(
        [_span(building, at[a : b + 1], up[a : b + 1], across[[a, b]]) for a, b in spans]
    )
    whole = (-up.min(axis=0), np.abs(up[-1] - up[0]) / (at[-1] - at[0]))
    return dict(zip(_MEASURES, (*whole, *found.max(axis=0)), strict=True))


def _span(building: Neighbour, at: Array, up: Array, ends: Array) -> tuple[Array, Array, Array]:
    """Deflection ratio, horizontal strain and the greatest tensile strain (Burland 1995)."""
    length, height, ratio = at[-1] - at[0], building.height, building.stiffness_ratio
    off = up - up[0] - np.multiply.outer((at - at[0]) / length, up[-1] - up[0])
    stretch = np.maximum(ends[1] - ends[0], 0.0) / length
    found = []
    # A hogging beam bends about its footing, and a sagging one about its middle.
    for deflection, lever, inertia in (
        (off.max(axis=0) / length, height, height**3 / 3),
        (-off.min(axis=0) / length, height / 2, height**3 / 12),
    ):
        bending = deflection / (
            length / (12 * lever) + 1.5 * inertia * ratio / (lever * length * height)
        )
        shear = deflection / (1 + height * length**2 / (18 * inertia * ratio))
        diagonal = stretch * (1 - _POISSON) / 2 + np.hypot(stretch * (1 + _POISSON) / 2, shear)
        found.append((deflection, np.maximum(bending + stretch, diagonal)))
    deflection, strain = np.max(found, axis=0)
    return deflection, stretch, strain


def _entries(buildings: Sequence[Neighbour], outlook: Outlook) -> dict[str, Any]:
    """By building and stage, from the last stage read on."""
    data, entries = outlook.data, {}
    sensors, first = {each.name: each for each in data.observations}, max(data.steps_seen - 1, 0)
    for building in buildings:
        movements = (outlook.draws(sensors[name])[first:] for name in building.sensors.values())
        measures = distortion(building, *(each.swapaxes(0, 1) for each in movements))
        # NaN, a stage that cannot stand, sorts beyond every limit.
        categories = np.searchsorted(_LIMITING_STRAINS, measures["tensile_strain"])
        entries[building.name] = {
            stage: {
                **{key: named(band(draws[row])) for key, draws in measures.items()},
                "category": CATEGORIES[int(np.quantile(categories[row], 0.5, method="higher"))],
                "probabilities": {
                    name: float(np.mean(categories[row] == n)) for n, name in enumerate(CATEGORIES)
                },
            }
            for row, stage in enumerate(data.stages[first:])
        }
    return entries


def damage_findings(buildings: Sequence[Neighbour], outlook: Outlook) -> Findings:
    if not buildings:
        return Findings()
    entries = _entries(buildings, outlook)
    header = ("building", "stage", "settles (mm)", "tilt (%)", "Δ/L (%)", "stretch (%)", "damage")
    odds = (f"{name} or worse (%)" for name in CATEGORIES[2:4])
    note = (
        "Medians for a building that follows the ground, with the probability of two categories "
        "of damage. Δ/L and the horizontal stretch are the largest of any span."
    )
    table = Table(
        "neighbours", "Buildings behind the wall", (*header, *odds), tuple(_rows(entries)), note
    )
    return Findings(
        {"neighbours": entries}, (table,), diagnostics=tuple(_lifted(buildings, outlook))
    )


def _lifted(buildings: Sequence[Neighbour], outlook: Outlook) -> Iterator[Diagnostic]:
    """Real ground settles behind a wall, so a footing that mainly rises shows a wrong trough."""
    for building in buildings:
        up = np.nan_to_num(outlook.response.mean[building.sensors["displacement_y"]])
        if up.max() > max(-up.min(), _LEAST_RISE):
            words = (
                f'The model lifts "{building.name}" by {1000 * up.max():.2g} mm, where real ground '
                "mostly settles, so its damage may be worse than is shown. Use a soil law that is "
                'stiff in unloading, such as law = "hardening-soil".'
            )
            yield Diagnostic("lifted-neighbour", words, about=building.name, affects=("forecast",))


def _rows(entries: dict[str, Any]) -> Iterator[tuple[Any, ...]]:
    for name, stages in entries.items():
        for stage, found in stages.items():
            units = zip(_MEASURES, (1000, 100, 100, 100), strict=False)
            figures = (rounded(factor * found[key]["mean"], 2) for key, factor in units)
            odds = list(found["probabilities"].values())
            worse = (percent(sum(odds[first:])) for first in (2, 3))
            yield name, stage, *figures, found["category"], *worse
