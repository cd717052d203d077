"""Derivatives of a model's readings: exact where it offers them, else influence coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from backfem.core.errors import AnalysisError, ModelFailure
from backfem.core.model import ExactSensitivities
from backfem.core.parameters import Parameters
from backfem.core.runner import Runner
from backfem.core.types import Array, Prediction

DIFFERENCE_STEP = 1e-6

# Multiples of the step to try in turn: after a failed run, and after one that changed nothing.
_AFTER_FAILURE = (1.0, -1.0, 0.25, -0.25)
_AFTER_NO_CHANGE = 30.0
_LONGEST_STEP = 0.05


@dataclass(frozen=True)
class Sensitivities:
    """Takes a model's derivatives by the free coordinates."""

    runner: Runner
    parameters: Parameters
    method: str = "auto"

    @property
    def exact(self) -> bool:
        return self.method != "influence" and isinstance(self.runner.model, ExactSensitivities)

    @property
    def runs(self) -> float:
        """Roughly how many forward runs one set of derivatives costs."""
        return 1 + len(self.parameters) * (0.5 if self.exact else 1.0)

    def at(
        self, free: Array, steps: int | None = None, base: Prediction | None = None
    ) -> tuple[Prediction, list[Prediction]]:
        """The prediction, and its derivative by each unknown. `base` saves repeating a run."""
        values, names = self.parameters.values(free), self.parameters.names
        columns: dict[int, Prediction] = {}
        if self.exact:
            base, derivatives = self.runner.sensitivities(values, steps)
            for index, slope in enumerate(self.parameters.slope(free)):
                if names[index] in derivatives:
                    columns[index] = {s: slope * d for s, d in derivatives[names[index]].items()}
        elif base is None:
            base = self.runner.predict(values, steps)
        rest = [index for index in range(len(names)) if index not in columns]
        if rest and self.method == "exact":
            raise AnalysisError(
                f'The model has no exact sensitivity for "{names[rest[0]]}". '
                'Set sensitivities = "auto".'
            )
        columns |= self._influence(free, steps, base, rest)
        return base, [columns[index] for index in range(len(names))]

    def _influence(
        self, free: Array, steps: int | None, base: Prediction, wanted: Sequence[int]
    ) -> dict[int, Prediction]:
        """One perturbed run for each unknown (Sutoh and Hoshiya, eq. 23), all in one batch."""
        relative = float(getattr(self.runner.model, "difference_step", DIFFERENCE_STEP))
        size = np.maximum(np.abs(free), 0.01 * self.parameters.spread)
        size[self.parameters.logarithmic] = 1.0
        shares = dict.fromkeys(wanted, relative)
        failures = dict.fromkeys(wanted, 0)
        columns: dict[int, Prediction] = {}
        while shares:
            trials = {
                index: self._moved(
                    free, index, share * size[index] * _AFTER_FAILURE[failures[index]]
                )
                for index, share in shares.items()
            }
            values = [self.parameters.values(trial) for trial in trials.values()]
            for index, outcome in zip(trials, self.runner.predict_many(values, steps), strict=True):
                if isinstance(outcome, ModelFailure):
                    failures[index] += 1
                    if failures[index] < len(_AFTER_FAILURE):
                        continue
                    if index not in columns:
                        raise outcome
                else:
                    columns[index] = _difference(outcome, base, trials[index][index] - free[index])
                    unchanged = not any(change.any() for change in columns[index].values())
                    if unchanged and steps is None and shares[index] < _LONGEST_STEP:
                        shares[index] = min(shares[index] * _AFTER_NO_CHANGE, _LONGEST_STEP)
                        continue
                del shares[index]
        return columns

    def _moved(self, free: Array, index: int, step: float) -> Array:
        """One coordinate moved by the step, or the other way if a bound leaves more room there."""
        lower, upper = self.parameters.lower[index], self.parameters.upper[index]
        ends = np.clip([free[index] + step, free[index] - step], lower, upper)
        moved = free.copy()
        reach = np.abs(ends - free[index])
        moved[index] = ends[0] if reach[0] >= 0.5 * reach[1] else ends[1]
        return moved


def _difference(moved: Prediction, base: Prediction, step: float) -> Prediction:
    columns = {}
    for name, readings in base.items():
        common = min(len(readings), len(moved[name]))
        columns[name] = (moved[name][:common] - readings[:common]) / step
    return columns
