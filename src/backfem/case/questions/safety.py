"""`[safety]`, checked against the model."""

from backfem.analysis.safety.settings import SafetySettings
from backfem.case.load import Case
from backfem.case.schema.validation import validate
from backfem.core.errors import InputError
from backfem.core.protocols.model import offers
from backfem.core.protocols.safety import Safety


def safety_of(case: Case) -> SafetySettings | None:
    if case.file.table.safety is None:
        return None
    settings = validate(SafetySettings, case.file.table.safety, "safety")
    model = None if case.file.model.code() else case.file.build(case.setup)
    if not offers(model, Safety):
        mend = "It needs an excavation or a static section."
        raise InputError("this model has no strength to reduce", mend, where="safety")
    settings.check(model.subjects())
    return settings
