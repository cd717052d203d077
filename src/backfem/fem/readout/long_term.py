"""Where consolidation ends if the last stage is left to stand, and when it is nearly over."""

from dataclasses import dataclass, replace

import numpy as np

from backfem.core.errors import ModelFailure
from backfem.core.protocols.pictures import Chart, Panel, Series
from backfem.core.types import Array, Prediction
from backfem.fem.readout.gauges import Instrumented
from backfem.fem.solving.solver import solve

_AT_REST = 1e-6  # of the movement so far, while the time doubles
_DEGREE = 0.9
_FINER = 1.5  # time steps: the time of a given degree is four times as sensitive as the degree


@dataclass(frozen=True)
class Settling:
    """The `settlements` (m, down) against `days` of the place that moves most, until it rests."""

    days: Array
    settlements: Array

    @property
    def final(self) -> float:
        return float(self.settlements[-1])

    @property
    def days_to_90(self) -> float:
        """From when it stays within a tenth of the final one. The rest decays exponentially."""
        rest = np.abs(1 - self.settlements / self.final) + 1e-12
        last = np.flatnonzero(rest > 1 - _DEGREE)[-1]
        pair = [last + 1, last]
        return float(np.interp(np.log(1 - _DEGREE), np.log(rest[pair]), self.days[pair]))

    def chart(self) -> Chart:
        from scipy.interpolate import PchipInterpolator

        days = np.linspace(0, 2.5 * self.days_to_90 or 1.0, 200)
        times, last = np.unique(self.days[::-1], return_index=True)
        curve = PchipInterpolator(times, 1000 * self.settlements[::-1][last])(days)
        final = Series("final", days[[0, -1]], np.full(2, 1000 * self.final), "dashed")
        series, marks = (Series("model", days, curve), final), (("90 %", self.days_to_90),)
        panel = Panel("", "Days from the start", "Settlement (mm)", series, marks=marks)
        caption = "Of the sensors' place that moves most, if the last stage is left to stand."
        return Chart("consolidation", "Settlement with time", (panel,), caption)


def settling(model: Instrumented) -> Settling | None:
    """None if no sensor reads a settlement. Raises `Collapse` if the drained works cannot stand."""
    works = replace(
        model.works, steps=None, onwards=True, refinement=_FINER * model.works.refinement
    )
    plates = Instrumented(works, {name: each for name, each in model.gauges.items() if each.down})
    samples: list[Prediction] = []
    before: Array = np.zeros(works.ground.mesh.size)
    for index, state in enumerate(solve(works.construction)):
        samples.append(plates.sample(index, state))
        now = state.displacement[: len(before)]
        rests = np.abs(now - before).max() <= _AT_REST * np.abs(now).max() + 1e-12
        if rests and works.phases[index].step == len(works.moments):
            break
        before = now
    else:
        raise ModelFailure("the ground does not come to rest")
    tables = (each.down * plates.history(name, samples) for name, each in plates.gauges.items())
    settled = np.hstack([np.zeros((len(samples), 0)), *tables])
    if np.abs(settled[-1]).max(initial=0.0) < 1e-9:
        return None
    days = np.cumsum([0.0, *(phase.days for phase in works.phases[: len(samples)])])
    return Settling(days, np.append(0.0, settled[:, np.abs(settled[-1]).argmax()]))
