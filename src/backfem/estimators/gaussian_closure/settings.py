"""The settings of the Gaussian-closure filter, and its choice of a last step."""

from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field, StrictBool

from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import AnalysisError, InputError, ModelFailure
from backfem.core.protocols.problem import Estimate, Problem
from backfem.core.settings import Count, NonNegative, Positive
from backfem.core.types import Array
from backfem.estimators.gaussian_closure.closure import Closure
from backfem.estimators.gaussian_closure.diagnostics import closure_doubts, misfit_doubts
from backfem.estimators.gaussian_closure.likelihood import Likelihood
from backfem.estimators.gaussian_closure.passes import run_passes
from backfem.estimators.gaussian_closure.scoring import highest_peak
from backfem.estimators.gaussian_closure.trace import Trace
from backfem.estimators.linearise import first_space, require_steppable
from backfem.execution.runner import Runner
from backfem.execution.runs import one_thread
from backfem.inference.refine import refine
from backfem.inference.settings import FitSettings

MOST_STEPS = 1_000_000

_KIND = "gaussian-closure"

_OWN_INTERVALS = Diagnostic(
    "filter-intervals",
    "The intervals are the filter's own. They take the errors as independent and the unknowns as"
    " Gaussian throughout, and may be too narrow. No other start was tried, so this may be a false"
    " minimum.",
)


