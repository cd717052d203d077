"""The settings of least squares over a sliding window (Iemura, Igarashi and Sakabe, section 2)."""

from typing import Annotated

from pydantic import Field

from backfem.core.errors import InputError
from backfem.core.protocols.problem import Problem
from backfem.estimators.tracking.regression.layout import Layout, Part
from backfem.estimators.tracking.regression.settings import TangentSettings
from backfem.estimators.tracking.regression.sliding import SlidingFit
from backfem.estimators.tracking.regression.storeys import Follower
from backfem.estimators.tracking.settings import regression_of

LONGEST_WINDOW = 1_000_000


class WindowLeastSquares(TangentSettings):
    """Least squares over the latest samples, storey by storey, at every sample."""

    window: Annotated[int, Field(strict=True, gt=0, le=LONGEST_WINDOW)] | None = None

    def check_layout(self, problem: Problem) -> None:
        super().check_layout(problem)
        for equation in regression_of(problem).equations:
            count = len(equation.unknowns)
            if self.window is not None and self.window <= count:
                raise InputError(
                    f"a window of {self.window} is too short to fix the {count} unknowns of"
                    f' "{equation.name}" and check them',
                    f"Give at least {count + 1} samples, or leave it out.",
                    where="estimator.window",
                )

    def memory(self, layout: Layout) -> int:
        return self.window or min(super().memory(layout), LONGEST_WINDOW)

    def follower(self, layout: Layout, part: Part) -> Follower:
        return SlidingFit(part, self.memory(layout), self.reset, layout.straddle)
