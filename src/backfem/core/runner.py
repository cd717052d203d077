"""Carries out forward runs: counts them, checks them, and spreads them over workers."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from backfem.core.errors import ModelFailure
from backfem.core.model import ExactSensitivities, ForwardModel
from backfem.core.types import Prediction, Values

Progress = Callable[[str, float | None], None]
"""Told what is being done, and the share of it that is finished, if known."""

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class Runner:
    """Every forward run of an analysis goes through one runner."""

    def __init__(
        self, model: ForwardModel, jobs: int | None = None, progress: Progress | None = None
    ) -> None:
        self.model = model
        self.jobs = jobs
        self.count = 0
        self._progress = progress
        self._first_seconds: list[float] = []

    @property
    def cost(self) -> float:
        """Seconds for one run: the model's own figure, or else the least of the first two."""
        return float(getattr(self.model, "cost", min(self._first_seconds, default=0.0)))

    def report(self, activity: str, share: float | None = None) -> None:
        if self._progress:
            self._progress(activity, share)

    def predict(self, values: Values, steps: int | None = None) -> Prediction:
        """One run. Raises `ModelFailure` if it has no finite answer."""
        self.count += 1
        started = time.perf_counter()
        prediction = _finite(self.model.predict(values, steps))
        if len(self._first_seconds) < 2:
            self._first_seconds.append(time.perf_counter() - started)
        return prediction

    def predict_many(
        self, trials: Sequence[Values], steps: int | None = None
    ) -> list[Prediction | ModelFailure]:
        """Independent runs, in order, with its failure in place of any run that failed."""
        outcomes: list[Prediction | ModelFailure] = []
        for values in trials:
            try:
                outcomes.append(self.predict(values, steps))
            except ModelFailure as failure:
                outcomes.append(failure)
        return outcomes

    def sensitivities(
        self, values: Values, steps: int | None = None
    ) -> tuple[Prediction, Mapping[str, Prediction]]:
        """One run with the model's exact derivatives."""
        assert isinstance(self.model, ExactSensitivities)
        self.count += 1
        prediction, derivatives = self.model.sensitivities(values, steps)
        return _finite(prediction), {name: _finite(each) for name, each in derivatives.items()}

    def spread(
        self, task: Callable[["Runner", Item], Outcome], items: Sequence[Item], runs_each: int
    ) -> list[Outcome]:
        """Independent tasks of about `runs_each` forward runs, such as starts, in order.

        A task must pickle, and make its runs through the runner that it is handed.
        """
        return [task(self, item) for item in items]


def _finite(prediction: Prediction) -> Prediction:
    arrays = {name: np.asarray(readings, dtype=float) for name, readings in prediction.items()}
    for name, readings in arrays.items():
        if not np.isfinite(readings).all():
            raise ModelFailure(f'the model gave a value that is not finite for sensor "{name}"')
    return arrays
