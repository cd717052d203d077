"""From an estimate, or a plain forward run, to a result."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from backfem.analysis.checks.residuals import residual_doubts
from backfem.analysis.checks.unfitted import unfitted_doubts
from backfem.analysis.curves import curve_findings
from backfem.analysis.data_worth import Plan, worth_findings
from backfem.analysis.fits import input_record, sensor_fits, with_design
from backfem.analysis.forecast.hindcast import with_hindcast
from backfem.analysis.forecast.outlook import Outlook
from backfem.analysis.identifiability import identifiability_findings
from backfem.analysis.intervals import derived_values, parameter_estimates, profile_band
from backfem.analysis.monitoring.alerts import alert_findings
from backfem.analysis.monitoring.damage import Neighbour, damage_findings
from backfem.analysis.monitoring.triggers import Alert
from backfem.analysis.monitoring.what_if import Option, what_if_findings
from backfem.analysis.response import (
    Response,
    ensemble_response,
    forecast_response,
    given_response,
    linear_response,
    runs_at,
)
from backfem.analysis.safety.findings import safety_findings
from backfem.analysis.safety.settings import SafetySettings
from backfem.analysis.verdict import estimate_doubts, judged
from backfem.core.data.observations import Dataset
from backfem.core.data.parameters import Parameters
from backfem.core.diagnostics import Diagnostic, coded
from backfem.core.errors import ModelFailure
from backfem.core.protocols.kinds import Quantity
from backfem.core.protocols.model import Cautions, Charts, Sections, offers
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
    data, parameters = problem.data, problem.parameters
    posterior = Posterior.of(parameters, estimate)
    method = getattr(settings, "sensitivities", "auto")
    slopes = Sensitivities(runner, parameters, method, estimate.details.get("roughness", 0.0))
    response = predicted(data, slopes, estimate, settings.seed, bool(questions.alerts))
    derived = derived_values(problem.model, posterior)
    fits = sensor_fits(data, response, posterior, estimate.noise, questions.quantities)
    doubts = _collapse_doubts(data, response)
    doubts += _estimator_doubts(estimate)
    entries = {"estimator": dict(estimate.details), "evidence": estimate.evidence}
    findings = Findings(entries, charts=estimate.charts)
    if len(parameters):
        doubts += estimate_doubts(posterior, estimate)
    # A filter that predicts one step ahead has checked its own innovations.
    if estimate.computed is None or estimate.history.tracked:
        widened = "variance_inflation" in estimate.details
        doubts += residual_doubts(data, response, getattr(settings, "robust", False), widened)
    doubts += unfitted_doubts(data, response, posterior, fits)
    if estimate.ensemble and data.stages and not response.slopes:
        doubts.append(_NO_MODEL_ERROR)
    if len(parameters):
        findings += identifiability_findings(posterior) + _distribution(posterior)
    if response.slopes and len(parameters) and (len(data.observations) > 1 or questions.plan):
        noise = _effective_noise(data, estimate, fits)
        point = (parameters, estimate.mean)
        findings += worth_findings(questions.plan or Plan(), data, response, point, derived, noise)
    result = Result(
        status="collapse" if response.collapse else "ok" if estimate.converged else "not-converged",
        parameters=parameter_estimates(posterior),
        derived={name: each.interval for name, each in derived.items()},
        alternatives=tuple(
            Alternative(parameters.values(each.mean), each.misfit) for each in estimate.rivals
        ),
        correlation=posterior.correlation,
        posterior_samples=None
        if posterior.samples is None
        else parameters.to_natural(posterior.samples),
        observations=fits,
        changes=estimate.changes,
        history=estimate.history,
        findings=findings,
    )
    if data.stages and response.slopes and len(parameters):
        outlook = Outlook(
            problem.model, data, response, posterior, questions.quantities, settings.seed
        )
        result = with_hindcast(result, Misfit(data, slopes), outlook.works, settings.seed)
        result, doubts = outlook.added_to(result), list(map(outlook.weighed, doubts))
        more = what_if_findings(questions.options, outlook, questions.alerts, slopes)
        more += damage_findings(questions.neighbours, outlook)
        fits = with_design(result.observations, data, runner, posterior)
        result = replace(result, observations=fits, findings=result.findings + more)
        response = outlook.as_response([each.sensor or "" for each in questions.alerts])
    elif questions.options or questions.neighbours:
        doubts.append(_UNANSWERED)
    return _completed(result, problem, posterior, response, questions, settings.seed, doubts)


def predict(problem: Problem, runner: Runner, posterior: Posterior, questions: Questions) -> Result:
    """The response of a model whose unknowns were estimated elsewhere, beside any readings."""
    data, mean = problem.data, posterior.mean
    response = linear_response(data, Sensitivities(runner, posterior.parameters), mean)
    if posterior.rivals:
        response = replace(response, rivals=runs_at(data, runner, posterior, posterior.rivals))
    response = forecast_response(response, data, runner, posterior, 0)
    result = Result(
        status="collapse" if response.collapse else "ok",
        parameters=parameter_estimates(posterior),
        derived={n: each.interval for n, each in derived_values(problem.model, posterior).items()},
        observations=sensor_fits(data, response, posterior, {}, questions.quantities),
    )
    doubts = _collapse_doubts(data, response)
    if data.stages and data.fitted:
        outlook = Outlook(problem.model, data, response, posterior, questions.quantities, 0)
        result = outlook.added_to(result)
        response = outlook.as_response([each.sensor or "" for each in questions.alerts])
    return _completed(result, problem, posterior, response, questions, 0, doubts)


def forward(problem: Problem, runner: Runner, questions: Questions) -> Result:
    """One run at the model's own values, beside any readings."""
    nothing = Posterior(Parameters(()), np.empty(0), np.empty((0, 0)))
    data = problem.data
    runner.report("Running the model")
    response = linear_response(data, Sensitivities(runner, nothing.parameters), nothing.mean)
    result = Result(
        status="collapse" if response.collapse else "ok",
        derived={n: each.interval for n, each in derived_values(problem.model, nothing).items()},
        observations=sensor_fits(data, response, nothing, {}, questions.quantities),
    )
    # With nothing unknown, a probability would be a false certainty.
    questions, doubts = replace(questions, alerts=()), _collapse_doubts(data, response)
    return _completed(result, problem, nothing, response, questions, 0, doubts)


