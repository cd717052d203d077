"""The settings of least squares over a sliding window (Iemura, Igarashi and Sakabe, section 2)."""

from typing import Annotated

from pydantic import Field

from backfem.core.errors import InputError
from backfem.core.problem import Problem
from backfem.estimators.tracking.settings import TangentSettings, regression_of
from backfem.estimators.tracking.stepping import Remarks, Tracker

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

    def prepare(self, problem: Problem) -> tuple[Tracker, Remarks]:
        from backfem.estimators.tracking.sliding import SlidingFit
        from backfem.estimators.tracking.storeys import Layout, StoreyTracker

        layout = Layout(problem, regression_of(problem), self.tangent)
        usual = max(10, round(layout.period * (1 / 8 if self.tangent else 4)))
        window = self.window or min(usual, LONGEST_WINDOW)
        followers = [SlidingFit(part, window, self.reset, layout.straddle) for part in layout.parts]
        remarks = layout.remarks() + Remarks(details={"window": window})
        return StoreyTracker(layout, followers, self.least_change), remarks
