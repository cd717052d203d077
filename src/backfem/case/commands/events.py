"""What the commands do with a case that has events."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from backfem.analysis.assess import Questions, assess, forward
from backfem.analysis.checks.units import check_readings
from backfem.analysis.curves import curve_findings
from backfem.analysis.events.checks import UNKNOWN_SCATTER, event_doubts
from backfem.analysis.events.findings import event_findings, travel_findings
from backfem.analysis.events.fits import Outcome, of_a_new_event, outcomes
from backfem.analysis.fitted import Fitted
from backfem.analysis.intervals import intervals_of
from backfem.analysis.monitoring.alerts import alert_findings
from backfem.analysis.monitoring.triggers import Alert
from backfem.analysis.verdict import judged
from backfem.case.load import Case
from backfem.core.data.observations import Dataset
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import ModelFailure
from backfem.core.protocols.model import Waves, offers
from backfem.core.protocols.pictures import Chart
from backfem.core.protocols.problem import Estimate, Problem
from backfem.core.result import Findings, Result
from backfem.estimators.events import OverEvents
from backfem.execution.runner import Runner
from backfem.inference.pooling import EventFit
from backfem.inference.posterior import Posterior
from backfem.observe.events.comparison import Event, all_compared, as_recorded, in_events
from backfem.observe.events.interferometry import TravelTime
from backfem.observe.events.model import EventModel
from backfem.observe.events.propagation import measured_travel_time
from backfem.observe.experiment import Experiment


def problem_with(case: Case, events: Sequence[Event]) -> Problem:
    """The case's unknowns, and a model for each part of these events."""
    file = case.file
    models = [[file.build(file.setup_of(part)) for part in each.parts] for each in events]
    # The parts are cut and coarsened for the fit, and would spoil a response spectrum.
    strongest = _strongest(events)[1]
    site = file.build(file.setup_of(strongest)) if strongest.excitation else models[0][0]
    model, method = EventModel(events, models, site), file.table.posterior.method
    return Problem(model, file.parameters, all_compared(events), posterior=method)


def estimator_of(case: Case) -> OverEvents:
    return OverEvents(settings=case.file.estimator, seed=case.file.estimator.seed)


def fitted(
    case: Case, problem: Problem, runner: Runner, questions: Questions
) -> tuple[Result, Estimate]:
    """Estimate the site from all events, and set each event beside it."""
    with runner.within(case.file.estimator.max_runs or math.inf):
        return _fitted(case, problem, runner, questions)


def _fitted(
    case: Case, problem: Problem, runner: Runner, questions: Questions
) -> tuple[Result, Estimate]:
    estimator, travel = estimator_of(case), _travel_time(case, problem)
    estimator.check(problem)
    checks = list(_unit_checks(problem, runner))
    # Each event is predicted afterwards, with its sensitivities.
    held_back = (len(case.readings.events) + 1) * (len(problem.parameters) + 1)
    with runner.within(runner.spare - held_back):
        fit = estimator.fit(problem, runner, travel)
    on_values = replace(questions, alerts=[each for each in questions.alerts if not each.sensor])
    site = assess(*site_of(problem), case.file.estimator, fit.estimate, on_values)
    result = _with_events(site, case, problem, runner, questions, fit, travel)
    return judged(result, checks), fit.estimate


def simulated(case: Case, problem: Problem, runner: Runner, questions: Questions) -> Result:
    site, travel = forward(*site_of(problem), questions), _travel_time(case, problem)
    return _with_events(site, case, problem, runner, replace(questions, alerts=()), None, travel)


def site_of(problem: Problem) -> tuple[Problem, Runner]:
    """The model of the strongest event with no sensors, for what all events share."""
    assert isinstance(problem.model, EventModel)
    site = problem.model.site
    return Problem(site, problem.parameters, Dataset(())), Runner(site, 1)


def with_one_event(
    result: Result, case: Case, problem: Problem, estimate: Estimate | None
) -> Result:
    """What a case of one input learns from the checks that events have."""
    if problem.excitation is None or not problem.data.fitted:
        return result
    constant = estimate is not None and not estimate.history.tracked
    found = Findings(diagnostics=(UNKNOWN_SCATTER,) * constant)
    if offers(problem.model, Waves) and (travel := _travel_time(case, problem)):
        values = problem.parameters.values(estimate.mean) if estimate else {}
        with suppress(ModelFailure):
            computed = problem.model.travel_time(values, travel.depth)
            found += _unless_guessed(travel_findings(travel, computed), estimate)
    return judged(replace(result, findings=result.findings + found))


def watched(alerts: Sequence[Alert], case: Case) -> tuple[list[Alert], Dataset]:
    """Every record that was read, fitted or not, with the alerts on its sensor."""
    if not case.readings.events:
        return list(alerts), case.readings.data
    records = [pair for event in case.readings.events for pair in as_recorded(event)]
    own = [
        _on(alert, each.name)
        for alert in alerts
        for sensor, each in records
        if sensor == alert.sensor
    ]
    return own, Dataset(tuple(each for _, each in records), dt=case.readings.data.dt)


def _strongest(events: Sequence[Event]) -> tuple[Event, Experiment]:
    """The fitted event and the component of it, as recorded, whose input has the largest peak."""

    def rank(pair: tuple[Event, Experiment]) -> tuple[bool, bool, float]:
        event, given = pair[0], pair[1].excitation
        peak = float(abs(given.samples).max()) if given else 0.0
        return bool(given), event.fit and bool(pair[1].data.fitted), peak

    return max(((event, part) for event in events for part in event.recorded), key=rank)