def predicted(
    data: Dataset, slopes: Sensitivities, estimate: Estimate, seed: int, alerts: bool = False
) -> Response:
    """The response at an estimate, with whatever its bands need."""
    if estimate.computed is not None:
        return given_response(data, estimate.computed)
    runner, posterior = slopes.runner, Posterior.of(slopes.parameters, estimate)
    runner.report("Forecasting")
    if estimate.ensemble:
        return ensemble_response(data, slopes, posterior)
    response = linear_response(data, slopes, estimate.mean)
    if posterior.rivals:
        response = replace(response, rivals=runs_at(data, runner, posterior, posterior.rivals))
    unread = bool(data.stages) and not any(data.used[e.name][-1].any() for e in data.fitted)
    forecast = (unread or len(data.fitted) < len(data.observations)) and not response.collapse
    if len(estimate.mean) and (alerts or forecast or posterior.samples is not None):
        response = forecast_response(response, data, runner, posterior, seed)
    return response


def _completed(
    result: Result,
    problem: Problem,
    posterior: Posterior,
    response: Response,
    questions: Questions,
    seed: int,
    doubts: Sequence[Diagnostic],
) -> Result:
    """Add the alerts, what the model has to say and to show, and the verdict."""
    model, values = problem.model, posterior.parameters.values(posterior.mean)
    safety = safety_findings(questions.safety, model, posterior, seed)
    intervals = {**safety.values, **result.derived, **result.parameters}
    findings = safety.findings + alert_findings(
        questions.alerts, problem.data, response, posterior, intervals, seed, model, safety.samples
    )
    section, profile, cautions = None, None, list[str]()
    with suppress(ModelFailure):
        cautions += model.cautions(values) if offers(model, Cautions) else ()
    with suppress(ModelFailure):
        section = model.section(values) if offers(model, Sections) else None
        charts = model.charts(values) if offers(model, Charts) else ()
        findings += Findings(charts=tuple(charts))
        profile = profile_band(model, posterior)
        findings += curve_findings(model, posterior, seed)
    result = replace(
        result,
        findings=findings + result.findings,
        section=section,
        profile=profile,
        input_record=input_record(problem.data, problem.excitation),
    )
    return judged(result, [*doubts, *coded(cautions, "model")])


def _distribution(posterior: Posterior) -> Findings:
    """What it takes, beside the estimates and their correlation, to draw from the posterior."""
    each = posterior.parameters
    ranges = np.sort(each.to_natural(np.array([each.lower, each.upper])), axis=0).T.tolist()
    entry = {
        "std": posterior.std.tolist(),
        "freedom": posterior.freedom,
        "odds": list(posterior.odds),
        "ranges": dict(zip(each.names, ranges, strict=True)),
    }
    return Findings({"distribution": entry})


def _estimator_doubts(estimate: Estimate) -> list[Diagnostic]:
    found = coded(estimate.warnings, "estimator")
    if estimate.converged:
        return found
    stopped = [each for each in found if each.code == "not-converged"]
    stopped = stopped or [Diagnostic("not-converged", "The fit did not converge.")]
    return [*(each.but(severity="grave") for each in stopped), *found]


def _collapse_doubts(data: Dataset, response: Response) -> list[Diagnostic]:
    doubts = [Diagnostic("collapse", str(response.collapse), "grave")] if response.collapse else []
    if not response.samples:
        return doubts
    # A run fails for every sensor at once, so one of them tells: (steps, samples).
    samples = next(iter(response.samples.values()))
    lost = np.isnan(samples[:, 0] if data.stages else samples)
    if not lost.any():
        return doubts
    count, first = int(lost[-1].sum()), int(np.nonzero(lost)[0][0])
    what = f'cannot stand, from stage "{data.stages[first]}" on' if data.stages else "has no answer"
    words = f"In {count} of {lost.shape[1]} samples of the unknowns the model {what}."
    return [*doubts, Diagnostic("samples-collapse", words, affects=("forecast",))]


def _effective_noise(
    data: Dataset, estimate: Estimate, fits: Mapping[str, SensorFit]
) -> dict[str, float]:
    """The white noise that would leave the estimate as uncertain as it is."""
    share = data.filter.noise_share if data.filter else 1.0
    inflation = max(float(estimate.details.get("variance_inflation", 1.0)), 1.0)
    return {
        each.name: level * abs(each.scale) * np.sqrt(inflation / (1.0 if each.std else share))
        for each in data.observations
        if (level := fits[each.name].noise_std)
    }
