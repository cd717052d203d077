"""Derivatives of a model's readings: exact where it offers them, else influence coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from backfem.core.data.parameters import Parameters
from backfem.core.errors import AnalysisError, ModelFailure
from backfem.core.protocols.model import ExactSensitivities, offers
from backfem.core.types import Array, Prediction
from backfem.execution.runner import Runner

DIFFERENCE_STEP = 1e-6

# Multiples of the step to try in turn: after a failed run, and after one that changed nothing.
_AFTER_FAILURE = (1.0, -1.0, 0.25, -0.25)
_AFTER_NO_CHANGE = 30.0
_LONGEST_STEP = 0.05
_ONE_SIDED = 3e-3
_TRIAL_STEPS = (DIFFERENCE_STEP, 3e-5, 1e-3, 2e-2)
_CLEAR = 100.0
"""A change must be this many times the rounding of the model's output."""


@dataclass(frozen=True)
class Sensitivities:
    """Takes a model's derivatives by the free coordinates."""

    runner: Runner
    parameters: Parameters
    method: str = "auto"
    roughness: float = 0.0
    """The rounding of the model's output, as a share of it, where `calibrated` found any."""

    def calibrated(self, steps: int | None) -> "Sensitivities":
        """Find out whether a model that does not say so rounds its output, or iterates loosely.

        Over two short equal steps a smooth model changes alike. What differs is its rounding.
        """
        if self.exact or any(
            hasattr(self.runner.model, a) for a in ("rounding", "difference_step")
        ):
            return self
        parameters, start, roughness = self.parameters, self.parameters.start, 0.0
        inwards = np.where(parameters.upper - start < start - parameters.lower, -1.0, 1.0)
        # Uneven shares, since equal ones may be a direction that the model does not feel.
        direction = inwards * self._sizes(start) * np.linspace(1.0, 0.6, len(start))
        for share in _TRIAL_STEPS:
            points = [parameters.clip(start + count * share * direction) for count in range(3)]
            runs = self.runner.predict_many([parameters.values(each) for each in points], steps)
            vectors = [_flat(run, steps) for run in runs if not isinstance(run, ModelFailure)]
            if len(vectors) < 3 or len({len(each) for each in vectors}) > 1:
                break
            size, change, bend = (np.linalg.norm(np.diff(vectors, n, axis=0)[0]) for n in range(3))
            if bend < change / _CLEAR or not size or (roughness and share > _ONE_SIDED):
                break
            roughness = float(bend / size / np.sqrt(6))
        return replace(self, roughness=roughness)

    def rounding(self, prediction: Prediction) -> Prediction | None:
        """The standard error of each number in a prediction, if it is rounded."""
        if hasattr(self.runner.model, "rounding"):
            return self.runner.model.rounding(prediction)
        rough = {name: self.roughness * np.abs(each) for name, each in prediction.items()}
        return rough if self.roughness else None

    @cached_property
    def exact(self) -> bool:
        return self.method != "influence" and offers(self.runner.model, ExactSensitivities)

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
        elif base is None and (self.roughness or hasattr(self.runner.model, "rounding")):
            base = self.runner.predict(values, steps)  # Its rounding sets the steps.
        rest = [index for index in range(len(names)) if index not in columns]
        if rest and self.method == "exact":
            raise AnalysisError(
                f'The model has no exact sensitivity for "{names[rest[0]]}". '
                'Set sensitivities = "auto".'
            )
        if rest or base is None:
            base, found = self._influence(free, steps, base, rest)
            columns |= found
        return base, [columns[index] for index in range(len(names))]

    def _influence(
        self, free: Array, steps: int | None, base: Prediction | None, wanted: Sequence[int]
    ) -> tuple[Prediction, dict[int, Prediction]]:
        """One perturbed run for each unknown (Sutoh and Hoshiya, eq. 23), in one batch with any
        base run that is still to be made.

        Where the model's output is rounded, a step grows until its effect stands clear of the
        rounding, and a long step is taken to both sides.
        """
        model = self.runner.model
        rounding = self.rounding(base) if base else None
        relative = float(getattr(model, "difference_step", DIFFERENCE_STEP))
        if base and rounding and (clarity := clarity_of(base, rounding)):
            relative = max(relative, min(clarity**-0.5, _LONGEST_STEP))
        size = self._sizes(free)
        shares, failures = dict.fromkeys(wanted, relative), dict.fromkeys(wanted, 0)
        ends: dict[int, tuple[float, Prediction]] = {}
        while shares or base is None:
            moves = {
                i: share * size[i] * _AFTER_FAILURE[failures[i]] for i, share in shares.items()
            }
            base, outcomes = self._perturbed(free, steps, moves, base)
            for index, (step, outcome) in outcomes.items():
                if isinstance(outcome, ModelFailure):
                    failures[index] += 1
                    if failures[index] < len(_AFTER_FAILURE):
                        continue
                    if index not in ends:
                        raise outcome
                else:
                    ends[index] = step, outcome
                    growth = _growth(_difference(outcome, base, 1.0), rounding, steps is None)
                    if growth > 1 and shares[index] < _LONGEST_STEP:
                        shares[index] = min(shares[index] * growth, _LONGEST_STEP)
                        continue
                del shares[index]
        columns = {index: _difference(end, base, step) for index, (step, end) in ends.items()}
        back = {i: -step for i, (step, _) in ends.items() if abs(step) > _ONE_SIDED * size[i]}
        other_side = self._perturbed(free, steps, back, base)[1] if rounding else {}
        for index, (step, outcome) in other_side.items():
            ahead, end = ends[index]
            if not isinstance(outcome, ModelFailure) and step * ahead < 0:
                columns[index] = _difference(end, outcome, ahead - step)
        return base, columns

    def _sizes(self, free: Array) -> Array:
        """What a step is a share of."""
        sizes = np.maximum(np.abs(free), 0.01 * self.parameters.spread)
        return np.where(self.parameters.logarithmic, 1.0, sizes)

    def _perturbed(
        self, free: Array, steps: int | None, moves: dict[int, float], base: Prediction | None
    ) -> tuple[Prediction, dict[int, tuple[float, Prediction | ModelFailure]]]:
        """The base run, and for each unknown the step that its bounds allowed and the run there."""
        trials = {index: self._moved(free, index, step) for index, step in moves.items()}
        points = [free, *trials.values()][base is not None :]
        runs = self.runner.predict_many([self.parameters.values(each) for each in points], steps)
        first = runs.pop(0) if base is None else base
        if isinstance(first, ModelFailure):
            raise first
        pairs = zip(trials, runs, strict=True)
        return first, {index: (trials[index][index] - free[index], run) for index, run in pairs}

    def _moved(self, free: Array, index: int, step: float) -> Array:
        """One coordinate moved by the step, or the other way if a bound leaves more room there."""
        lower, upper = self.parameters.lower[index], self.parameters.upper[index]
        ends = np.clip([free[index] + step, free[index] - step], lower, upper)
        moved = free.copy()
        reach = np.abs(ends - free[index])
        moved[index] = ends[0] if reach[0] >= 0.5 * reach[1] else ends[1]
        return moved


def clarity_of(signal: Prediction, rounding: Prediction) -> float:
    """How many times the rounding the signal is, at the sensor where it is clearest."""
    sizes = [(np.linalg.norm(signal[s]), np.linalg.norm(rounding[s])) for s in signal]
    return max((float(size / error) for size, error in sizes if error), default=0.0)


def _flat(prediction: Prediction, steps: int | None) -> Array:
    return np.concatenate([np.atleast_1d(each)[:steps].ravel() for each in prediction.values()])


def _growth(change: Prediction, rounding: Prediction | None, whole: bool) -> float:
    """How much longer the step should be. In part of a run, no change may be the true answer."""
    if not any(each.any() for each in change.values()):
        return _AFTER_NO_CHANGE if whole or rounding else 1.0
    clarity = clarity_of(change, rounding) if rounding else 0.0
    return min(3 * _CLEAR / clarity, _AFTER_NO_CHANGE) if 0 < clarity < _CLEAR else 1.0


def _difference(moved: Prediction, base: Prediction, step: float) -> Prediction:
    columns = {}
    for name, readings in base.items():
        common = min(len(readings), len(moved[name]))
        columns[name] = (moved[name][:common] - readings[:common]) / step
    return columns
