"""Estimates a site or a structure from several events.

EK-WLI takes the events in turn. A search over starts then looks for the best fit to all of them,
and the last step lets each event have values of its own about the site's.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from backfem.core.data.observations import Dataset
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import InputError, ModelFailure
from backfem.core.protocols.problem import Estimate, History, Problem, Rival
from backfem.core.types import Array, Values
from backfem.estimators.ek_wli import EkWli, sets_of
from backfem.estimators.gauss_newton import GaussNewton
from backfem.execution.runner import Runner
from backfem.inference.descent import is_near
from backfem.inference.estimator import EstimatorSettings
from backfem.inference.history import joined
from backfem.inference.likelihood import Likelihood
from backfem.inference.misfit import Misfit
from backfem.inference.multistart import Solution
from backfem.inference.pooling import EventFit, Member, Pooled, each_alone, together
from backfem.inference.random_effects import MixedModel
from backfem.inference.rivals import is_rival
from backfem.inference.search import search
from backfem.inference.sensitivities import Sensitivities
from backfem.observe.events.interferometry import TravelTime
from backfem.observe.events.model import SEARCHED, EventModel, asking_for

_MOST_STEPS = 60
_MOST_RIVALS = 5


class OverEvents(EstimatorSettings):
    """The case's own `settings`, on a problem whose model is an `EventModel`."""

    settings: EstimatorSettings

    def check(self, problem: Problem) -> None:
        settings = self.settings
        if not isinstance(settings, EkWli | GaussNewton):
            cause = "this estimator takes one input and its waveforms"
            mend = 'For events, two components or ratios, use "ek-wli" or "gauss-newton".'
            raise InputError(cause, mend, where="estimator.kind")
        for key, given in (
            ("robust", settings.robust),
            ("refine", not getattr(settings, "refine", True)),
        ):
            if given:
                mend = "Leave it out. An event with faulty records can have fit = false."
                raise InputError(
                    "events are pooled by a step of their own", mend, where=f"estimator.{key}"
                )
        if problem.posterior == "sample":
            cause = "intervals over events come from their scatter, and have no density to sample"
            raise InputError(cause, "Leave it out.", where="posterior.method")
        settings.check(problem)

    def estimate(self, problem: Problem, runner: Runner) -> Estimate:
        return self.fit(problem, runner, None).estimate

    def fit(self, problem: Problem, runner: Runner, travel: TravelTime | None) -> EventFit:
        """A clear `travel` time rules out the solutions that are far from it."""
        settings, model = self.settings, problem.model
        assert isinstance(settings, EkWli | GaussNewton) and isinstance(model, EventModel)
        members = {
            number: Member(
                data,
                asking_for(problem.parameters, [number]),
                settings.sensitivities,
                event.compare != "curve",
            )
            for number, event in enumerate(model.events)
            if (data := event.data_in(problem.data)).fitted
        }
        fitted = {n: each for n, each in members.items() if model.events[n].fit}
        starts, history = [problem.parameters.start], None
        if isinstance(settings, EkWli):
            named = [(model.events[n].name or "all", each) for n, each in fitted.items()]
            start, history = _filtered(settings, named, runner)
            starts = [start]
        searched = _searched(list(fitted), model)
        misfit = _joint_misfit(problem, runner, settings.sensitivities, searched, fitted)
        with runner.within(runner.spare / 2):
            found = search(Likelihood(misfit), settings, starts)
        allowed = [
            e for e in found.solutions if _agrees(travel, model, problem.parameters.values(e.free))
        ]
        solutions = allowed or list(found.solutions)

        runner.report("Pooling the events")
        steps, chosen = min(settings.max_iterations, _MOST_STEPS), list(fitted.values())

        places, best = [list(fitted).index(n) for n in searched], 0

        def pool(start: Array) -> tuple[dict[int, MixedModel | None], Pooled]:
            own = dict(
                zip(members, each_alone(steps, start, runner, list(members.values())), strict=True)
            )
            return own, together(steps, start, runner, chosen, [own[n] for n in fitted])

        alone, pooled = pool(solutions[0].free)
        scores = _scores(solutions, pooled, places, misfit)
        if scores.min() < scores[0] - 1:
            # The search took every reading as independent, and so made too little of the prior.
            best = int(scores.argmin())
            alone, pooled = pool(solutions[best].free)
        site = pooled.model
        path = problem.parameters.to_natural(np.array(pooled.path))
        last = History(
            "event", ("all",) * len(path), path, {"phase": ("all readings",) * len(path)}
        )
        stopped = (
            "The events did not settle on one solution. Try tighter priors, or fewer unknowns."
        )
        estimate = Estimate(
            site.mean,
            site.covariance,
            joined(history, last) if history else last,
            pooled.converged,
            warnings=() if pooled.converged else (Diagnostic("not-converged", stopped),),
            rivals=_rivals(solutions, best, scores, pooled),
            details={
                "starts": found.starts,
                "starts_that_agree": solutions[best].hits,
                "ruled_out_by_travel_time": len(found.solutions) - len(solutions),
            },
        )
        return EventFit(estimate, site, {n: e for n, e in alone.items() if e})


