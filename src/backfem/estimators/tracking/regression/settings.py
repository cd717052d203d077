"""The settings that the two methods on a storey's equation share."""

from typing import Annotated

from pydantic import Field

from backfem.core.protocols.problem import Estimate, Problem
from backfem.estimators.tracking.outcome import outcome
from backfem.estimators.tracking.regression.by_frequency import allowing_for_frequency
from backfem.estimators.tracking.regression.layout import Layout, Part
from backfem.estimators.tracking.regression.storeys import Follower, StoreyTracker
from backfem.estimators.tracking.regression.tangent import tangent_outcome
from backfem.estimators.tracking.settings import TrackingSettings, regression_of
from backfem.estimators.tracking.stepping import Remarks, Tracker
from backfem.execution.runner import Runner


class TangentSettings(TrackingSettings):
    """A method that starts afresh when a sample is `reset` standard deviations out."""

    tangent: Annotated[bool, Field(strict=True)] = False
    reset: Annotated[float, Field(strict=True, ge=2)] = 5.0

    def layout(self, problem: Problem) -> Layout:
        return Layout(problem, regression_of(problem), self.tangent)

    def memory(self, layout: Layout) -> int:
        """About how many samples go into one estimate."""
        return max(10, round(layout.period * (1 / 8 if self.tangent else 4)))

    def follower(self, layout: Layout, part: Part) -> Follower:
        raise NotImplementedError

    def prepare(self, problem: Problem) -> tuple[Tracker, Remarks]:
        layout = self.layout(problem)
        return self._tracker(layout), layout.remarks()

    def estimate(self, problem: Problem, runner: Runner) -> Estimate:
        runner.report("Tracking")
        layout = self.layout(problem)
        tracker = self._tracker(layout)
        track = layout.record.follow(tracker)
        estimate = outcome(problem, tracker, track, layout.remarks())
        if self.tangent:
            return tangent_outcome(layout, track, estimate, self.memory(layout))
        return allowing_for_frequency(layout, track, estimate)

    def _tracker(self, layout: Layout) -> Tracker:
        followers = [self.follower(layout, part) for part in layout.parts]
        return StoreyTracker(layout, followers, self.least_change)
