"""From an estimate, or a plain forward run, to a result."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from backfem.analysis.checks.estimate import estimate_doubts, estimator_doubts
from backfem.analysis.checks.residuals import residual_doubts
from backfem.analysis.checks.unfitted import unfitted_doubts
from backfem.analysis.curves import curve_findings
from backfem.analysis.data_worth import Plan, effective_noise, worth_findings
from backfem.analysis.fitted import Fitted
from backfem.analysis.forecast.hindcast import with_hindcast
from backfem.analysis.forecast.outlook import Outlook
from backfem.analysis.identifiability import identifiability_findings
from backfem.analysis.intervals import parameter_estimates, profile_band
from backfem.analysis.monitoring.alerts import alert_findings
from backfem.analysis.monitoring.damage import Neighbour, damage_findings
from backfem.analysis.monitoring.triggers import Alert
from backfem.analysis.monitoring.what_if import Option, what_if_findings
from backfem.analysis.response import NOTHING, predicted, response_at, runs_at
from backfem.analysis.safety.findings import safety_findings
from backfem.analysis.safety.settings import SafetySettings
from backfem.analysis.verdict import judged
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import ModelFailure
from backfem.core.protocols.kinds import Quantity
from backfem.core.protocols.model import Charts, Sections, offers
from backfem.core.protocols.problem import Estimate, Problem
from backfem.core.result import Alternative, Findings, Result, SensorFit
from backfem.execution.runner import Runner
from backfem.inference.estimator import EstimatorSettings
from backfem.inference.misfit import Misfit
from backfem.inference.posterior import Posterior
from backfem.inference.sensitivities import Sensitivities

_NO_MODEL_ERROR = Diagnostic(
    "no-model-error",
    "The bands and alerts are the members' own, and allow for no error of the model. A forecast "
    "that does needs more `members` than unknowns, and runs to spare.",
    affects=("forecast",),
)
_UNANSWERED = Diagnostic(
    "unanswered",
    "What-ifs and the damage to neighbours are left out, as this fit gives no forecast that "
    "allows for error of the model. The default estimator does.",
    affects=("forecast",),
)


@dataclass(frozen=True)
class Questions:
    """What the user asks beyond the estimate."""

    alerts: Sequence[Alert] = ()
    plan: Plan | None = None
    quantities: Mapping[str, Quantity] = field(default_factory=dict)
    options: Sequence[Option] = ()
    neighbours: Sequence[Neighbour] = ()
    safety: SafetySettings | None = None


def assess(
    problem: Problem,
    runner: Runner,
    settings: EstimatorSettings,
    estimate: Estimate,
    questions: Questions,
) -> Result:
    """Intervals, forecasts, the answers to the questions, and a verdict."""
    data, parameters, seed = problem.data, problem.parameters, settings.seed
    posterior = Posterior.of(parameters, estimate)
    method = getattr(settings, "sensitivities", "auto")
    slopes = Sensitivities(runner, parameters, method, estimate.details.get("roughness", 0.0))
    response = predicted(data, slopes, estimate, seed, bool(questions.alerts))
    fitted = Fitted(problem.model, data, posterior, response, questions.quantities, seed)
    result = _result(fitted, estimate.noise)
    doubts = [*_collapse_doubts(fitted), *estimator_doubts(estimate)]
    entries = {"estimator": dict(estimate.details), "evidence": estimate.evidence}
    findings = Findings(entries, charts=estimate.charts)
    if parameters:
        doubts += estimate_doubts(posterior, estimate)
        findings += identifiability_findings(posterior)
    # A filter that predicts one step ahead has checked its own innovations.
    if estimate.computed is None or estimate.history.tracked:
        widened = "variance_inflation" in estimate.details
        doubts += residual_doubts(fitted, getattr(settings, "robust", False), widened)
    doubts += unfitted_doubts(fitted, result.observations)
    if estimate.ensemble and data.stages and not response.slopes:
        doubts.append(_NO_MODEL_ERROR)
    if response.slopes and parameters and (len(data.observations) > 1 or questions.plan):
        noise = effective_noise(data, estimate, result.observations)
        findings += worth_findings(questions.plan or Plan(), fitted, noise)
    result = replace(
        result,
        status="not-converged"
        if result.status == "ok" and not estimate.converged
        else result.status,
        alternatives=tuple(
            Alternative(parameters.values(each.mean), each.misfit) for each in estimate.rivals
        ),
        changes=estimate.changes,
        history=estimate.history,
        findings=findings,
    )
    if data.stages and response.slopes and parameters:
        outlook = Outlook(fitted)
        result = with_hindcast(result, Misfit(data, slopes), outlook.works, seed)
        result, doubts = outlook.added_to(result), list(map(outlook.weighed, doubts))
        more = what_if_findings(questions.options, outlook, questions.alerts, slopes)
        more += damage_findings(questions.neighbours, outlook)
        design = runs_at(data, runner, posterior, [parameters.start])
        fits = {
            e.name: replace(result.observations[e.name], design=design[e.name][..., 0] / e.scale)
            for e in data.observations
        }
        result = replace(result, observations=fits, findings=result.findings + more)
        fitted = outlook.of([each.sensor for each in questions.alerts])
    elif questions.options or questions.neighbours:
        doubts.append(_UNANSWERED)
    return _completed(result, problem, fitted, questions, doubts)


def predict(problem: Problem, runner: Runner, posterior: Posterior, questions: Questions) -> Result:
    """The response of a model whose unknowns were estimated elsewhere, beside any readings."""
    data = problem.data
    response = response_at(data, Sensitivities(runner, posterior.parameters), posterior)
    fitted = Fitted(problem.model, data, posterior, response, questions.quantities)
    result, doubts = _result(fitted, {}), list(_collapse_doubts(fitted))
    if data.stages and data.fitted and posterior.parameters:
        outlook = Outlook(fitted)
        result, fitted = outlook.added_to(result), outlook.of([e.sensor for e in questions.alerts])
    return _completed(result, problem, fitted, questions, doubts)


def forward(problem: Problem, runner: Runner, questions: Questions) -> Result:
    """One run at the model's own values, beside any readings."""
    runner.report("Running the model")
    # With nothing unknown, a probability would be a false certainty.
    return predict(problem, runner, NOTHING, replace(questions, alerts=()))


