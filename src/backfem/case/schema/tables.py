"""The tables of case.toml that belong to no one model or estimator."""

import datetime
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictInt, model_validator

from backfem.analysis.data_worth import Plan
from backfem.analysis.exceedance.settings import ExceedanceSettings
from backfem.analysis.monitoring.damage import Neighbour
from backfem.analysis.monitoring.triggers import Alert
from backfem.analysis.safety.settings import SafetySettings
from backfem.case.schema.validation import validate
from backfem.core.protocols.problem import PosteriorMethod
from backfem.core.settings import Name, NonNegative, Positive, Real, Settings
from backfem.observe.schema import EventTable

Bound = Annotated[float, Field(strict=True, allow_inf_nan=True)]


class PriorTable(Settings):
    """One entry of `[parameters]`."""

    factor: Real | None = None
    std: Positive | None = None
    bounds: tuple[Bound, Bound] | None = None
    uniform: tuple[Real, Real] | None = None
    correlation_length: Positive | tuple[Positive, Positive] | None = None
    drift: NonNegative | None = None
    scales: Annotated[tuple[Name, ...], Field(min_length=1)] | None = None


class ResultPriorTable(Settings):
    """An earlier result as a prior. `names` lead from its names to this case's."""

    result: Annotated[str, Field(min_length=1)]
    names: dict[Name, Name] = Field(default_factory=dict)
    widen: Annotated[Real, Field(ge=1, le=100)] = 1.0


class JointPriorTable(Settings):
    """`[prior]`. One earlier result may be given in place, and several as `results`."""

    correlation: Annotated[str, Field(min_length=1)] | None = None
    result: Annotated[str, Field(min_length=1)] | None = None
    names: dict[Name, Name] = Field(default_factory=dict)
    widen: Annotated[Real, Field(ge=1, le=100)] = 1.0
    results: tuple[ResultPriorTable, ...] = ()

    @model_validator(mode="after")
    def _has_a_result(self) -> Self:
        if self.result is None and {"names", "widen"} & self.model_fields_set:
            raise ValueError("`names` and `widen` belong to a `result`. Add it, or remove them.")
        return self

    @property
    def sources(self) -> tuple[ResultPriorTable, ...]:
        if self.result is None:
            return self.results
        return (
            ResultPriorTable(result=self.result, names=self.names, widen=self.widen),
            *self.results,
        )


class PosteriorTable(Settings):
    """`[posterior]`."""

    method: PosteriorMethod = "auto"


class ReportTable(Settings):
    """`[report]`."""

    html: bool = True
    plots: bool = True
    project: str = ""
    revision: str | StrictInt = ""
    date: datetime.date | str = ""
    prepared_by: str = ""
    checked_by: str = ""
    approved_by: str = ""


class WhatIfTable(Settings):
    """One of `[[what_if]]`. `skip` names stages that are not carried out."""

    name: Name
    model: dict[str, Any] = Field(default_factory=dict)
    skip: tuple[Name, ...] = ()


class CaseTable(Settings):
    """The top level. A table is left as a dict if its schema depends on a kind, or if it is
    first laid over another or repeated."""

    format: Literal[1]
    title: str = ""
    model: dict[str, Any]
    parameters: dict[Name, PriorTable] = Field(default_factory=dict)
    prior: JointPriorTable = Field(default_factory=JointPriorTable)
    posterior: PosteriorTable = Field(default_factory=PosteriorTable)
    input: dict[str, Any] | None = None
    observations: tuple[dict[str, Any], ...] = ()
    events: tuple[EventTable, ...] = ()
    signal: dict[str, Any] = Field(default_factory=dict)
    estimator: dict[str, Any] = Field(default_factory=dict)
    exceedance: ExceedanceSettings | None = None
    safety: SafetySettings | None = None
    alerts: tuple[dict[str, Any], ...] = ()
    what_if: tuple[WhatIfTable, ...] = ()
    neighbours: tuple[Neighbour, ...] = ()
    plan: Plan | None = None
    report: ReportTable = Field(default_factory=ReportTable)

    def each_alert(self) -> Iterator[tuple[str, Alert]]:
        """Its place in the case, and the alert. An entry gives one for each sensor it lists."""
        for number, entry in enumerate(self.alerts, start=1):
            named, where = entry.get("sensor"), f"alerts[{number}]"
            for sensor in named if isinstance(named, list) and named else [named]:
                yield where, validate(Alert, entry | {"sensor": sensor}, where)
