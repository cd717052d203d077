"""What an estimator is given, and what it returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from backfem.core.data.observations import Dataset, Excitation
from backfem.core.data.parameters import Parameters
from backfem.core.protocols.model import ForwardModel
from backfem.core.protocols.pictures import Chart
from backfem.core.types import Array, Prediction

PosteriorMethod = Literal["auto", "linear", "sample"]


@dataclass(frozen=True)
class Problem:
    """A model, its unknowns and the readings, and how their `posterior` is to be described."""

    model: ForwardModel
    parameters: Parameters
    data: Dataset
    excitation: Excitation | None = None
    posterior: PosteriorMethod = "auto"


@dataclass(frozen=True)
class History:
    """The parameters after each update, in the model's units: `values` is (updates, unknowns).

    `at` is the stage, the event, the time (s) or the row up to which readings had been used.
    `columns` are further values for each update, such as the pass or a quantile. A `tracked`
    history follows a structure that may change, with its 95 % band from `low` to `high`.
    """

    axis: Literal["stage", "time", "row", "event"]
    at: tuple[str, ...] | Array
    values: Array
    columns: Mapping[str, Array | tuple[str, ...]] = field(default_factory=dict)
    tracked: bool = False
    low: Array | None = None
    high: Array | None = None


@dataclass(frozen=True)
class Change:
    """A sudden, lasting shift of one parameter, and when it was found (s)."""

    time: float
    parameter: str


@dataclass(frozen=True)
class Rival:
    """Another solution, in free coordinates.

    `misfit` is its rms misfit over the best one's, and `odds` its probability over the best one's.
    """

    mean: Array
    misfit: float
    odds: float = 1.0


@dataclass(frozen=True)
class Estimate:
    """The unknowns' mean and covariance, in free coordinates, and how they were found.

    `freedom` is the degrees of freedom of the covariance, which widen intervals by Student's t.
    `noise` is each sensor's standard deviation in the model's units. An estimator for which no
    single run of the model describes the record gives its own `computed` readings, before any
    filter. `details` are plain JSON values for result.json. `samples` are equally likely
    points (count, unknowns) of the posterior, in random order, if it was sampled. Those of an
    `ensemble` are all run for the bands, and stand in for a `covariance` that is left empty.
    `evidence` is that entry of result.json.
    """

    mean: Array
    covariance: Array
    history: History
    converged: bool = True
    freedom: float = float("inf")
    noise: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    rivals: tuple[Rival, ...] = ()
    changes: tuple[Change, ...] = ()
    computed: Prediction | None = None
    charts: tuple[Chart, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    samples: Array | None = None
    ensemble: bool = False
    evidence: Mapping[str, Any] | None = None
