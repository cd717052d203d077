"""Sets up either form of the Monte Carlo filter for a record, and runs it over that record."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from backfem.core.diagnostics import Diagnostic
from backfem.core.protocols.pictures import Chart, Panel
from backfem.core.protocols.problem import Estimate, Problem
from backfem.estimators.tracking.outcome import outcome
from backfem.estimators.tracking.particle import charts
from backfem.estimators.tracking.particle.cloud import collapse_size
from backfem.estimators.tracking.particle.cross_check import with_second_opinion
from backfem.estimators.tracking.particle.dynamics import Dynamics
from backfem.estimators.tracking.particle.fast_form import FastFilter
from backfem.estimators.tracking.particle.general_form import GeneralFilter
from backfem.estimators.tracking.particle.noise_laws import GAUSSIAN
from backfem.estimators.tracking.particle.particles import Design
from backfem.estimators.tracking.particle.tuning import Surface, general_surface, storey_surface
from backfem.estimators.tracking.regression.by_frequency import allowing_for_frequency
from backfem.estimators.tracking.regression.layout import Layout
from backfem.estimators.tracking.regression.storeys import StoreyTracker
from backfem.estimators.tracking.settings import regression_of
from backfem.estimators.tracking.stepping import (
    Record,
    Remarks,
    Track,
    Tracker,
    drifts,
    size_column,
)
from backfem.execution.runner import Runner
from backfem.inference.settings import FitSettings

# Further runs of the general form, whose scatter shows the error of having only so many particles.
_REPEATS = 3


@dataclass(frozen=True)
class Tuned:
    """Starts filters at the chosen noise levels. Only the fast form has a `layout`."""

    design: Design
    start: Callable[[Design], Tracker]
    remarks: Remarks
    layout: Layout | None = None


def particle_estimate(filters: Tuned, problem: Problem, runner: Runner) -> Estimate:
    runner.report("Tracking")
    design, record = filters.design, Record.of(problem)
    tracker = filters.start(design)
    track = record.follow(tracker)
    drawn = [charts.particle_health(track, tracker.parts)]
    if design.forgetting:
        plain = record.follow(filters.start(replace(design, forgetting=0.0)))
        drawn.insert(0, charts.beside_plain(problem.parameters, track, plain))
    warnings = tuple(_collapses(track, tracker.parts, design.particles))
    remarks = filters.remarks + Remarks(warnings, tuple(drawn))
    if filters.layout:
        estimate = outcome(problem, tracker, track, remarks)
        return allowing_for_frequency(filters.layout, track, estimate)
    runner.report("Repeating with other seeds")
    misses = np.empty((_REPEATS, len(problem.parameters)))
    for repeat, miss in enumerate(misses, start=1):
        other = filters.start(replace(design, seed=design.seed + 1_000_003 * repeat))
        record.follow(other)
        miss[:] = other.posterior()[0] - tracker.posterior()[0]
    estimate = outcome(problem, tracker, track, remarks, misses.T @ misses / _REPEATS)
    fit = FitSettings(seed=design.seed, robust=design.noise.kind != GAUSSIAN)
    return with_second_opinion(problem, runner, estimate, fit)


def tuned_fast(problem: Problem, design: Design, least_change: float) -> Tuned:
    layout = Layout(problem, regression_of(problem))
    surfaces = {part.equation.name: storey_surface(layout, part, design) for part in layout.parts}

    def start(design: Design) -> Tracker:
        followers = []
        for part, surface in zip(layout.parts, surfaces.values(), strict=True):
            level, std = surface.best
            std *= math.sqrt(part.scatters[0].redundancy)
            followers.append(FastFilter(part, design, std, drifts(part.parameters, level)))
        return StoreyTracker(layout, followers, least_change)

    labels = ("Process noise (share of the value)", "Observation noise (kN)")
    remarks = layout.remarks() + _tuning_remarks("fast", surfaces, labels)
    return Tuned(design, start, remarks, layout)


def tuned_general(problem: Problem, design: Design, least_change: float) -> Tuned:
    record = Record.of(problem)
    dynamics = Dynamics.of(problem, record)
    surface = general_surface(dynamics, record, design)
    level, factor = surface.best
    dynamics = dynamics.noisier(factor)
    labels = ("Process noise (share of a step)", "Observation noise (times the record's floor)")
    noise = {
        each.name: float(std)
        for each, std in zip(problem.data.observations, dynamics.noise, strict=True)
        if each.fit
    }
    words = "The general form follows the readings as they are: `band` only scores the fit."
    unfiltered = Diagnostic("band-ignored", words, "note")
    remarks = Remarks((unfiltered,) if problem.data.band else (), noise=noise)
    remarks += _tuning_remarks("general", {"the structure": surface}, labels)
    return Tuned(design, lambda own: GeneralFilter(dynamics, own, level, least_change), remarks)


def _tuning_remarks(form: str, surfaces: Mapping[str, Surface], labels: tuple[str, str]) -> Remarks:
    panels: list[Panel] = []
    for name, surface in surfaces.items():
        panels += surface.panels(name, *labels)
    caption = "The log-likelihood, less its largest, at each noise level that the case leaves open."
    drawn = (Chart("likelihood", "Choice of the noise levels", tuple(panels), caption),)
    levels = {
        name: dict(zip(("process", "observation"), surface.best, strict=True))
        | {"rule": "given" if surface.values.size == 1 else "peak" if surface.peaked else "knee"}
        for name, surface in surfaces.items()
    }
    rising = ", ".join(f'"{name}"' for name, surface in surfaces.items() if not surface.peaked)
    warning = Diagnostic(
        "no-likelihood-peak",
        f"The likelihood of {rising} rises with the process noise and has no peak, so its knee was"
        " taken. The structure changes quickly, or the model misses part of its behaviour.",
    )
    details = {"form": form, "noise_levels": levels}
    return Remarks((warning,) if rising else (), drawn if panels else (), details=details)


def _collapses(track: Track, parts: tuple[str, ...], particles: int) -> Iterator[Diagnostic]:
    for name in parts:
        sizes = track.columns[size_column(name)]
        times = track.time[sizes < collapse_size(particles)]
        if len(times):
            whose = f' of "{name}"' if name else ""
            yield Diagnostic(
                "particles-collapsed",
                f"The effective sample size{whose} collapsed to {sizes.min():.0f} of {particles}"
                f" particles, at {len(times)} samples from {times[0]:.4g} to {times[-1]:.4g} s. The"
                " band is too narrow there. A sudden change or an outlier does this; if there was"
                ' none, use more particles or noise = "student-t".',
                about=name,
            )
