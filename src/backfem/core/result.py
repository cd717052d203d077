"""The result of a run, in the case's own names and each sensor's own unit."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import numpy as np

from backfem.core.diagnostics import Diagnostic, Use
from backfem.core.protocols.pictures import Chart, Section
from backfem.core.protocols.problem import Change, History
from backfem.core.types import Array

FORMAT = 1
SPECTRUM = ("frequency (Hz)",)
"""The axes of an event's ratio, or of a curve beside it. These have charts of their own."""

Status = Literal["ok", "not-converged", "collapse", "failed"]
Level = Literal["sound", "caution", "unreliable"]
STATUSES = ("green", "amber", "red")
"""A sensor is green until a reading passes one of its limits."""


@dataclass(frozen=True)
class Interval:
    """An estimate, its standard deviation, and its 95 % interval from `low` to `high`."""

    estimate: float
    std: float
    low: float
    high: float
    unit: str = ""


@dataclass(frozen=True)
class ParameterEstimate(Interval):
    """`determined` is false if the data hardly narrowed the prior, whose centre is `guess`."""

    determined: bool = True
    guess: float = math.nan


@dataclass(frozen=True)
class Forecast:
    """What the structure does, allowing for an error of the model: the median and the 95 % band.

    Arrays are (stages, places), with NaN at a stage that is not forecast or cannot stand.
    """

    mean: Array
    low: Array
    high: Array


@dataclass(frozen=True)
class SensorFit:
    """One sensor's measured and computed readings, after any filter, in its own unit.

    Arrays are (stages, places) when there are `stages`, and otherwise follow `at`. NaN marks a
    reading that is missing, or a stage that cannot stand. `low` to `high` is the 95 % band of the
    true response, without the sensor's noise. `axes` names the columns of `at`. `headings` are
    those of a plain table's places and readings. `forecast` covers the stages that the sensor has
    not read, and `hindcast` those that it has, each as forecast before, with the sensor's noise.
    `design` is what the model gives at its first guesses.
    """

    quantity: str
    unit: str
    axes: tuple[str, ...]
    at: Array
    measured: Array
    computed: Array
    low: Array | None = None
    high: Array | None = None
    labels: tuple[str, ...] = ()
    stages: tuple[str, ...] = ()
    fit: bool = True
    relative_error: float | None = None
    noise_std: float | None = None
    headings: tuple[str, str] = ("", "")
    forecast: Forecast | None = None
    hindcast: Forecast | None = None
    design: Array | None = None

    def to_dict(self) -> dict[str, Any]:
        """The sensor's entry in result.json. A record's samples are in its CSV file only."""
        entry: dict[str, Any] = {
            key: getattr(self, key)
            for key in ("quantity", "unit", "fit", "relative_error", "noise_std")
        }
        low = self.computed if self.low is None else self.low
        high = self.computed if self.high is None else self.high
        at = self.labels or self.at
        entry["stages"] = {
            stage: {"at": at, "mean": self.computed[row], "low": low[row], "high": high[row]}
            for row, stage in enumerate(self.stages)
        }
        for row, stage in enumerate(self.stages):
            if self.design is not None:
                entry["stages"][stage]["design"] = self.design[row]
            key = "forecast" if np.isnan(self.measured[row]).all() else "hindcast"
            found = getattr(self, key)
            if found and (key == "forecast" or np.isfinite(found.mean[row]).any()):
                entry["stages"][stage][key] = {k: each[row] for k, each in vars(found).items()}
        return entry


@dataclass(frozen=True)
class Alternative:
    """Another solution that fits about as well: `misfit` is its rms misfit over the best's."""

    parameters: Mapping[str, float]
    misfit: float


@dataclass(frozen=True)
class ProfileBand:
    """A property against depth, with its first guess and 95 % band."""

    label: str
    depths: Array
    estimate: Array
    guess: Array
    low: Array
    high: Array


