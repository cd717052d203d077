"""What a case asks beyond the estimate, such as alerts, what-ifs, safety and a plan."""

from dataclasses import replace

from backfem.analysis.assess import Questions
from backfem.analysis.data_worth import Plan
from backfem.analysis.monitoring.triggers import Alert
from backfem.analysis.monitoring.what_if import Option
from backfem.case.load import Case
from backfem.case.loading.neighbours import neighbours_of
from backfem.case.questions.safety import safety_of
from backfem.case.questions.what_if import options_of
from backfem.case.schema.validation import validate
from backfem.core.errors import InputError, choose_from
from backfem.core.protocols.model import DerivedValues, ForwardModel, offers


def questions_of(case: Case) -> Questions:
    """The questions, checked against the case's sensors and stages."""
    table, data = case.file.table, case.readings.data
    if table.exceedance is not None:
        from backfem.case.questions.exceedance import check_exceedance

        check_exceedance(case)
    alerts = []
    for number, entry in enumerate(table.alerts, start=1):
        where = f"alerts[{number}]"
        sensors = entry.get("sensor")
        tables = [entry | {"sensor": s} for s in sensors] if isinstance(sensors, list) else []
        try:
            for each in tables or [entry]:
                alerts.append(validate(Alert, each, where))
                alerts[-1].check(data)
        except InputError as error:
            error.where = error.where or where
            raise
    plan = None if table.plan is None else validate(Plan, table.plan, "plan")
    if plan:
        plan.check(data)
    options_of(case, alerts)
    neighbours, safety = neighbours_of(table), safety_of(case)
    return Questions(alerts, plan, case.file.model.quantities, neighbours=neighbours, safety=safety)


def with_options(questions: Questions, case: Case) -> Questions:
    """With each what-if's model built. This runs the case's code, if it has any."""
    options = [
        Option(name, replace(case.file, model=model).build(case.setup), tuple(model.stage_dates()))
        for name, model in options_of(case, questions.alerts).items()
    ]
    return replace(questions, options=options)


def check_names(questions: Questions, case: Case, model: ForwardModel) -> None:
    """Refuse a name that the model does not derive either, before the long work begins."""
    sensors = [each.name for each in case.readings.data.observations]
    wanted: list[tuple[str | None, str, list[str]]]
    factors = questions.safety.names if questions.safety else []
    wanted = [(e.value, f"alerts[{n}].value", factors) for n, e in enumerate(questions.alerts, 1)]
    wanted += [(questions.plan.target, "plan.target", sensors)] if questions.plan else []
    for name, where, others in wanted:
        known = [*others, *case.file.parameters.names]
        if name is None or name in known:
            continue
        known += model.derived({}) if offers(model, DerivedValues) else ()
        if name not in known:
            raise InputError(f'nothing is named "{name}"', choose_from(name, known), where=where)
