"""The `[exceedance]` table of a case: its checks, where its parameters come from, and its run."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from backfem.analysis.exceedance.settings import ExceedanceSettings
from backfem.analysis.exceedance.structure import Structure
from backfem.analysis.intervals import parameter_estimates
from backfem.analysis.posterior import Posterior
from backfem.case.load import Case
from backfem.case.validation import validate
from backfem.core.errors import InputError, blaming, choose_from
from backfem.core.model import ForwardModel
from backfem.core.parameters import Parameter, Parameters
from backfem.core.problem import Estimate
from backfem.core.result import Findings
from backfem.core.runner import Runner
from backfem.core.settings import numbers

if TYPE_CHECKING:
    from backfem.analysis.exceedance.paths import Paths

MOST_RESULT_BYTES = 200_000_000

_WHERE = "exceedance.parameters_from"
_NORMAL_WIDTH = 2 * 1.959964
_WIDEST_LOG = 10.0
_RIVALS = (
    "The estimate has rival solutions. The probabilities are for structures around the best one,"
    " and may be quite different for a rival."
)


class _Part(BaseModel):
    """A part of result.json, of which only some keys matter here."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True, from_attributes=True)


class _Estimate(_Part):
    estimate: float
    std: float = Field(ge=0)
    low: float | None = None
    high: float | None = None


class _Prior(_Part):
    logarithmic: bool = False
    bounds: tuple[float | None, float | None] = (None, None)


class _Provenance(_Part):
    priors: dict[str, _Prior] = {}
    settings: dict[str, Any] = {}


class _Verdict(_Part):
    level: str = ""


class _Earlier(_Part):
    status: str
    parameters: dict[str, _Estimate]
    correlation: dict[str, dict[str, float]] = {}
    alternatives: list[Any] = []
    verdict: _Verdict | None = None
    provenance: _Provenance = Field(default_factory=_Provenance)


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
        return findings(paths, first_passage(paths, runner)) + Findings(warnings=warnings)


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
) -> tuple["Paths", tuple[str, ...]]:
    from backfem.analysis.exceedance.findings import prepare

    structure, warnings = Structure(), list[str]()
    for path in risk_files(case):
        earlier = _read(path, case)
        structure = _from_earlier(earlier, case, path)
        warnings += _doubts(earlier, case)
    if fitted and fitted[0]:
        structure = _from_fit(Posterior.of(*fitted)).over(structure)
        warnings += [_RIVALS] * bool(fitted[1].rivals)
    if guessed := [name for name in case.file.parameters.names if name not in structure.values]:
        warnings.append(
            f"The probabilities take the first guesses of {', '.join(guessed)} as exact. To use"
            " estimates, give readings to `backfem run`, or set parameters_from."
        )
    structure = structure if settings.uncertainty else structure.certain()
    return prepare(model, settings, structure), tuple(warnings)


def _read(path: Path, case: Case) -> _Earlier:
    mend = "Give the result.json of a run that estimated this building's parameters."
    try:
        if (case.file.folder / "results").resolve() in path.resolve().parents:
            cause = "it is among this case's own results, which this run would replace"
            mend = "Copy it out of that folder, or use `backfem run` to do both steps at once."
        elif not path.is_file():
            cause = f"there is no file {path}"
        elif path.stat().st_size > MOST_RESULT_BYTES:
            cause = f"{path} is over the limit of {MOST_RESULT_BYTES // 10**6} MB"
        else:
            earlier = _Earlier.model_validate_json(path.read_bytes().removeprefix(b"\xef\xbb\xbf"))
            if earlier.status == "ok" and earlier.parameters:
                return earlier
            fault = "no parameters" if earlier.status == "ok" else f'the status "{earlier.status}"'
            cause = f"{path} has {fault}"
    except ValidationError as error:
        first = error.errors()[0]
        detail = ": ".join(filter(None, ["/".join(map(str, first["loc"])), first["msg"]]))
        cause = f"{path} is not a usable result ({detail})"
    except (OSError, ValueError) as error:
        cause = f"{path} cannot be read ({error})"
    raise InputError(cause, mend, where=_WHERE)


