"""What a case asks beyond the estimate, such as alerts, what-ifs, safety and a plan."""

from dataclasses import replace

from backfem.analysis.assess import Questions
from backfem.analysis.monitoring.what_if import Option
from backfem.case.load import Case
from backfem.case.questions.what_if import options_of
from backfem.core.errors import InputError, blaming, choose_from
from backfem.core.protocols.model import DerivedValues, ForwardModel, offers
from backfem.core.protocols.safety import Safety


def questions_of(case: Case) -> Questions:
    """The questions but for the what-ifs, checked against the case's sensors and stages."""
    table, data = case.file.table, case.readings.data
    if table.exceedance is not None:
        from backfem.case.questions.exceedance import check_exceedance

        check_exceedance(case)
    alerts = []
    for where, alert in table.each_alert():
        with blaming(where=where):
            alert.check(data)
        alerts.append(alert)
    if table.plan:
        table.plan.check(data)
    if table.safety:
        model = None if case.file.model.code() else case.file.build(case.setup)
        if not offers(model, Safety):
            mend = "It needs an excavation or a static section."
            raise InputError("this model has no strength to reduce", mend, where="safety")
        table.safety.check(model.subjects())
    quantities = case.file.model.quantities
    return Questions(
        alerts, table.plan, quantities, neighbours=table.neighbours, safety=table.safety
    )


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
    wanted = [(e.value, f"{where}.value", factors) for where, e in case.file.table.each_alert()]
    wanted += [(questions.plan.target, "plan.target", sensors)] if questions.plan else []
    for name, where, others in wanted:
        known = [*others, *case.file.parameters.names]
        if name is None or name in known:
            continue
        known += model.derived({}) if offers(model, DerivedValues) else ()
        if name not in known:
            raise InputError(f'nothing is named "{name}"', choose_from(name, known), where=where)