class GaussianClosure(FitSettings):
    """Kalman filter on the statistically linearised equations, for states and unknowns."""

    spectral_density: NonNegative = 0.0
    duration: Positive | None = None
    dt: Positive | None = None
    points: Annotated[Count, Field(ge=8, le=65_536)] = 128
    passes: Annotated[Count, Field(le=100)] = 8
    refine: StrictBool = True

    def check(self, problem: Problem) -> None:
        problem = self._timed(problem)
        require_steppable(problem, _KIND)
        parameters, read = problem.parameters, bool(problem.data.fitted)
        if read and parameters:
            super().check(problem)
        if not 1 < self._steps(problem) <= MOST_STEPS + 1:
            cause = f"the filter would take {self._steps(problem) - 1} steps"
            raise InputError(cause, f"Give it from 1 to {MOST_STEPS}.", where="estimator")
        if problem.excitation is None and not self.spectral_density and not (read or parameters):
            mend = "Give spectral_density, or add an [input]."
            raise InputError("nothing drives the model", mend, where="estimator")
        if not read and np.isinf(parameters.prior_std).any():
            cause = "with no readings, every unknown needs a prior"
            raise InputError(cause, "Give each a factor or a std.", where="parameters")
        if problem.data.band and read and not self._fits_output(problem):
            cause = "a filter that gives its own predictions needs the readings unfiltered"
            raise InputError(cause, "Remove the band.", where="signal.band")
        if self.robust and not self._fits_output(problem):
            cause = (
                "it needs readings, unknowns and refine = true, and no spectral_density or drift"
            )
            raise InputError(cause, "Remove it.", where="estimator.robust")
        if (self.starts or 1) > 1 and not self._searches(problem):
            cause = "a search needs readings, unknowns and refine = true, and no drift"
            raise InputError(cause, "Remove it.", where="estimator.starts")
        first_space(problem, _KIND)

    def estimate(self, problem: Problem, runner: Runner) -> Estimate:
        problem = self._timed(problem)
        try:
            with one_thread():
                estimate, trace = self._filtered(problem, runner)
        except ModelFailure as failure:
            if self._fits_output(problem):
                estimate = refine(problem, runner, self, [problem.parameters.start])
                words = f"The estimate comes from the last step alone, as {failure}."
                note = Diagnostic("filter-failed", words)
                return replace(estimate, warnings=(*estimate.warnings, note))
            mend = "Give better first guesses, tighter priors, or the sensors' std."
            raise AnalysisError(f"No estimate was found, as {failure}. {mend}") from failure
        if self._fits_output(problem):
            starts = [estimate.mean] + [problem.parameters.start] * (not estimate.converged)
            last = refine(problem, runner, self, starts, estimate.history)
            estimate = replace(last, details={**estimate.details, **last.details})
        return replace(estimate, charts=(*estimate.charts, *trace.charts()))

    def _fits_output(self, problem: Problem) -> bool:
        """Whether the last step is the usual fit of one model run to all readings."""
        return self._searches(problem) and not self.spectral_density

    def _searches(self, problem: Problem) -> bool:
        """Whether there is a last step that finds the unknowns."""
        fixed = bool(problem.parameters) and not problem.parameters.drift.any()
        return self.refine and fixed and bool(problem.data.fitted)

    def _timed(self, problem: Problem) -> Problem:
        """The problem with its time step, which comes from the records if there are any."""
        data = problem.data
        if problem.excitation or (data.dt and data.fitted):
            if self.dt or self.duration:
                cause = "the records set the step and the duration"
                raise InputError(cause, "Remove dt and duration.", where="estimator")
            dt = problem.excitation.dt if problem.excitation else data.dt
            return replace(problem, data=replace(data, dt=data.dt or dt))
        if data.fitted or data.stages:
            return problem
        if not (self.dt and self.duration):
            cause = "there is no record to set the step and the duration"
            raise InputError(cause, "Give dt and duration, or add an [input].", where="estimator")
        return replace(problem, data=replace(data, dt=self.dt))

    def _steps(self, problem: Problem) -> int:
        if self.dt and self.duration:
            return round(min(self.duration / self.dt, 1e15)) + 1
        return len(problem.excitation.samples) if problem.excitation else problem.data.steps

    def _closure(self, problem: Problem, around: Array) -> Closure:
        assert problem.data.dt is not None
        model, dt = require_steppable(problem, _KIND), problem.data.dt
        return Closure.of(model, problem.parameters, around, dt, self.spectral_density, self.points)

    def _filtered(self, problem: Problem, runner: Runner) -> tuple[Estimate, Trace]:
        each, read = problem.parameters, bool(problem.data.fitted)
        closure_at = partial(self._closure, problem)
        found = run_passes(problem, closure_at, self._steps(problem), self.passes, runner)
        trace, history, warnings = found.trace, found.trace.history(found.mean), []
        estimate = Estimate(found.mean, found.covariance, history, found.converged)
        sought = read and (each or found.unstated.any()) and not each.drift.any()
        if self.refine and self.spectral_density and sought:
            closure, unstated = closure_at(found.mean), np.flatnonzero(found.unstated)
            likelihood = Likelihood(closure, trace.record, trace.noise, unstated)
            estimate, noise = highest_peak(likelihood, estimate, self, runner)
            rest = closure.start(np.empty(0), np.empty((0, 0)))
            trace = Trace.of(closure, trace.record, rest, noise, runner, estimate.mean[None])
            columns = trace.history(estimate.mean).columns
            estimate = replace(estimate, history=replace(history, columns=columns))
        elif each and read:
            warnings.append(_OWN_INTERVALS)
        if not estimate.converged:
            words = "The filter did not settle. Try better first guesses, or more `passes`."
            warnings.append(Diagnostic("not-converged", words, "grave"))
        warnings += misfit_doubts(trace) if read else closure_doubts(trace, self.seed)
        sensors, size = trace.closure.space.sensors, trace.size
        estimate = replace(
            estimate,
            noise=trace.record.reported(trace.noise),
            warnings=tuple(warnings),
            computed=dict(zip(sensors, trace.expected.T, strict=True)),
            details={
                "expectations": "exact" if trace.closure.expected_step else "quadrature",
                "passes": found.count,
                "states": list(trace.closure.space.states),
                "final_mean": trace.end.means[0, :size].tolist(),
                "final_covariance": trace.end.covariances[0, :size, :size].tolist(),
            },
        )
        return estimate, trace
