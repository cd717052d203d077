"""The `[exceedance]` table of a case: the structures that it shakes, its checks and its run."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from backfem.analysis.exceedance.structure import Structure
from backfem.analysis.intervals import parameter_estimates
from backfem.case.load import Case
from backfem.case.loading.earlier import Earlier, Estimated, read_earlier, result_file, uncertain
from backfem.core.data.parameters import Parameter, Parameters
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import InputError, choose_from
from backfem.core.protocols.model import ForwardModel
from backfem.core.protocols.problem import Estimate
from backfem.core.result import Findings
from backfem.core.settings import numbers
from backfem.execution.runner import Runner
from backfem.inference.posterior import Posterior

if TYPE_CHECKING:
    from backfem.analysis.exceedance.paths import Paths


_WHERE = "exceedance.parameters_from"
_RIVALS = Diagnostic(
    "rival-solutions",
    "The estimate has rival solutions. The probabilities are for structures around the best one,"
    " and may be quite different for a rival.",
)


def check_exceedance(case: Case) -> None:
    """Raise `InputError` for anything wrong with `[exceedance]`. Simulates nothing."""
    # Building a model of any other kind could take long, or run the case's own code.
    if not hasattr(case.file.model, "storeys"):
        cause = "this kind of model has no storeys to shake"
        raise InputError(cause, 'Use a "shear-building".', where="exceedance")
    _prepare(case, case.file.build(case.setup), None)


def exceedance_findings(
    case: Case, model: ForwardModel, runner: Runner, fitted: tuple[Parameters, Estimate] | None
) -> Findings:
    """First-passage probabilities. `fitted` is what the same run has just estimated."""
    from backfem.analysis.exceedance.findings import findings, first_passage

    paths, warnings = _prepare(case, model, fitted)
    return findings(paths, first_passage(paths, runner)) + Findings(diagnostics=warnings)


def _prepare(
    case: Case, model: ForwardModel, fitted: tuple[Parameters, Estimate] | None
) -> tuple["Paths", tuple[Diagnostic, ...]]:
    from backfem.analysis.exceedance.findings import prepare

    if (settings := case.file.table.exceedance) is None:
        mend = "Add one with storey, drift_limits, spectral_density, duration and dt."
        raise InputError("the case has no such table", mend, where="exceedance")
    structure, warnings = Structure(), list[Diagnostic]()
    if settings.parameters_from is not None:
        path = result_file(case.file.folder, settings.parameters_from)
        earlier = read_earlier(path, case.file.folder, _WHERE)
        structure, warnings = _from_earlier(earlier, case, path), list(_doubts(earlier, case))
    if fitted and fitted[0]:
        own, doubts = _from_fit(Posterior.of(*fitted))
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


def _from_fit(posterior: Posterior) -> tuple[Structure, list[Diagnostic]]:
    """The structure that this run has estimated, and what casts doubt on it."""
    found, parameters = parameter_estimates(posterior), []
    for each in posterior.parameters:
        estimate = Estimated.model_validate(found[each.name])
        exact = replace(each, value=estimate.estimate, factor=None, std=None, uniform=False)
        parameters.append(uncertain(exact, estimate, each.logarithmic))
    doubts = [_RIVALS] if posterior.rivals else []
    return Structure(Parameters(parameters), posterior.correlation), doubts


def _from_earlier(earlier: Earlier, case: Case, path: Path) -> Structure:
    known, parameters = numbers(case.file.model), []
    for name, found in earlier.parameters.items():
        if name not in known:
            cause = f'{path} estimates "{name}", and [model] has no number of this name'
            raise InputError(cause, choose_from(name, known), where=_WHERE)
        limits = known[name].low, known[name].high
        prior = earlier.prior_of(name, positive=limits[0] == 0)
        low, high = prior.bounds
        bounds = -math.inf if low is None else low, math.inf if high is None else high
        if not (
            limits[0] < found.estimate < limits[1] and bounds[0] <= found.estimate <= bounds[1]
        ):
            cause = f'{path} gives "{name}" as {found.estimate:g}, which is outside its range'
            raise InputError(cause, "Run that case again.", where=_WHERE)
        exact = Parameter(name, found.estimate, bounds=bounds, limits=limits)
        parameters.append(uncertain(exact, found, prior.logarithmic))
    return Structure(Parameters(parameters), earlier.correlations())


def _doubts(earlier: Earlier, case: Case) -> Iterator[Diagnostic]:
    if earlier.verdict and earlier.verdict.level == "unreliable":
        yield Diagnostic(
            "earlier-result",
            "The earlier result was judged unreliable, and so are probabilities that rest on it.",
            "grave",
        )
    if earlier.alternatives:
        yield _RIVALS
    if changed := list(_changed(earlier, case)):
        yield Diagnostic(
            "earlier-result",
            f"The earlier result was estimated with other values of {', '.join(changed)}. Its"
            " parameters may not suit this model.",
        )


def _changed(earlier: Earlier, case: Case) -> Iterator[str]:
    """The storeys' fixed values, such as masses, that differ from those of the earlier case."""
    model = earlier.provenance.settings.get("model")
    storeys = model.get("storeys") if isinstance(model, Mapping) else None
    known = numbers(case.file.model)
    for storey in storeys if isinstance(storeys, list) else ():
        for key, value in storey.items() if isinstance(storey, Mapping) else ():
            name = f"{storey.get('name')}.{key}"
            if name in known and name not in earlier.parameters and value != known[name].value:
                yield name
