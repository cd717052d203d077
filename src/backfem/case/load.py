"""Reads a case folder into checked settings, unknowns and readings. Runs no model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from backfem.case.loading.events import has_events, load_events
from backfem.case.loading.fields import with_fields
from backfem.case.loading.neighbours import with_footings
from backfem.case.loading.priors import Prior, joint_prior
from backfem.case.loading.readings import Readings, load_readings
from backfem.case.schema import registry
from backfem.case.schema.tables import CaseTable, PriorTable
from backfem.case.schema.toml import read_toml
from backfem.case.schema.validation import validate
from backfem.core.data.parameters import Parameter, Parameters
from backfem.core.errors import InputError, blaming, choose_from
from backfem.core.protocols.kinds import ModelSettings, Setup
from backfem.core.protocols.model import ForwardModel
from backfem.core.protocols.scaling import ScaledModel, Scales, refuse_scales
from backfem.core.settings import Number, ambiguous, numbers
from backfem.inference.estimator import EstimatorSettings
from backfem.observe.experiment import Experiment
from backfem.observe.sources import Sources

MOST_PARAMETERS = 10_000


@dataclass(frozen=True)
class CaseFile:
    """A case.toml, validated. `document` is its text as parsed."""

    path: Path
    document: Mapping[str, Any]
    table: CaseTable
    model: ModelSettings
    estimator: EstimatorSettings
    prior: Prior
    scales: Scales = field(default_factory=Scales)

    @property
    def parameters(self) -> Parameters:
        return self.prior.parameters

    @property
    def folder(self) -> Path:
        return self.path.parent

    def setup_of(self, experiment: Experiment) -> Setup:
        return Setup(
            sensors=tuple(each.sensor for each in experiment.data.observations),
            excitation=experiment.excitation,
            unknowns=self.scales.moved(self.parameters.names),
            band=experiment.data.band,
            folder=self.folder.resolve(),
        )

    def build(self, setup: Setup) -> ForwardModel:
        """This runs the case's code, if it has any."""
        model = self.model.build(setup)
        return ScaledModel(model, self.scales) if self.scales.targets else model


@dataclass(frozen=True)
class Case:
    """A case file with the data that it names."""

    file: CaseFile
    readings: Readings
    setup: Setup


def load_case(location: Path | str) -> Case:
    """Read and check a case folder, or its case.toml, and all its data."""
    return with_data(load_case_file(location))


def with_data(file: CaseFile) -> Case:
    with blaming(file.path):
        if has_events(file.table, file.model):
            readings = load_events(file.table, file.model, Sources(file.folder))
        else:
            readings = load_readings(file.table, file.model, file.folder)
        file = replace(file, model=file.model.with_states(readings.data.dates))
        parts = [part for event in readings.events for part in event.parts] or [readings]
        setups = [file.setup_of(part) for part in parts]
        # What one kind of reading cannot feel, another may.
        mixed = any(event.compare == "curve" for event in readings.events)
        for setup in setups:
            file.model.check(replace(setup, unknowns=()) if mixed else setup)
    return Case(file, readings, setups[0])


def read_document(location: PathLike[str] | str) -> tuple[Path, dict[str, Any]]:
    """The path of case.toml, and its tables as yet unchecked."""
    path = Path(location)
    if not path.is_file():
        path = path / "case.toml"
    if not path.is_file():
        mend = "Give a folder that holds a case.toml, or start one with `backfem new`."
        raise InputError("there is no such file", mend, file=path)
    with blaming(path):
        document = read_toml(path)
        _check_format(document)
        if isinstance(document.get("parameters"), dict):
            document["parameters"] = _by_full_name(document["parameters"])
    return path, document


def load_case_file(location: Path | str) -> CaseFile:
    """Read and check case.toml alone."""
    path, document = read_document(location)
    with blaming(path):
        table = validate(CaseTable, document, "")
        model = registry.model_settings(table.model)
        table = with_footings(table, model)
        estimator = registry.estimator_settings(table.estimator)
        prior = joint_prior(table.prior, _unknowns(table.parameters, model), path.parent)
        model, prior = with_fields(table.parameters, model, prior, path.parent)
        targets = {name: each.scales for name, each in table.parameters.items() if each.scales}
        if targets and table.exceedance is not None:
            refuse_scales()
        scales = Scales(targets, {name: each.value for name, each in numbers(model).items()})
        return CaseFile(path, document, table, model, estimator, prior, scales)


def _check_format(document: dict[str, Any]) -> None:
    if document.get("format") != 1:
        cause = f"{document['format']!r} is not known" if "format" in document else "it is missing"
        mend = "This version reads cases whose first line is `format = 1`."
        raise InputError(cause, mend, where="format")


def _by_full_name(parameters: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Read `clay.E = {...}`, which TOML nests, as `"clay.E" = {...}`."""
    priors: dict[str, Any] = {}
    for key, entry in parameters.items():
        found = {prefix + key: entry}
        if isinstance(entry, dict) and entry and all(isinstance(e, dict) for e in entry.values()):
            found = _by_full_name(entry, f"{prefix}{key}.")
        for name in found.keys() & priors.keys():
            raise InputError("it is given twice", "Keep one.", where=f'parameters."{name}"')
        priors |= found
    return priors


def _unknowns(priors: Mapping[str, PriorTable], model: ModelSettings) -> list[Parameter]:
    if len(priors) > MOST_PARAMETERS:
        cause = f"there are {len(priors)} unknowns, and the limit is {MOST_PARAMETERS}"
        raise InputError(cause, "Hold some of them fixed.", where="parameters")
    known = numbers(model)
    unknowns = []
    for name, prior in priors.items():
        where = f'parameters."{name}"'
        if prior.uniform and prior.bounds:
            raise InputError("a uniform prior's ends are its bounds", "Keep one.", where=where)
        if prior.scales:
            number = _scale(name, prior.scales, known, model, where)
        else:
            number = _number(name, known, model, where)
        unknowns.append(
            Parameter(
                name,
                number.value,
                factor=prior.factor,
                std=prior.std,
                uniform=bool(prior.uniform),
                bounds=prior.uniform or prior.bounds or (-math.inf, math.inf),
                drift=prior.drift,
                unit=number.unit,
                limits=(number.low, number.high),
            )
        )
    return unknowns


def _number(name: str, known: Mapping[str, Number], model: ModelSettings, where: str) -> Number:
    if name in ambiguous(model):
        raise InputError("two numbers in [model] have this name", "Rename one.", where=where)
    if name not in known:
        mend = choose_from(name, known) + " An unknown needs its first guess in [model]."
        raise InputError("[model] has no number of this name", mend, where=where)
    return known[name]


def _scale(
    name: str,
    targets: tuple[str, ...],
    known: Mapping[str, Number],
    model: ModelSettings,
    where: str,
) -> Number:
    """A factor of 1, whose range keeps each of its targets inside its own."""
    if name in known:
        raise InputError(
            "[model] has a number of this name", "Give the scale another.", where=where
        )
    low, high = 0.0, math.inf
    for target in targets:
        own = f'{where}.scales["{target}"]'
        number = _number(target, known, model, own)
        if targets.count(target) > 1:
            raise InputError("it is listed twice", "List it once.", where=own)
        if not number.value:
            raise InputError("a scale cannot move a value of 0", "Give it another.", where=own)
        ends = sorted(end / number.value for end in (number.low, number.high))
        low, high = max(low, ends[0]), min(high, ends[1])
    return Number(1.0, low, high)