def _filtered(
    settings: EkWli, events: Sequence[tuple[str, Member]], runner: Runner
) -> tuple[Array, History]:
    """EK-WLI over the events. The first record goes in stretches, as one input does."""
    sets = [(name, Likelihood(each.misfit(runner))) for name, each in events]
    name, first = sets[0]
    if first.misfit.data.dt:
        sets[:1] = [(name, each) for each in sets_of(first, settings.stretches)]
    found = settings.filter([each for _, each in sets], first.misfit.parameters.start)
    names = tuple(name for name, _ in sets for _ in range(settings.iterations))
    return found.mean, replace(found.history, axis="event", at=names[: len(found.history.values)])


def _searched(numbers: list[int], model: EventModel) -> list[int]:
    """Events from the weakest to the strongest, and any curves of the site."""
    curves = [n for n in numbers if model.events[n].compare == "curve"]
    ranked = sorted(
        set(numbers) - set(curves), key=lambda n: (np.nan_to_num(model.events[n].peak_input), n)
    )
    picks = np.linspace(0, len(ranked) - 1, min(SEARCHED, len(ranked))).round().astype(int)
    return sorted([*(ranked[pick] for pick in picks), *curves])


def _joint_misfit(
    problem: Problem,
    runner: Runner,
    method: str,
    numbers: Sequence[int],
    members: dict[int, Member],
) -> Misfit:
    observations = tuple(each for n in numbers for each in members[n].data.fitted)
    parameters = asking_for(problem.parameters, numbers)
    return Misfit(
        Dataset(observations, dt=problem.data.dt), Sensitivities(runner, parameters, method)
    )


def _agrees(travel: TravelTime | None, model: EventModel, values: Values) -> bool:
    try:
        return travel is None or travel.allows(model.travel_time(values, travel.depth))
    except ModelFailure:
        return False


def _scores(
    solutions: Sequence[Solution], pooled: Pooled, searched: Sequence[int], misfit: Misfit
) -> Array:
    """Twice the negative log posterior of each solution, with readings counted at their worth."""
    site = pooled.model
    evidence = [site.evidence[index] for index in searched]
    inflation = np.concatenate([np.full(len(e.squares), e.inflation) for e in evidence])
    worth = misfit.counts / inflation * len(site.evidence) / len(searched) / site.tempering
    floor = np.concatenate([each.variances for each in evidence]) * misfit.counts
    return np.array(
        [
            worth
            @ np.log(np.maximum(each.squares, np.minimum(floor, solutions[0].squares)) + 1e-300)
            + np.sum(site.parameters.deviations(each.free) ** 2)
            for each in solutions
        ]
    )


def _rivals(
    solutions: Sequence[Solution], best: int, scores: Array, pooled: Pooled
) -> tuple[Rival, ...]:
    """The likely solutions that lie outside the interval of the best."""
    site, kept = pooled.model, list[Rival]()
    for index in np.argsort(scores, kind="stable").tolist():
        other, odds = solutions[index], np.exp(min(scores[best] - scores[index], 0) / 2)
        known = [site.mean, solutions[best].free, *(each.mean for each in kept)]
        if not any(is_near(other.free, point, site.parameters, 0.05) for point in known):
            ratio = np.exp(np.mean(np.log(other.squares / solutions[best].squares)) / 2)
            rival = Rival(other.free, float(ratio), float(odds))
            kept += [rival] if is_rival(rival, known, site.covariance) else []
    return tuple(kept[:_MOST_RIVALS])
