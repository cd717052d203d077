"""Twin experiments: simulate, add noise, estimate again, and count how often intervals hold."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from backfem.analysis.data_worth import ASSUMED_NOISE
from backfem.analysis.fitted import rms
from backfem.analysis.intervals import derived_values, parameter_estimates
from backfem.analysis.response import as_read, predicted
from backfem.analysis.words import percent
from backfem.core.data.observations import Dataset
from backfem.core.data.parameters import Parameters
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import AnalysisError
from backfem.core.protocols.model import DerivedValues, offers
from backfem.core.protocols.problem import Problem
from backfem.core.result import Findings, Table
from backfem.core.types import Array, Prediction
from backfem.execution.runner import Runner
from backfem.inference.estimator import EstimatorSettings, estimate_within_budget
from backfem.inference.posterior import Posterior
from backfem.inference.sensitivities import Sensitivities

NoiseShape = Callable[[np.random.Generator, tuple[int, ...]], Array]
"""Draws noise of unit variance in the shape of a sensor's readings."""

_RUNS_PER_DRAW = 200
_FURTHEST_GUESS = 2.5
_Figures = dict[tuple[str, str], tuple[float, float, float]]
"""By kind and name: an estimate, and the ends of its interval."""


def white(generator: np.random.Generator, shape: tuple[int, ...]) -> Array:
    return generator.standard_normal(shape)


@dataclass(frozen=True)
class Twin:
    """How readings are simulated. `share` of each sensor's root mean square is its noise.

    With no share, the noise is the sensor's `std`. The last of several stages is left `unread`
    if the case has no readings to say which are read.
    """

    share: float | None = None
    shape: NoiseShape = white
    unread: bool = True

    def readings(self, data: Dataset, truth: Prediction, generator: np.random.Generator) -> Dataset:
        """The dataset with simulated readings where it has real ones, or else where it could."""
        clean = as_read(replace(data, band=None), [truth], None)
        observations = []
        for each in data.observations:
            values, read = clean[each.name][..., 0], np.isfinite(each.readings)
            if not read.any():
                read = np.full(read.shape, not (self.unread and data.fitted))
                if self.unread and len(data.stages) > 1:
                    read[-1] = False
            size = rms(values[read]) or 0.0
            level = (each.std or ASSUMED_NOISE * size) if self.share is None else self.share * size
            noise = level * self.shape(generator, values.shape) * each.informative
            # The twin is told its noise only if the case is.
            std = (level or each.std) if each.std else None
            simulated = np.where(read, values + noise, np.nan)
            observations.append(replace(each, readings=simulated, std=std))
        return replace(data, observations=tuple(observations))


def twin_findings(
    problem: Problem, runner: Runner, settings: EstimatorSettings, twin: Twin, draws: int
) -> Findings:
    """Bias and coverage, with the first guesses as the truth."""
    parameters = problem.parameters
    truth = runner.predict(parameters.values(parameters.centre))
    sample = twin.readings(problem.data, truth, np.random.default_rng(0))
    settings.check(replace(problem, data=sample))
    true = _true_figures(problem, sample, truth)
    # The task goes to workers, whose runners bring their own copy of the model.
    task = partial(_one_draw, replace(problem, model=None), settings, twin, truth, list(true))  # type: ignore[arg-type]
    runner.report("Twin experiments")
    outcomes = runner.spread(task, range(draws), _RUNS_PER_DRAW * len(parameters))
    done = [each for each in outcomes if each is not None]
    if not done:
        raise AnalysisError(f"None of the {draws} twin experiments converged.")
    entries = [_summary(key, value, [each[key] for each in done]) for key, value in true.items()]
    header = ("figure", "truth", "bias (%)", "rms error (%)", "half-width (%)", "coverage (%)")
    shares = ("bias", "rms_error", "half_width", "coverage")
    rows = tuple(
        (each["name"], each["truth"], *(percent(each[key], 2) for key in shares))
        for each in entries
    )
    note = (
        "Each draw has new noise, and a first guess drawn from the prior. A true 95 % shows as "
        f"{100 * (0.95 - 2 * np.sqrt(0.0475 / len(done))):.0f} % or more in {len(done)} draws."
    )
    failed = draws - len(done)
    words = f"{failed} of {draws} draws did not converge, and are left out."
    return Findings(
        {"twin": {"draws": draws, "failed": failed, "figures": entries}},
        (Table("twin", "Twin experiments", header, rows, note),),
        diagnostics=(Diagnostic("failed-draws", words),) if failed else (),
    )


