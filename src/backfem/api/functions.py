"""`backfem.run`, `backfem.simulate` and `backfem.estimate`."""

import json
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from numpy.typing import ArrayLike

from backfem.analysis.assess import Questions
from backfem.analysis.verdict import judged
from backfem.api.arrays import array, as_model, dataset, excitation_of
from backfem.api.case import Case
from backfem.api.result import Result, answered
from backfem.case.commands.unused import unused_excitation
from backfem.case.commands.work import SIMULATE, estimated
from backfem.case.loading.priors import checked_correlation
from backfem.case.provenance import priors
from backfem.case.run import RunOptions, run_case
from backfem.case.schema import registry
from backfem.case.schema.tables import PosteriorTable
from backfem.case.schema.validation import validate
from backfem.core.data.parameters import Parameter, Parameters
from backfem.core.errors import InputError
from backfem.core.protocols.model import ForwardModel
from backfem.core.protocols.problem import PosteriorMethod, Problem
from backfem.execution.runner import Runner
from backfem.execution.runs import one_thread
from backfem.inference.estimator import EstimatorSettings


def run(
    case_folder: Case | PathLike[str] | str,
    out: PathLike[str] | str | None = None,
    *,
    jobs: int | None = None,
    trust: bool = False,
    resume: bool = False,
    scheduler: str | None = None,
) -> Result:
    """Back-analyse a case or its folder, as `backfem run` does. Files are written only to `out`.

    Raises `InputError` for bad input, and `AnalysisError` if there is no answer at all. A fit
    that did not converge, or a stage that collapses, is returned with that `status` and a warning.
    """
    options = RunOptions(jobs, trust, resume, scheduler)
    with _located(case_folder) as (path, case):
        return answered(run_case(path, None if out is None else Path(out), options), case)


def simulate(
    case: Case | PathLike[str] | str, out: PathLike[str] | str | None = None, *, trust: bool = False
) -> Result:
    """Run the model once at the values in `[model]`, as `backfem simulate` does."""
    options = RunOptions(trust=trust)
    with _located(case) as (path, own):
        return answered(run_case(path, None if out is None else Path(out), options, SIMULATE), own)


@contextmanager
def _located(given: Case | PathLike[str] | str) -> Iterator[tuple[Path, Case]]:
    case = given if isinstance(given, Case) else Case(given)
    with nullcontext(Path(given)) if isinstance(given, str | PathLike) else case.located() as path:
        yield path, case


def estimate(
    model: ForwardModel | Callable[..., Any],
    parameters: Sequence[Parameter],
    readings: Mapping[str, ArrayLike],
    *,
    std: Mapping[str, float] | float | None = None,
    noise: Literal["correlated", "white"] = "correlated",
    dt: float | None = None,
    excitation: ArrayLike | None = None,
    estimator: EstimatorSettings | Mapping[str, Any] | str = registry.DEFAULT_ESTIMATOR,
    jobs: int | None = None,
    posterior: PosteriorMethod = "auto",
    correlation: ArrayLike | None = None,
    at: Mapping[str, ArrayLike] | ArrayLike | None = None,
    band: tuple[float, float] | None = None,
    window: tuple[float, float] | None = None,
    check: Collection[str] = (),
) -> Result:
    """Estimate the parameters of a model object or function from arrays, with no files.

    `readings` has an array for each sensor that the model predicts: (stages, places), or (rows,),
    or (samples,) with `dt`. NaN is a missing reading, and a stage with none is forecast. `std` is
    the noise, and is estimated where it is not given. `excitation` is the input that a filter
    steps a state-space model with. `estimator` is a kind, a dict like the `[estimator]` table, or
    an instance of a subclass of `EstimatorSettings`. `posterior` is the `[posterior]` method, and
    `correlation` the priors' correlation matrix, in the order of `parameters`. `at` are the places
    of the readings, `band` and `window` are as in `[signal]`, and `check` names the sensors that
    are compared but not fitted.
    """
    started = time.perf_counter()
    if not isinstance(parameters, Sequence) or not all(
        isinstance(p, Parameter) for p in parameters
    ):
        mend = 'Give a list such as [backfem.Parameter("E", 2e4, factor=3)].'
        raise InputError("these are not parameters", mend, where="parameters")
    if len({each.name for each in parameters}) < len(parameters):
        raise InputError("two have the same name", "Give each its own.", where="parameters")
    if noise not in ("correlated", "white"):
        raise InputError(f"{noise!r} is not known", 'Give "correlated" or "white".', where="noise")
    settings = _estimator(estimator)
    table = {"kind": registry.estimator_kind(settings)}
    signal = {key: each for key, each in (("band", band), ("window", window)) if each is not None}
    data = dataset(readings, std, noise == "white", at, check, dt, signal)
    places = {each.name: each.sensor.at for each in data.observations}
    model = as_model(model, list(places), places if dt or at is not None else None)
    method = validate(PosteriorTable, {"method": posterior}, "posterior").method
    if correlation is not None:
        correlation = checked_correlation(array(correlation, "correlation", (2,)), parameters)
    unknowns = Parameters(parameters, correlation)
    problem = Problem(model, unknowns, data, excitation_of(excitation, data), method)
    runner = Runner(model, jobs)
    with one_thread():
        result, _ = estimated(problem, runner, settings, Questions())
    result = judged(result, list(unused_excitation(problem, settings)))
    runner.tidy(result.warnings)
    origin = {
        "version": version("backfem"),
        "settings": {"estimator": table | _as_json(settings)},
        "priors": priors(problem.parameters),
    }
    seconds = time.perf_counter() - started
    return answered(replace(result, seconds=seconds, forward_runs=runner.count, provenance=origin))


def _estimator(given: object) -> EstimatorSettings:
    if isinstance(given, EstimatorSettings):
        return given
    if not isinstance(given, str | Mapping):
        mend = 'Give a kind such as "ek-wli", a dict, or an instance such as MyEstimator().'
        raise InputError("this is not an estimator", mend, where="estimator")
    return registry.estimator_settings({"kind": given} if isinstance(given, str) else given)


def _as_json(settings: EstimatorSettings) -> dict[str, Any]:
    """An estimator made in a script may hold a function or an array, which go by their type."""
    table = settings.model_dump(exclude_none=True)
    return json.loads(json.dumps(table, default=lambda item: type(item).__name__))
