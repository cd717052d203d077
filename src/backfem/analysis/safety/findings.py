"""What `[safety]` adds to a result."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np

from backfem.analysis.intervals import sampled_ends
from backfem.analysis.safety import spread
from backfem.analysis.safety.factors import Factor, extrapolated
from backfem.analysis.safety.settings import SafetySettings, value_name
from backfem.analysis.thresholds import DRAWS, LIKELY
from backfem.analysis.words import odds
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import ModelFailure, listed
from backfem.core.protocols.model import offers
from backfem.core.protocols.pictures import Section
from backfem.core.protocols.safety import MOST_FACTOR, Check, Limit, Margins, Safety
from backfem.core.result import Findings, Table
from backfem.core.types import Array
from backfem.inference.posterior import Posterior

_UNITS = {"moment": "kNm/m", "shear": "kN/m", "force": "kN/m"}
_FORCE_HEADER = ("member", "action", "stage", "peak", "unit", "capacity", "used (%)", "probability")
_FORCE_NOTE = (
    "The largest at the end of any stage that stands, with no partial factor. A probability of "
    "passing the capacity allows for the unknowns, but not for error of the model."
)
_FACTOR_NOTE = (
    "By strength reduction with associated flow, as in limit equilibrium. Walls and supports do "
    "not fail in it. Davis's factor allows for the soil's own dilation, but not for the mesh."
)


def safety_findings(
    settings: SafetySettings | None, model: object, posterior: Posterior, seed: int
) -> tuple[Findings, dict[str, tuple[float, Array]]]:
    """With each factor's estimate and samples, for alerts to watch."""
    if settings is None or not offers(model, Safety):
        return Findings(), {}
    study, fitted = _Study(settings, model, posterior, seed), bool(len(posterior.mean))
    found = {stage: study.factor(stage) for stage in settings.stages}
    factors = {stage: factor for stage, (factor, _) in found.items()}
    doubts = [d for stage, each in factors.items() for d in each.diagnostics(stage, fitted)]
    if settings.mesh_check and any(e.estimate and not e.fine_mesh for e in factors.values()):
        words = "No second mesh confirms the factor of safety. A coarse mesh gives too high a one."
        doubts.append(Diagnostic("safety-mesh-unchecked", words, "note"))
    if factors and (elastic := model.subjects().elastic):
        words = f"The factor of safety allows no failure through {listed(elastic)}, being elastic."
        doubts.append(Diagnostic("safety-elastic", words, "note"))
    for stage, limit in study.margins.limits.items():
        if isinstance(limit, str):
            words = f'There is no factor of safety after "{stage}": {limit}.'
            doubts.append(Diagnostic("safety-failed", words, about=stage, affects=("forecast",)))
    findings = Findings(
        {"safety": {stage: asdict(each) for stage, each in factors.items()}},
        (_factor_table(factors, fitted),) if factors else (),
        diagnostics=tuple(doubts),
        mechanisms=tuple(study.mechanisms(factors)),
    )
    watched = {value_name(s): (e.estimate or math.nan, drawn) for s, (e, drawn) in found.items()}
    return findings + study.hand_checks() + study.capacities(), watched


