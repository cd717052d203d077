"""The public `Result`: the core's data, with the methods that need the layers above it."""

import os
import warnings
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from backfem.analysis.monitoring.forecast_log import LOG, forecast_log
from backfem.api import prediction
from backfem.api.arrays import as_model
from backfem.api.case import Case
from backfem.api.posterior import posterior_of
from backfem.case import save
from backfem.case.run import RunOptions
from backfem.case.schema.tables import ReportTable
from backfem.core import result as core
from backfem.core.errors import AnalysisError, InputError, choose_from
from backfem.core.types import Array
from backfem.report import plotter
from backfem.report.cells import interval_cells
from backfem.report.files import csv_tables
from backfem.report.html import fragment
from backfem.report.stored import read_results

_MOST_LISTED = 8


@dataclass(frozen=True, repr=False)
class Result(core.Result):
    """Everything that a run found. `to_dict` gives the contents of result.json.

    `case` is the one that was run, if this result was not loaded or estimated from arrays.
    """

    case: Case | None = field(default=None, compare=False)
    _stored: tuple[Path, dict[str, Any]] | None = field(default=None, compare=False)

    @property
    def covariance(self) -> Array:
        """Of the `parameters`, in their order and in the model's units."""
        if self.posterior_samples is not None:
            return np.atleast_2d(np.cov(self.posterior_samples.T))
        std = np.array([each.std for each in self.parameters.values()])
        # The logarithm of a negative value's magnitude falls as the value rises.
        priors = self.provenance.get("priors", {})
        falling = [e.estimate < 0 and priors[n]["logarithmic"] for n, e in self.parameters.items()]
        std = np.where(falling, -std, std)
        return np.outer(std, std) * self.correlation

    def samples(self, n: int = 1000, seed: int = 0) -> Array:
        """Equally likely sets of the `parameters`: (n, unknowns), in the model's units."""
        if not (isinstance(n, int | np.integer) and n > 0):
            raise InputError(f"{n!r} is not a number of samples", "Give 1 or more.", where="n")
        posterior = posterior_of(self)
        return posterior.parameters.to_natural(posterior.mixed_draws(int(n), seed))

    def predict(self, other: Any, *, jobs: int | None = None, trust: bool = False) -> "Result":
        """The response of another case or model with these estimates, with its bands.

        `other` is a `Case` or its folder, changes to this result's own case as for `Case.changed`,
        or a model as for `estimate`.
        """
        if isinstance(other, Mapping):
            if self.case is None:
                raise InputError("this result has no case to change", "Give a `Case`.")
            other = prediction.with_changes(self.case, other)
        if isinstance(other, str | os.PathLike):
            other = Case(other)
        if isinstance(other, Case):
            return answered(prediction.for_case(self, other, RunOptions(jobs, trust)), other)
        return answered(prediction.for_model(self, as_model(other, list(self.observations)), jobs))

    def plot(self, name: str | None = None) -> Any:
        """A picture of the report as a matplotlib figure, or all of them in a dict by name."""
        from backfem.report.figures.gallery import pictures

        found: dict[str, plotter.Picture] = {}
        for stem, each in pictures(self).items():
            if isinstance(each, plotter.Picture):
                found[stem] = each
            else:
                warnings.warn(f"{each.title} could not be drawn: {each.fault}", stacklevel=2)
        if name is None:
            return {key: plotter.on_axes(each) for key, each in found.items()}
        if name not in found:
            raise InputError(f'there is no picture "{name}"', choose_from(name, found))
        return plotter.on_axes(found[name])

    def to_pandas(self, name: str = "parameters") -> Any:
        """A DataFrame of a sensor's readings, or of the CSV file of this name."""
        tables = {stem: (header, rows) for stem, header, rows in csv_tables(self)}
        stems = [stem for stem in tables if stem.startswith("readings-")]
        tables = {n: tables[s] for n, s in zip(self.observations, stems, strict=False)} | tables
        if name not in tables:
            raise InputError(f'there is no table "{name}"', choose_from(name, tables))
        header, rows = tables[name]
        frame = _library("pandas").DataFrame(list(rows), columns=header)
        return frame.set_index("name") if name in ("parameters", "derived") else frame

    def to_arviz(self, n: int = 2000, seed: int = 0) -> Any:
        """`samples` as one chain of ArviZ's `posterior` group."""
        chain = dict(zip(self.parameters, self.samples(n, seed).T[:, None], strict=True))
        arviz = _library("arviz")
        convert = getattr(arviz, "convert_to_datatree", None) or arviz.convert_to_inference_data
        return convert(chain)

    def save(self, folder: os.PathLike[str] | str, *, report: bool = True) -> Path:
        """Write a results folder as `backfem run` does, and return the one that has result.json."""
        out = Path(folder)
        if self._stored and os.path.realpath(out) == str(self._stored[0]):
            raise InputError("the result was loaded from here", "Choose another folder.", file=out)
        save.refuse_to_replace_estimates(out, self.provenance.get("command", "run"))
        save.save(self._logged(out), out, ReportTable(html=report, plots=report))
        return out if self.status == "ok" else out / "failed"

    def _logged(self, out: Path) -> "Result":
        """With the forecasts that earlier runs issued in this folder, which must not be lost."""
        issued, own = save.issued_forecasts(out), self.findings
        if not issued and (self._stored or LOG in own.entries):
            return self
        log = forecast_log(self, issued)
        tables = tuple(e for e in own.tables if e.name not in [t.name for t in log.tables])
        return replace(self, findings=replace(own, tables=tables) + log, _stored=None)

    def to_dict(self) -> dict[str, Any]:
        return deepcopy(self._stored[1]) if self._stored else super().to_dict()

    def __repr__(self) -> str:
        level = f", {self.verdict.level}" if self.verdict else ""
        title = f" {self.title!r}" if self.title else ""
        lines = [f"<Result{title}: {self.status}{level}, warnings: {len(self.warnings)}"]
        for name, each in list(self.parameters.items())[:_MOST_LISTED]:
            estimate, _, low, high = interval_cells(each)
            lines.append(f"  {name} = {f'{estimate} {each.unit}'.strip()} ({low} to {high})")
        if len(self.parameters) > _MOST_LISTED:
            lines.append(f"  and {len(self.parameters) - _MOST_LISTED} more unknowns")
        return "\n".join(lines) + ">"

    def _repr_html_(self) -> str:
        """A notebook's view of the result."""
        return fragment(self)


def load(folder: os.PathLike[str] | str) -> Result:
    """Open a results folder, or its result.json."""
    path = Path(folder) if os.path.isfile(folder) else Path(folder, "result.json")  # noqa: PTH113
    found, document = read_results(path)
    return Result(**vars(found), _stored=(path.resolve().parent, document))


def answered(result: core.Result, case: Case | None = None) -> Result:
    """The result for its caller, unless there is no answer at all."""
    if result.status == "failed" or (result.status != "ok" and not result.observations):
        raise AnalysisError(" ".join(result.warnings))
    if result.status != "ok":
        warnings.warn(f"{result.status}: {result.failure}", RuntimeWarning, stacklevel=3)
    return Result(**vars(result), case=case)


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        raise ImportError(f"This needs {name}: run `pip install {name}`.") from error
