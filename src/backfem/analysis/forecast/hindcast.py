"""The hindcast: each stage that was read, as it was forecast from the stages before it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from backfem.analysis.forecast.outlook import band
from backfem.analysis.forecast.predictive import Linearised, Predictive, groups
from backfem.analysis.forecast.tracks import Works
from backfem.analysis.response import response_up_to
from backfem.analysis.words import percent
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import ModelFailure
from backfem.core.protocols.problem import History
from backfem.core.result import Findings, Forecast, Result, Table
from backfem.core.types import Array
from backfem.inference.descent import Stop, descend
from backfem.inference.likelihood import Likelihood
from backfem.inference.misfit import Misfit

_DRAWS = 500
_FEWEST_STAGES, _MOST_STAGES = 3, 12
_SLOW_SECONDS = 0.2
_FEW_INSIDE = 0.6
_LARGE_ERROR = 0.1


def with_hindcast(result: Result, misfit: Misfit, works: Works, seed: int) -> Result:
    """Forecast each of the latest stages from the earlier ones alone, and score that."""
    data, runner = misfit.data, misfit.sensitivities.runner
    read = sorted({int(row) for used in misfit.used.values() for row in np.nonzero(used)[0]})
    if len(read) < 2:
        return result
    most = max(_MOST_STAGES // len(groups(data.fitted, data.used)), _FEWEST_STAGES)
    pairs = list(pairwise(read))[-most:]
    bands = {each.name: np.full((3, *each.readings.shape), np.nan) for each in data.fitted}
    entries: list[dict[str, Any]] = []
    free = misfit.parameters.start
    for number, (before, stage) in enumerate(pairs):
        runner.report("Hindcasting", number / len(pairs))
        with suppress(ModelFailure):
            free = _fitted_through(misfit, result.history, before, free)
            for name, ends in _forecast_of(misfit, stage, free, works, seed).items():
                bands[name][:, stage] = ends
        entries.append({"stage": data.stages[stage]} | _scores(misfit, stage, bands))
    keys = ("relative_error", "peak_error", "inside_band")
    rows = tuple((each["stage"], *(percent(each[key]) for key in keys)) for each in entries)
    header = ("stage", "forecast error (%)", "at the peak (%)", "readings inside the band (%)")
    note = (
        "Each stage as forecast from the stages before it. This band also includes the sensors' "
        "noise, so about 95 % of the readings should be inside. A negative peak was too small."
    )
    table = Table("blind-score", "Hindcast", header, rows, note)
    findings = Findings({"blind_score": entries}, (table,), diagnostics=_doubts(entries[-1]))
    found = {each.name: Forecast(*bands[each.name] / each.scale) for each in data.fitted}
    fits = {name: replace(e, hindcast=found.get(name)) for name, e in result.observations.items()}
    return replace(result, observations=fits, findings=findings + result.findings)


def _fitted_through(misfit: Misfit, history: History | None, stage: int, start: Array) -> Array:
    """A point that owes nothing to later readings: where the filter stood, or else a new fit.

    It need not be the optimum, as the forecast fits the unknowns again.
    """
    parameters, found = misfit.parameters, None
    updates = (history.columns.get("phase", ()), history.at, history.values) if history else ()
    for phase, at, values in zip(*updates, strict=False):
        if phase != "filter":
            break
        found = values if at == misfit.data.stages[stage] else found
    if found is not None:
        return parameters.clip(parameters.to_free(found))
    stop = Stop(2, 1.0) if misfit.sensitivities.runner.cost > _SLOW_SECONDS else Stop(20, 0.1)
    return descend(Likelihood(misfit.between(0, stage + 1)), start, stop).fit.free


def _forecast_of(
    misfit: Misfit, stage: int, free: Array, works: Works, seed: int
) -> dict[str, Array]:
    data, steps = misfit.data, misfit.between(0, stage + 1).steps
    response = response_up_to(data, misfit.sensitivities, free, steps)
    model = Linearised(response, misfit.parameters, free, steps or len(data.stages), works)
    earlier = (np.arange(len(data.stages)) < stage)[:, None]
    used = {each.name: data.used[each.name] & earlier for each in data.fitted}
    found: dict[str, Array] = {}
    for group in groups(data.fitted, used):
        if coming := [each.name for each in group if data.used[each.name][stage].any()]:
            predictive = Predictive(model, group, used, _DRAWS, seed)
            found |= {name: band(predictive.readings(name)[stage]) for name in coming}
    return found


def _scores(misfit: Misfit, stage: int, bands: Mapping[str, Array]) -> dict[str, Any]:
    """Sensors differ in unit, so each counts relative to its own readings."""
    inside, errors, counts, peaks = [], [], [], []
    for name, found in bands.items():
        used = misfit.data.used[name][stage] & np.isfinite(found[0, stage])
        read, (mean, low, high) = misfit.data.measured[name][stage, used], found[:, stage, used]
        inside += list((low <= read) & (read <= high))
        if read.any():
            errors.append(np.sum((mean - read) ** 2) / np.sum(read**2))
            peaks.append(np.abs(mean).max() / np.abs(read).max() - 1)
            counts.append(len(read))
    return {
        "relative_error": float(np.sqrt(np.average(errors, weights=counts))) if errors else None,
        "inside_band": float(np.mean(inside)) if inside else None,
        "peak_error": float(max(peaks, key=abs)) if peaks else None,
    }


def _doubts(last: Mapping[str, Any]) -> tuple[Diagnostic, ...]:
    inside, error = last["inside_band"], last["relative_error"]
    if inside is None or error is None or inside >= _FEW_INSIDE or error < _LARGE_ERROR:
        return ()
    words = (
        f'Forecast from the stages before it, "{last["stage"]}" was {100 * error:.0f} % off, with '
        f"only {100 * inside:.0f} % of its readings inside the band. The next band may be too "
        "narrow as well."
    )
    return (Diagnostic("poor-hindcast", words, about=last["stage"]),)
