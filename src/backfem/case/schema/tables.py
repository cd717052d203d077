"""The tables of case.toml that belong to no one model or estimator."""

import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictInt, model_validator

from backfem.core.protocols.problem import PosteriorMethod
from backfem.core.settings import Name, NonNegative, Positive, Real, Settings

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


class CaseTable(Settings):
    """The top level. Tables left as dicts are validated by the schema that they name or need."""

    format: Literal[1]
    title: str = ""
    model: dict[str, Any]
    parameters: dict[Name, PriorTable] = Field(default_factory=dict)
    prior: JointPriorTable = Field(default_factory=JointPriorTable)
    posterior: PosteriorTable = Field(default_factory=PosteriorTable)
    input: dict[str, Any] | None = None
    observations: tuple[dict[str, Any], ...] = ()
    events: tuple[dict[str, Any], ...] = ()
    signal: dict[str, Any] = Field(default_factory=dict)
    estimator: dict[str, Any] = Field(default_factory=dict)
    exceedance: dict[str, Any] | None = None
    safety: dict[str, Any] | None = None
    alerts: tuple[dict[str, Any], ...] = ()
    what_if: tuple[dict[str, Any], ...] = ()
    neighbours: tuple[dict[str, Any], ...] = ()
    plan: dict[str, Any] | None = None
    report: ReportTable = Field(default_factory=ReportTable)
