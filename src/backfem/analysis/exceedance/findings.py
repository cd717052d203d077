"""Runs the chosen method, and puts its result into words, a table and charts."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from backfem.analysis.exceedance.motion import GroundMotion
from backfem.analysis.exceedance.outcome import Exceedance, Probabilities
from backfem.analysis.exceedance.paths import Paths
from backfem.analysis.exceedance.pseudo_analytical import MOST_STATES, pseudo_analytical
from backfem.analysis.exceedance.sampling import RAREST_SIZED, sampled
from backfem.analysis.exceedance.settings import ExceedanceSettings
from backfem.analysis.exceedance.structure import Structure
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import InputError
from backfem.core.protocols.pictures import Chart, Panel, Series
from backfem.core.protocols.shaking import Shakeable
from backfem.core.result import Findings, Table
from backfem.core.types import Array
from backfem.execution.runner import Runner
from backfem.execution.runs import one_thread

_STEPS_FOR_PEAKS = 25
_MOST_CURVES = 6

# In m2/s3. Over a band of 5 Hz, this is a ground acceleration of 0.8 g rms.
_STRONGEST_DENSITY = 1.0

# Curves start where they are known to this coefficient of variation, and within this share of
# their last value.
_DRAWN_VARIATION = 0.75
_DRAWN_RANGE = 1e-4


def prepare(model: object, settings: ExceedanceSettings, structure: Structure) -> Paths:
    """The sample paths of this model. Raises `InputError` for bad input, and simulates nothing."""
    if not isinstance(model, Shakeable):
        cause = "this kind of model has no storeys to shake"
        raise InputError(cause, 'Use a "shear-building", or remove the table.', where="exceedance")
    shaking = model.shaking(settings.storey, settings.dt, structure.values)
    settings.require_resolved(shaking.period, f'the drift of "{settings.storey}"')
    paths = Paths(settings, shaking, GroundMotion.of(settings), structure)
    states = len(shaking.drift)
    if settings.method == "pseudo-analytical" and states > MOST_STATES and not paths.gaussian:
        cause = f"it would filter {states} states on each path, and the limit is {MOST_STATES}"
        raise InputError(cause, 'Use "subset".', where="exceedance.method")
    return paths


def first_passage(paths: Paths, runner: Runner) -> Exceedance:
    with one_thread():
        if paths.settings.method == "pseudo-analytical":
            return pseudo_analytical(paths, runner)
        return sampled(paths, runner, paths.settings.most_paths, paths.settings.method == "subset")


def findings(paths: Paths, outcome: Exceedance) -> Findings:
    return Findings(
        {"exceedance": _entry(paths, outcome)},
        (_table(paths, outcome),),
        (_chart(paths, outcome),),
        (*outcome.warnings, *_warnings(paths, outcome)),
    )


def _entry(paths: Paths, outcome: Exceedance) -> dict[str, Any]:
    low, high = outcome.interval
    by_time, by_level = outcome.by_time, outcome.by_level
    return {
        "method": paths.settings.method,
        "storey": paths.settings.storey,
        "drift_limits": paths.limits,
        "probability": outcome.probability,
        "std": outcome.at_limits.std,
        "low": low,
        "high": high,
        "upper_bound": outcome.bounded,
        "final_std": outcome.final_std,
        "paths": outcome.paths,
        "filtered_paths": outcome.filtered,
        "uncertain": paths.structure.uncertain,
        "by_time": {"time": outcome.times, "probability": by_time.value, "std": by_time.std},
        "by_limit": {"drift": outcome.levels, "probability": by_level.value, "std": by_level.std},
    }


def _table(paths: Paths, outcome: Exceedance) -> Table:
    settings, found = paths.settings, outcome.at_limits
    columns = (paths.limits, found.value, found.std, *outcome.interval)
    rows = tuple(
        tuple(None if np.isnan(cell) else float(cell) for cell in row)
        for row in zip(*columns, strict=True)
    )
    note = f"Method: {settings.method}, with {outcome.paths:,} paths."
    note += f" The drift's standard deviation at the end is {outcome.final_std:.3g} m."
    if paths.structure.uncertain:
        note += " The uncertainty of the estimated parameters is included."
    if outcome.bounded.any():
        note += " A limit with no probability has only an upper bound."
    return Table(
        "exceedance",
        f'Probability that the drift of "{settings.storey}" passes a limit'
        f" within {outcome.times[-1]:g} s",
        ("limit (m)", "probability", "standard error", "95 % low", "95 % high"),
        rows,
        note,
    )


def _curve(label: str, x: Array, found: Probabilities, least: float = 0.0) -> Iterator[Series]:
    drawn = (found.variation < _DRAWN_VARIATION) & (found.value > least)
    if drawn.any():
        found = found[drawn]
        yield Series(label, x[drawn], found.value, low=found.low, high=found.high)


def _chart(paths: Paths, outcome: Exceedance) -> Chart:
    limits, probability, bounded = paths.limits, outcome.probability, outcome.bounded
    by_level = list(_curve(paths.settings.method, outcome.levels, outcome.by_level))
    for label, chosen in (("limits", ~bounded), ("upper bounds", bounded)):
        if chosen.any():
            by_level.append(Series(label, limits[chosen], probability[chosen], "points"))
    panels = [Panel("Against the limit", "Limit (m)", "Probability", tuple(by_level), log_y=True)]
    by_time = tuple(
        curve
        for i in np.argsort(limits)[:: math.ceil(len(limits) / _MOST_CURVES)].tolist()
        for curve in _curve(
            f"{limits[i]:g} m", outcome.times, outcome.by_time[i], _DRAWN_RANGE * probability[i]
        )
    )
    if by_time:
        panels.append(Panel("Against time", "Time (s)", "Probability", by_time, log_y=True))
    caption = (
        f'The probability that the drift of "{paths.settings.storey}" has passed a limit, in either'
        " direction, at least once. Bands are 95 % intervals."
    )
    return Chart("exceedance", "First-passage probability", tuple(panels), caption)


def _warnings(paths: Paths, outcome: Exceedance) -> Iterator[Diagnostic]:
    settings = paths.settings
    mend = {
        "subset": "Raise most_paths.",
        "monte-carlo": 'Raise most_paths, or use method = "subset".',
        "pseudo-analytical": 'Use method = "subset".',
    }[settings.method]
    variations = outcome.at_limits.variation
    for limit, probability, variation in zip(
        paths.limits, outcome.probability, variations, strict=True
    ):
        if np.isnan(variation):
            yield Diagnostic(
                "upper-bound",
                f"No path passed the limit of {limit:g} m, so its probability of "
                f"{probability:.1e} is an upper bound, with 95 % confidence.",
            )
        elif variation > 1.25 * settings.variation:
            beyond = settings.method == "subset" and probability < RAREST_SIZED
            advice = "Subset simulation is sized for 1e-6 and above." if beyond else mend
            yield Diagnostic(
                "few-paths",
                f"The probability at {limit:g} m has a coefficient of variation of"
                f" {100 * variation:.0f} %, not the {100 * settings.variation:g} % wanted. "
                f"{advice}",
            )
    steps = paths.shaking.period / settings.dt
    if steps < _STEPS_FOR_PEAKS:
        yield Diagnostic(
            "coarse-step",
            f"The drift has only {steps:.0f} steps in a period. Peaks between them are missed, "
            f"so the probabilities are too low. Use dt = {paths.shaking.period / 50:.1g} or "
            "less.",
        )
    if settings.spectral_density * paths.motion.envelope.max() ** 2 > _STRONGEST_DENSITY:
        yield Diagnostic(
            "unit-check",
            f"A spectral_density of {settings.spectral_density:g} m2/s3 is very strong shaking."
            " If it is in cm2/s3, divide it by 10,000.",
        )