def _from_earlier(earlier: _Earlier, case: Case, path: Path) -> Structure:
    known, parameters = numbers(case.file.model), []
    for name, found in earlier.parameters.items():
        if name not in known:
            cause = f'{path} estimates "{name}", and [model] has no number of this name'
            raise InputError(cause, choose_from(name, known), where=_WHERE)
        limits = known[name].low, known[name].high
        prior = earlier.provenance.priors.get(name, _Prior(logarithmic=limits[0] == 0))
        low, high = prior.bounds
        bounds = -math.inf if low is None else low, math.inf if high is None else high
        if not (
            limits[0] < found.estimate < limits[1] and bounds[0] <= found.estimate <= bounds[1]
        ):
            cause = f'{path} gives "{name}" as {found.estimate:g}, which is outside its range'
            raise InputError(cause, "Run that case again.", where=_WHERE)
        exact = Parameter(name, found.estimate, bounds=bounds, limits=limits)
        parameters.append(_uncertain(exact, found, prior.logarithmic))
    return Structure(Parameters(parameters), _correlation(earlier, path))


def _correlation(earlier: _Earlier, path: Path) -> Any:
    names, table = list(earlier.parameters), earlier.correlation
    matrix = np.array(
        [[table.get(a, {}).get(b, 1.0 if a == b else math.nan) for b in names] for a in names]
    )
    sound = np.allclose(matrix, matrix.T, atol=1e-6) and np.allclose(np.diag(matrix), 1)
    if not sound or np.linalg.eigvalsh(matrix)[0] < -1e-2:
        cause = f"the correlation in {path} is incomplete, or is not a correlation matrix"
        raise InputError(cause, "Run that case again.", where=_WHERE)
    return matrix


def _from_fit(posterior: Posterior) -> Structure:
    found, parameters = parameter_estimates(posterior), []
    for each in posterior.parameters:
        estimate = _Estimate.model_validate(found[each.name])
        exact = replace(each, value=estimate.estimate, factor=None, std=None)
        parameters.append(_uncertain(exact, estimate, each.logarithmic))
    return Structure(Parameters(parameters), posterior.correlation)


def _uncertain(exact: Parameter, found: _Estimate, logarithmic: bool) -> Parameter:
    """The parameter with a normal spread that is at least as wide as its 95 % interval."""
    low, high = found.low or 0.0, found.high or 0.0
    if not logarithmic or found.estimate == 0:
        width = 0.0 if None in (found.low, found.high) else high - low
        return replace(exact, std=max(found.std, width / _NORMAL_WIDTH) or None)
    width = abs(math.log(high / low)) if low * high > 0 else 0.0
    spread = max(found.std / abs(found.estimate), width / _NORMAL_WIDTH)
    factor = math.exp(min(spread, _WIDEST_LOG))
    return replace(exact, factor=factor if factor > 1 else None)


def _doubts(earlier: _Earlier, case: Case) -> Iterator[str]:
    if earlier.verdict and earlier.verdict.level == "unreliable":
        yield "The earlier result was judged unreliable, and so are probabilities that rest on it."
    if earlier.alternatives:
        yield _RIVALS
    if changed := list(_changed(earlier, case)):
        yield (
            f"The earlier result was estimated with other values of {', '.join(changed)}. Its"
            " parameters may not suit this model."
        )


def _changed(earlier: _Earlier, case: Case) -> Iterator[str]:
    """The storeys' fixed values, such as masses, that differ from those of the earlier case."""
    model = earlier.provenance.settings.get("model")
    storeys = model.get("storeys") if isinstance(model, Mapping) else None
    known = numbers(case.file.model)
    for storey in storeys if isinstance(storeys, list) else ():
        for key, value in storey.items() if isinstance(storey, Mapping) else ():
            name = f"{storey.get('name')}.{key}"
            if name in known and name not in earlier.parameters and value != known[name].value:
                yield name