def _result(fitted: Fitted, noise: Mapping[str, float]) -> Result:
    posterior, samples = fitted.posterior, fitted.posterior.samples
    return Result(
        status="collapse" if fitted.response.collapse else "ok",
        parameters=parameter_estimates(posterior),
        derived={name: each.interval for name, each in fitted.derived.items()},
        correlation=posterior.correlation,
        posterior_samples=None if samples is None else posterior.parameters.to_natural(samples),
        observations=fitted.sensor_fits(noise),
    )


def _completed(
    result: Result, problem: Problem, fitted: Fitted, questions: Questions, doubts: list[Diagnostic]
) -> Result:
    """Add the alerts, what the model has to say and to show, and the verdict."""
    model, posterior = fitted.model, fitted.posterior
    findings, factors = safety_findings(questions.safety, model, posterior, fitted.seed)
    values = {**result.derived, **result.parameters}
    findings += alert_findings(questions.alerts, fitted, values, factors)
    section, profile, cautions = None, None, fitted.cautions()
    with suppress(ModelFailure):
        section = model.section(fitted.values) if offers(model, Sections) else None
        charts = model.charts(fitted.values) if offers(model, Charts) else ()
        findings += Findings(charts=tuple(charts))
        profile = profile_band(model, posterior)
        findings += curve_findings(model, posterior, fitted.seed)
    shown = replace(result, section=section, profile=profile, input_record=_input_record(problem))
    return judged(replace(shown, findings=findings + result.findings), [*doubts, *cautions])


def _input_record(problem: Problem) -> SensorFit | None:
    given, band = problem.excitation, problem.data.filter
    if given is None:
        return None
    samples = band.apply(given.samples) if band else given.samples
    unit = "m/s2" if given.quantity == "acceleration" else ""
    times = np.arange(len(samples)) * given.dt
    return SensorFit(given.quantity, unit, ("time",), times, samples, samples, fit=False)


def _collapse_doubts(fitted: Fitted) -> Iterator[Diagnostic]:
    stages, response = fitted.data.stages, fitted.response
    if response.collapse:
        yield Diagnostic("collapse", str(response.collapse), "grave")
    # A run fails for every sensor at once, so one of them tells: (steps, samples).
    for samples in list(response.samples.values())[:1]:
        if (lost := np.isnan(samples[:, 0] if stages else samples)).any():
            count, first = int(lost[-1].sum()), int(np.nonzero(lost)[0][0])
            what = f'cannot stand, from stage "{stages[first]}" on' if stages else "has no answer"
            words = f"In {count} of {lost.shape[1]} samples of the unknowns the model {what}."
            yield Diagnostic("samples-collapse", words, affects=("forecast",))
