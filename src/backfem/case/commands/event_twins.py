"""Twins of a case with events. Noise goes on the records, before any window or ratio."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from backfem.analysis.twin import Twin, twin_findings
from backfem.case.commands.events import estimator_of, problem_with
from backfem.case.load import Case
from backfem.core.data.observations import Dataset
from backfem.core.result import Findings
from backfem.core.types import Prediction
from backfem.execution.runner import Runner
from backfem.observe.events.comparison import Event, all_compared, compared, curves_as_event


@dataclass(frozen=True)
class EventTwin(Twin):
    """`truths` has a run for each component of each of the `events`, as it was recorded."""

    events: Sequence[Event] = ()
    truths: Sequence[Sequence[Prediction]] = ()

    @classmethod
    def of(cls, case: Case, share: float | None) -> "EventTwin":
        events, file = case.readings.events, case.file
        truths = [
            [
                file.build(replace(file.setup_of(part), band=None)).predict({})
                for part in each.recorded
            ]
            if each.compare != "hv"
            else []
            for each in events
        ]
        return cls(share, unread=False, events=events, truths=truths)

    def simulated(self, generator: np.random.Generator) -> list[Event]:
        """No model gives the records behind an H/V ratio, so those stay as they are."""
        found = []
        for event, truths in zip(self.events, self.truths, strict=True):
            recorded = [
                replace(part, data=Twin.readings(self, part.data, truth, generator))
                for part, truth in zip(event.recorded, truths, strict=False)
            ]
            if event.compare == "curve":
                event = curves_as_event(recorded[0])
            elif recorded:
                event = compared(event.entry, recorded, event.signal)
            found.append(event)
        return found

    def readings(self, data: Dataset, truth: Prediction, generator: np.random.Generator) -> Dataset:
        events = self.simulated(generator)
        whole = all_compared(events)
        ratios = {c.observation.name for e in events if e.compare == "hv" for c in e.comparisons}
        if not ratios:
            return whole
        noisy = Twin.readings(self, whole, truth, generator).observations
        pairs = zip(noisy, whole.observations, strict=True)
        return replace(whole, observations=tuple(a if a.name in ratios else b for a, b in pairs))


def event_twin_findings(case: Case, runner: Runner, share: float | None, draws: int) -> Findings:
    """Sensors that have no files get readings here, so the model is built anew."""
    twin = EventTwin.of(case, share)
    events = twin.simulated(np.random.default_rng(0))
    problem = problem_with(case, events)
    own = Runner(problem.model, runner.jobs, runner.report)
    findings = twin_findings(problem, own, estimator_of(case), twin, draws)
    runner.count += own.count
    return findings