@dataclass(frozen=True)
class Table:
    """Findings as rows, for the terminal and the report. `name` also names its CSV file.

    One that is not `shown` goes only into that file.
    """

    name: str
    title: str
    header: tuple[str, ...]
    rows: tuple[tuple[str | float | None, ...], ...]
    note: str = ""
    shown: bool = True


@dataclass(frozen=True)
class Findings:
    """What one analysis adds to a result. `entries` are top-level keys of result.json."""

    entries: Mapping[str, Any] = field(default_factory=dict)
    tables: tuple[Table, ...] = ()
    charts: tuple[Chart, ...] = ()
    diagnostics: tuple[Diagnostic, ...] = ()
    mechanisms: tuple[Section, ...] = ()

    def __add__(self, other: "Findings") -> "Findings":
        return Findings(
            {**self.entries, **other.entries},
            self.tables + other.tables,
            self.charts + other.charts,
            self.diagnostics + other.diagnostics,
            self.mechanisms + other.mechanisms,
        )


@dataclass(frozen=True)
class Verdict:
    """Whether the result can be relied on, in a sentence, and why.

    `serves` are the uses that no doubt bears on.
    """

    level: Level
    summary: str
    reasons: tuple[str, ...] = ()
    serves: tuple[Use, ...] = ()


@dataclass(frozen=True)
class Result:
    """Everything that a run found. `to_dict` gives the contents of result.json."""

    status: Status = "ok"
    title: str = ""
    parameters: Mapping[str, ParameterEstimate] = field(default_factory=dict)
    derived: Mapping[str, Interval] = field(default_factory=dict)
    correlation: Array = field(default_factory=lambda: np.empty((0, 0)))
    alternatives: tuple[Alternative, ...] = ()
    observations: Mapping[str, SensorFit] = field(default_factory=dict)
    changes: tuple[Change, ...] = ()
    verdict: Verdict | None = None
    findings: Findings = field(default_factory=Findings)
    history: History | None = None
    input_record: SensorFit | None = None
    section: Section | None = None
    profile: ProfileBand | None = None
    posterior_samples: Array | None = None
    seconds: float = 0.0
    forward_runs: int = 0
    provenance: Mapping[str, Any] = field(default_factory=dict)

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        return tuple(dict.fromkeys(self.findings.diagnostics))

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(each.message for each in self.diagnostics)

    @property
    def alert_status(self) -> str | None:
        """The worst status of any sensor that has limits."""
        found = [each["status"] for each in self.findings.entries.get("monitoring", {}).values()]
        return max(filter(None, found), key=STATUSES.index, default=None)

    @property
    def failure(self) -> str:
        """Why the status is not "ok"."""
        return self.verdict.reasons[0] if self.verdict and self.verdict.reasons else self.status

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values, with None in place of any number that is not finite."""
        names = list(self.parameters)
        document: dict[str, Any] = _plain(
            {
                "format": FORMAT,
                "title": self.title,
                "status": self.status,
                "verdict": self.verdict and asdict(self.verdict),
                "warnings": self.warnings,
                "diagnostics": [each.to_dict() for each in self.diagnostics],
                "parameters": {name: asdict(each) for name, each in self.parameters.items()},
                "derived": {name: asdict(each) for name, each in self.derived.items()},
                "correlation": {
                    name: dict(zip(names, row, strict=True))
                    for name, row in zip(names, self.correlation, strict=False)
                },
                "alternatives": [asdict(each) for each in self.alternatives],
                "observations": {name: fit.to_dict() for name, fit in self.observations.items()},
                "changes": [asdict(each) for each in self.changes],
                **self.findings.entries,
                "seconds": self.seconds,
                "forward_runs": self.forward_runs,
                "provenance": self.provenance,
            }
        )
        return document


def _plain(item: Any) -> Any:
    if isinstance(item, np.ndarray | np.generic):
        item = item.tolist()
    if isinstance(item, Mapping):
        return {str(key): _plain(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_plain(value) for value in item]
    if isinstance(item, float) and not math.isfinite(item):
        return None
    return item
