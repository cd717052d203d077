"""The settings that the tracking estimators share."""

from typing import Annotated

from pydantic import Field

from backfem.core.errors import InputError
from backfem.core.protocols.problem import Problem
from backfem.core.protocols.regression import Regressable, Regression
from backfem.estimators.tracking.stepping import Remarks, Tracker
from backfem.inference.estimator import EstimatorSettings


class TrackingSettings(EstimatorSettings):
    """A method that gives an estimate at every sample."""

    least_change: Annotated[float, Field(strict=True, ge=0, lt=1)] = 0.05

    def check(self, problem: Problem) -> None:
        self.check_layout(problem)
        if not problem.data.fitted:
            mend = "Give the sensors their files, or stream readings with `backfem track`."
            raise InputError("there are no readings to follow", mend, where="observations")
        for each in problem.data.observations:
            if each.fit and not problem.data.used[each.name].any():
                mend = "Give it a file of readings within the window, or set `fit = false`."
                where = f'observations["{each.name}"]'
                raise InputError("this sensor has no readings", mend, where=where)

    def check_layout(self, problem: Problem) -> None:
        """The checks that need no readings, which are all that live use can make beforehand."""
        if not problem.parameters:
            raise InputError("there are no unknowns", "Name them there.", where="parameters")
        if problem.excitation is None:
            mend = "Use a model that is driven by an [input] record, or another estimator."
            raise InputError("tracking needs records in time", mend, where="estimator.kind")

    def parts(self, problem: Problem) -> tuple[str, ...]:
        """The `parts` that its tracker will have."""
        return tuple(equation.name for equation in regression_of(problem).equations)

    def prepare(self, problem: Problem) -> tuple[Tracker, Remarks]:
        """A tracker at the first guess, set for the noise in the problem's record."""
        raise NotImplementedError


def regression_of(problem: Problem) -> Regression:
    """The model's equations in the unknowns, from the sensors that are fitted."""
    if not isinstance(problem.model, Regressable):
        raise InputError(
            "this method needs a model that is linear in its parameters once its motion is"
            " measured, such as a shear building",
            'Use "ek-wli" for this model.',
            where="estimator.kind",
        )
    ignored = [each.name for each in problem.data.observations if not each.fit]
    return problem.model.regression(problem.parameters.names, ignored)
