"""Says so when something was given that the chosen estimator has no use for."""

from collections.abc import Iterator

from backfem.case.schema.registry import estimator_kind
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import listed
from backfem.core.protocols.problem import Estimate, Problem
from backfem.core.protocols.statespace import Steppable
from backfem.inference.estimator import EstimatorSettings

_ONLY_PREDICT = ("ek-wli", "gauss-newton", "ensemble-smoother")
_TRACKERS = ("monte-carlo", "window-least-squares", "arma-kalman")
_NO_PROCESS_NOISE = ("gauss-newton", "ensemble-smoother", "window-least-squares")


def unused_drift(problem: Problem, settings: EstimatorSettings) -> Iterator[Diagnostic]:
    names, kind = [each.name for each in problem.parameters if each.drift], estimator_kind(settings)
    if names and kind in _NO_PROCESS_NOISE:
        words = f'"{kind}" has no process noise, so the `drift` of {listed(names)} has no effect.'
        yield Diagnostic("unused-setting", words, "note", "drift")


def unused_excitation(problem: Problem, settings: EstimatorSettings) -> Iterator[Diagnostic]:
    """For a model that was built by its user, and so was never handed the excitation."""
    if problem.excitation is not None and (kind := estimator_kind(settings)) in _ONLY_PREDICT:
        words = (
            f'`excitation` does not drive the model: "{kind}" only calls `predict`, so the model '
            "must hold its own input. It serves only to allow for noise in that input."
        )
        steppable = isinstance(problem.model, Steppable)
        yield Diagnostic("unused-setting", words, "note" if steppable else "doubt", "excitation")


def unused_correlation(problem: Problem, settings: EstimatorSettings) -> Iterator[Diagnostic]:
    kind, alone = estimator_kind(settings), not getattr(settings, "refine", True)
    alone |= bool(getattr(settings, "spectral_density", 0))
    if problem.parameters.tied.any() and kind != "ek-wli" and (alone or kind in _TRACKERS):
        words = f'As it is set up, "{kind}" takes the priors as independent.'
        yield Diagnostic("unused-setting", words, about="prior")


def unused_sampling(
    problem: Problem, settings: EstimatorSettings, estimate: Estimate
) -> Iterator[Diagnostic]:
    if problem.posterior == "sample" and estimate.converged and "posterior" not in estimate.details:
        words = (
            f'The posterior was not sampled, as "{estimator_kind(settings)}" did not end in a fit '
            "of one run to all readings."
        )
        yield Diagnostic("not-sampled", words, about="posterior")
