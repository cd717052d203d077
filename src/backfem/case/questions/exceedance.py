"""The `[exceedance]` table of a case: its checks and its run."""

from pathlib import Path
from typing import TYPE_CHECKING

from backfem.analysis.exceedance.settings import ExceedanceSettings
from backfem.analysis.exceedance.structure import Structure
from backfem.case.load import Case
from backfem.case.questions.exceedance_structures import from_fit, from_result
from backfem.case.schema.validation import validate
from backfem.core.data.parameters import Parameters
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import InputError, blaming
from backfem.core.protocols.model import ForwardModel
from backfem.core.protocols.problem import Estimate
from backfem.core.result import Findings
from backfem.execution.runner import Runner
from backfem.inference.posterior import Posterior

if TYPE_CHECKING:
    from backfem.analysis.exceedance.paths import Paths


def check_exceedance(case: Case) -> None:
    """Raise `InputError` for anything wrong with `[exceedance]`. Simulates nothing."""
    with blaming(case.file.path):
        settings = _settings(case)
        # Building a model of any other kind could take long, or run the case's own code.
        if not hasattr(case.file.model, "storeys"):
            cause = "this kind of model has no storeys to shake"
            raise InputError(cause, 'Use a "shear-building".', where="exceedance")
        _prepare(case, settings, case.file.model.build(case.setup), None)


def exceedance_findings(
    case: Case, model: ForwardModel, runner: Runner, fitted: tuple[Parameters, Estimate] | None
) -> Findings:
    """First-passage probabilities. `fitted` is what the same run has just estimated."""
    from backfem.analysis.exceedance.findings import findings, first_passage

    with blaming(case.file.path):
        paths, warnings = _prepare(case, _settings(case), model, fitted)
        return findings(paths, first_passage(paths, runner)) + Findings(diagnostics=warnings)


def risk_files(case: Case) -> tuple[Path, ...]:
    """The earlier result that the case reads, if any."""
    if case.file.table.exceedance is None:
        return ()
    with blaming(case.file.path):
        name = _settings(case).parameters_from
    if name is None:
        return ()
    path = case.file.folder / name.replace("\\", "/")
    return (path / "result.json" if path.is_dir() else path,)


def _settings(case: Case) -> ExceedanceSettings:
    if case.file.table.exceedance is None:
        mend = "Add one with storey, drift_limits, spectral_density, duration and dt."
        raise InputError("the case has no such table", mend, where="exceedance")
    return validate(ExceedanceSettings, case.file.table.exceedance, "exceedance")


def _prepare(
    case: Case,
    settings: ExceedanceSettings,
    model: ForwardModel,
    fitted: tuple[Parameters, Estimate] | None,
) -> tuple["Paths", tuple[Diagnostic, ...]]:
    from backfem.analysis.exceedance.findings import prepare

    structure, warnings = Structure(), list[Diagnostic]()
    for path in risk_files(case):
        structure, warnings = from_result(path, case)
    if fitted and fitted[0]:
        own, doubts = from_fit(Posterior.of(*fitted))
        structure, warnings = own.over(structure), warnings + doubts
    if guessed := [name for name in case.file.parameters.names if name not in structure.values]:
        warnings.append(
            Diagnostic(
                "guess-as-exact",
                f"The probabilities take the first guesses of {', '.join(guessed)} as exact. To use"
                " estimates, give readings to `backfem run`, or set parameters_from.",
            )
        )
    structure = structure if settings.uncertainty else structure.certain()
    return prepare(model, settings, structure), tuple(warnings)