def _true_figures(
    problem: Problem, sample: Dataset, truth: Prediction
) -> dict[tuple[str, str], float]:
    values = {each.name: each.value for each in problem.parameters}
    derived = problem.model.derived(values) if offers(problem.model, DerivedValues) else {}
    figures = {("parameter", name): value for name, value in values.items()}
    figures |= {("derived", name): value for name, (value, _) in derived.items()}
    true = as_read(sample, [truth], None)
    for name, (scale, at) in _forecast_peaks(sample, truth).items():
        figures["forecast", name] = float(true[name][at][0]) / scale
    return figures


def _forecast_peaks(data: Dataset, truth: Prediction) -> dict[str, tuple[float, tuple[int, ...]]]:
    """For each sensor that has unread steps, its unit's scale and where their true peak is."""
    true, peaks = as_read(data, [truth], None), {}
    for each in data.observations:
        read = data.used[each.name]
        sizes = np.abs(true[each.name][..., 0])
        if data.stages:
            sizes[: np.nonzero(read)[0].max(initial=-1) + 1] = 0.0
        if (data.stages or not (each.fit and read.any())) and sizes.any():
            at = np.unravel_index(np.argmax(sizes), sizes.shape)
            peaks[each.name] = (each.scale, tuple(int(index) for index in at))
    return peaks


def _one_draw(
    problem: Problem,
    settings: EstimatorSettings,
    twin: Twin,
    truth: Prediction,
    wanted: Sequence[tuple[str, str]],
    runner: Runner,
    draw: int,
) -> _Figures | None:
    generator = np.random.default_rng([settings.seed, draw])
    data = twin.readings(problem.data, truth, generator)
    parameters = guessed(problem.parameters, generator)
    try:
        problem = replace(problem, model=runner.model, parameters=parameters, data=data)
        estimate = estimate_within_budget(settings, problem, runner)
        response = predicted(data, Sensitivities(runner, parameters), estimate, draw)
    except AnalysisError:
        return None
    if not estimate.converged:
        return None
    posterior = Posterior.of(parameters, estimate)
    derived = {n: each.interval for n, each in derived_values(runner.model, posterior).items()}
    figures = {
        (kind, name): (each.estimate, each.low, each.high)
        for kind, found in (("parameter", parameter_estimates(posterior)), ("derived", derived))
        for name, each in found.items()
    }
    for name, (scale, at) in _forecast_peaks(data, truth).items():
        if (band := response.band(name, posterior)) is not None:
            mean, low, high = (each[at] / scale for each in (response.mean[name], *band))
            figures["forecast", name] = mean, low, high
    return {key: figures.get(key, (np.nan, np.nan, np.nan)) for key in wanted}


def guessed(parameters: Parameters, generator: np.random.Generator) -> Parameters:
    """Priors centred where an engineer might have put them, not knowing the truth."""
    width = np.where(
        np.isfinite(parameters.prior_std), parameters.prior_std, 0.2 * parameters.spread
    )
    shifts = np.clip(generator.standard_normal(len(width)), -_FURTHEST_GUESS, _FURTHEST_GUESS)
    centre = parameters.centre + width * parameters.correlated(shifts)
    # A guess outside the bounds is mirrored back, since one on a bound may not run at all.
    guesses = parameters.values(parameters.clip(2 * parameters.clip(centre) - centre))
    guessed = [replace(each, value=guesses[each.name]) for each in parameters]
    return Parameters(guessed, parameters.correlation)


def _summary(
    key: tuple[str, str], truth: float, found: Sequence[tuple[float, float, float]]
) -> Mapping[str, Any]:
    """Errors and widths are shares of the truth, or in its unit if it is zero."""
    estimates, lows, highs = np.array(found).T
    size = abs(truth) or 1.0
    errors = (estimates - truth) / size
    slack = 1e-9 * size
    return {
        "kind": key[0],
        "name": f"peak of {key[1]}, forecast" if key[0] == "forecast" else key[1],
        "truth": truth,
        "bias": float(np.mean(errors)),
        "rms_error": float(np.sqrt(np.mean(errors**2))),
        "half_width": float(np.median(highs - lows) / 2 / size),
        "coverage": float(np.mean((lows - slack <= truth) & (truth <= highs + slack))),
    }