def _of_event(chart: Chart, name: str) -> Chart:
    return replace(chart, title=f"{chart.title}: {name}") if name else chart


def _design_curves(model: EventModel, new: Posterior, seed: int) -> Iterator[Findings]:
    """For each component of an event that has no readings, such as a design motion."""
    for number, (event, models) in enumerate(zip(model.events, model.models, strict=True), 1):
        if event.compare == "waveform" and not any(e.data.steps_seen for e in event.parts):
            for component, own in enumerate(models, 1):
                suffix = f"-{component}" * (len(models) > 1)
                with suppress(ModelFailure):
                    found = curve_findings(own, new, seed, f"event-{number}{suffix}")
                    name = event.name + suffix.replace("-", ", component ")
                    yield replace(found, charts=tuple(_of_event(e, name) for e in found.charts))


def _on(alert: Alert, name: str) -> Alert:
    return alert.model_copy(update={"sensor": name, "name": f"{alert.title} ({name})"})


def _unless_guessed(findings: Findings, estimate: Estimate | None) -> Findings:
    """A first guess is expected to be off."""
    return findings if estimate else replace(findings, diagnostics=())


def _travel_time(case: Case, problem: Problem) -> TravelTime | None:
    if not offers(getattr(problem.model, "site", problem.model), Waves):
        return None
    base, readings = getattr(case.file.model, "height", None), case.readings
    shakings = [parts for event in readings.events if event.fit for parts in event.shakings]
    return base and measured_travel_time(shakings if readings.events else [[readings]], base)


def _unit_checks(problem: Problem, runner: Runner) -> Iterator[Diagnostic]:
    assert isinstance(problem.model, EventModel)
    records = [each for each in problem.model.events if each.compare in ("waveform", "curve")]
    by_code: dict[str, list[tuple[Event, Diagnostic]]] = {}
    with suppress(ModelFailure):
        at_guess = runner.predict({}) if records else {}
        for event in records:
            for each in check_readings(event.data_in(problem.data), at_guess):
                by_code.setdefault(each.code, []).append((event, each))
    for found in by_code.values():
        names = list(dict.fromkeys(event.name for event, _ in found))
        yield in_events(found[0][1], names) if len(names) > 1 else found[0][1]


def _with_events(
    result: Result,
    case: Case,
    problem: Problem,
    runner: Runner,
    questions: Questions,
    fit: EventFit | None,
    travel: TravelTime | None,
) -> Result:
    model, parameters, seed = problem.model, problem.parameters, case.file.estimator.seed
    assert isinstance(model, EventModel)
    method = getattr(case.file.estimator, "sensitivities", "auto")
    found, new = (
        outcomes(problem.data, parameters, runner, (method, seed), fit),
        of_a_new_event(parameters, fit),
    )
    # The model's cautions are said below, with the events that they hold in.
    cautions = {each.code for outcome in found for each in outcome.cautions}
    kept = tuple(each for each in result.diagnostics if each.code not in cautions)
    shaking = _strongest(model.events)[0].name
    charts = (
        _of_event(e, shaking) if e.name == "response-spectrum" else e
        for e in result.findings.charts
    )
    findings = replace(result.findings, diagnostics=kept, charts=tuple(charts))
    scatter = intervals_of(model.site, new) if fit and fit.site.varies.any() else {}
    findings += event_findings(found, result, scatter)
    if travel:
        computed = model.travel_time(new.parameters.values(new.mean), travel.depth)
        findings += _unless_guessed(
            travel_findings(travel, computed), fit.estimate if fit else None
        )
    findings = sum(_design_curves(model, new, seed), findings)
    findings = _with_alerts(findings, questions.alerts, found, new, seed, model)
    fits = {name: each for outcome in found for name, each in outcome.fits.items()}
    doubts = event_doubts(found, parameters, _dampings(case)) if fit else ()
    return judged(replace(result, observations=fits, findings=findings), doubts)


def _dampings(case: Case) -> list[str]:
    """The unknowns that are a damping, or that scale one."""
    file, keys = case.file, case.file.model.damping_keys
    return [
        name
        for name in file.parameters.names
        if any(moved.rpartition(".")[2] in keys for moved in file.scales.moved((name,)))
    ]


def _with_alerts(
    findings: Findings,
    alerts: Sequence[Alert],
    found: Sequence[Outcome],
    new: Posterior,
    seed: int,
    model: EventModel,
) -> Findings:
    """The chances of the records that nobody read. Those that were read speak for themselves."""
    added = []
    for outcome in (each for each in found if each.data.dt):
        unread = [
            e for e in outcome.event.comparisons if not outcome.data.used[e.observation.name].any()
        ]
        own = [_on(a, e.observation.name) for a in alerts for e in unread if e.sensor == a.sensor]
        if own:
            shaken = Fitted(model, outcome.data, new, outcome.response, seed=seed)
            added.append(alert_findings(own, shaken))
    if not added:
        return findings
    entries = [entry for each in (findings, *added) for entry in each.entries.get("alerts", ())]
    total = sum(added, findings)
    tables = [each for each in total.tables if each.name == "alerts"]
    table = replace(tables[0], rows=tuple(row for each in tables for row in each.rows))
    others = (each for each in total.tables if each.name != "alerts")
    return replace(total, entries={**total.entries, "alerts": entries}, tables=(table, *others))