class _Study:
    def __init__(
        self, settings: SafetySettings, model: Safety, posterior: Posterior, seed: int
    ) -> None:
        self._settings, self._model, self._posterior = settings, model, posterior
        self._values, known = posterior.parameters.values, not len(posterior.mean)
        self._points = np.empty((1, 0)) if known else posterior.mixed_draws(DRAWS, seed)
        self._steps = spread.steps(posterior.parameters, posterior.mean)
        trials = [self._values(posterior.mean + step) for step in np.diag(self._steps)]
        values = self._values(posterior.mean)
        try:
            self.margins = model.margins(values, settings.stages, trials=trials)
        except ModelFailure as failure:
            self.margins = Margins(dict.fromkeys(settings.stages, str(failure)))

    def factor(self, stage: str) -> tuple[Factor, Array]:
        """With its samples. One that was not found has NaN."""
        limit, required = self.margins.limits.get(stage, 0), self._settings.required
        if limit is None:
            return Factor("no-limit", required, low=MOST_FACTOR), np.array([MOST_FACTOR])
        if isinstance(limit, str):
            return Factor("failed", required), np.array([math.nan])
        if not isinstance(limit, Limit):
            return Factor("falls", required, high=1.0, probability_below=1.0), np.zeros(1)
        posterior, level, slopes = self._posterior, limit.levels[0], self._slopes(limit.levels)

        def run(point: Array) -> float:
            with suppress(ModelFailure):
                return _level(self._model.margins(self._values(point), [stage]), stage)
            return math.nan

        levels, basis = spread.levels_at(self._points, posterior, level, slopes, run)
        samples, estimate = np.exp(levels), math.exp(level)
        samples = np.array([estimate]) if basis == "stated values" else samples
        return Factor(
            "found",
            required,
            **_summary(estimate, samples),
            std=float(samples.std()),
            probability_below=float((samples < required).mean()) if len(samples) > 1 else None,
            rests_on=basis,
            davis=limit.davis,
            fine_mesh=self._on_fine_mesh(stage, level),
            shares={name: round(share, 3) for name, share in limit.shares.items()},
            stated=spread.stated(limit.shares, posterior.parameters.names),
        ), samples

    def mechanisms(self, factors: Mapping[str, Factor]) -> Iterator[Section]:
        for stage, limit in self.margins.limits.items():
            if isinstance(limit, Limit):
                name = f"{stage}: factor {factors[stage].estimate:.2f}"
                frames = (replace(limit.mechanism.frames[0], name=name),)
                yield replace(limit.mechanism, frames=frames)

    def hand_checks(self) -> Findings:
        entries: dict[str, dict[str, Any]] = {}
        rows, doubts = [], []
        for check, found in self.margins.checks.items():
            if check.kind in _UNITS:
                continue
            samples = found[0] * np.exp(self._spread(np.log(found)))
            entry = _summary(found[0], samples)
            entries.setdefault(check.stage, {})[check.kind.replace(" ", "_")] = entry
            rows.append((check.stage, check.kind, round(found[0], 2), _range(entry)))
            if (samples < 1).mean() >= LIKELY or found[0] < 1:
                words = (
                    f'The hand check of {check.kind} after "{check.stage}" gives a factor of'
                    f" {found[0]:.2f}{'' if found[0] < 1 else ', which may be under 1'}."
                )
                doubts.append(Diagnostic("hand-check-fails", words, "alert", check.stage))
        header = ("stage", "check", "factor", "95 % interval")
        tables = self._table("hand-checks", "Hand checks", header, rows)
        return Findings({"hand_checks": entries}, tables, diagnostics=tuple(doubts))

    def capacities(self) -> Findings:
        """Each force at the stage where it is largest, and its chance of passing in any."""
        groups: dict[tuple[str, str], dict[Check, Array]] = {}
        for check, found in self.margins.checks.items():
            if check.kind in _UNITS:
                groups.setdefault((check.member, check.kind), {})[check] = found
        entries: dict[str, dict[str, Any]] = {}
        rows, doubts = [], []
        for (member, kind), group in groups.items():
            entry = entries.setdefault(member, {})[kind] = self._force(group)
            peak, stage, unit = round(entry["estimate"]), entry["stage"], entry["unit"]
            used, chance = entry.get("utilisation"), entry.get("probability_above")
            shown = used and round(100 * used), None if chance is None else odds(chance)
            rows.append((member, kind, stage, peak, unit, entry.get("capacity"), *shown))
            if (used or 0.0) > 1 or (chance or 0.0) >= LIKELY:
                words = f'The {kind} in "{member}" is {peak} {unit} after "{stage}",'
                words += f" {shown[0]} % of its capacity"
                words += f", which it passes with a probability of {shown[1]}." if shown[1] else "."
                doubts.append(Diagnostic("capacity-passed", words, "alert", member))
        tables = self._table(
            "capacities", "Forces and capacities", _FORCE_HEADER, rows, _FORCE_NOTE
        )
        return Findings({"capacities": entries}, tables, diagnostics=tuple(doubts))

    def _force(self, stages: Mapping[Check, Array]) -> dict[str, Any]:
        worst = max(stages, key=lambda check: stages[check][0])
        samples = np.max([each[0] + self._spread(each) for each in stages.values()], axis=0)
        entry = _summary(stages[worst][0], samples)
        entry |= {"stage": worst.stage, "unit": _UNITS[worst.kind]}
        if capacity := self._settings.capacity(worst):
            entry |= {"capacity": capacity, "utilisation": entry["estimate"] / capacity}
            entry["probability_above"] = (samples > capacity).mean() if len(samples) > 1 else None
        return entry

    def _table(
        self, name: str, title: str, header: tuple[str, ...], rows: Sequence[Any], note: str = ""
    ) -> tuple[Table, ...]:
        """None without rows. The last column needs unknowns."""
        kept = slice(None if len(self._steps) else -1)
        table = Table(name, title, header[kept], tuple(row[kept] for row in rows), note)
        return (table,) if rows else ()

    def _slopes(self, found: Array) -> Array:
        return (found[1:] - found[0]) / self._steps

    def _spread(self, found: Array) -> Array:
        return (self._points - self._posterior.mean) @ self._slopes(found)

    def _on_fine_mesh(self, stage: str, level: float) -> float | None:
        if not self._second_mesh:
            return None
        margins, fineness = self._second_mesh
        # Works that fall on a finer mesh have a factor of at most 1 there.
        other = _level(margins, stage)
        other = 0.0 if other == -math.inf and fineness > 1 else other
        return extrapolated(level, other, fineness) if math.isfinite(other) else None

    @cached_property
    def _second_mesh(self) -> tuple[Margins, float] | None:
        values, stages = self._values(self._posterior.mean), self._settings.stages
        with suppress(ModelFailure):
            if self._settings.mesh_check:
                return self._model.margins_on_second_mesh(values, stages)
        return None


def _level(margins: Margins, stage: str) -> float:
    if stage not in margins.limits:
        return -math.inf
    limit = margins.limits[stage]
    if isinstance(limit, Limit):
        return float(limit.levels[0])
    return math.nan if limit else math.log(MOST_FACTOR)


def _summary(estimate: float, samples: Array) -> dict[str, Any]:
    low, high = map(float, sampled_ends(samples, estimate))
    return {"estimate": estimate, "low": low, "high": high}


def _range(entry: Mapping[str, Any]) -> str | None:
    if entry["estimate"] is None:
        return None
    low, high = (f"{entry[key]:.2f}" for key in ("low", "high"))
    return None if low == high else f"{low} to {high}"


def _factor_table(factors: Mapping[str, Factor], fitted: bool) -> Table:
    rows = []
    for stage, each in factors.items():
        chance = None if each.probability_below is None else odds(each.probability_below)
        others = (value and round(value, 2) for value in (each.davis, each.fine_mesh))
        spreads = (_range(asdict(each)), chance, each.rests_on) if fitted else ()
        rows.append((stage, each.shown, *spreads, *others))
    required = next(iter(factors.values())).required
    middle = ("95 % interval", f"below {required:g}", "rests on") if fitted else ()
    header = ("stage", "factor", *middle, "Davis", "fine mesh")
    return Table("safety", "Factor of safety", header, tuple(rows), _FACTOR_NOTE)
