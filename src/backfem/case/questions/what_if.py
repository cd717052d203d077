"""`[[what_if]]`: each option's changes, laid over `[model]`."""

from collections.abc import Mapping, Sequence
from typing import Any

from backfem.analysis.monitoring.triggers import Alert
from backfem.analysis.monitoring.what_if import AS_PLANNED
from backfem.case.load import Case
from backfem.case.schema import registry
from backfem.case.schema.tables import WhatIfTable
from backfem.core.diagnostics import coded
from backfem.core.errors import InputError, within
from backfem.core.protocols.kinds import ModelSettings
from backfem.core.settings import numbers, position


def options_of(case: Case, alerts: Sequence[Alert]) -> dict[str, ModelSettings]:
    """Each option's model, checked against the stages that have been read."""
    data, found = case.readings.data, dict[str, ModelSettings]()
    for table in case.file.table.what_if:
        with within(f'what_if["{table.name}"]'):
            if table.name in (AS_PLANNED, *found):
                raise InputError("this name is taken", "Give each option its own.")
            if data.steps_seen >= len(data.stages) or not case.file.parameters:
                mend = "Options are for a staged model with unknowns, and with stages still unread."
                # A mistyped date may be all that puts the works at their last stage.
                strays = [e for e in coded(case.readings.warnings, "") if e.code == "stray-date"]
                raise InputError("there is nothing to forecast", " ".join([mend, *strays]))
            model = found[table.name] = _model(case, table)
            for alert in alerts:
                alert.limit_at(0, list(model.stage_dates()))
    return found


def _model(case: Case, table: WhatIfTable) -> ModelSettings:
    data, changed = case.readings.data, _laid_over(case.file.table.model, table.model)
    if table.skip:
        names = [each["name"] for each in changed.get("stages", ())]
        skipped = [position(name, names, "stage", "skip") for name in table.skip]
        changed["stages"] = [e for n, e in enumerate(changed["stages"]) if n not in skipped]
    model = _with_fields_of(case.file.model, registry.model_settings(changed))
    model = model.with_states(data.dates)
    stages, seen = tuple(model.stage_dates()), data.steps_seen
    if stages[:seen] != data.stages[:seen] or len(stages) == seen:
        mend = f'Change only what comes after "{data.stages[seen - 1]}", and keep a stage there.'
        raise InputError("it changes stages that have been read, or leaves none to come", mend)
    for each in data.observations:
        if each.baseline is not None and (zero := data.stages[each.baseline]) not in stages:
            cause = f'it has no stage "{zero}", at which "{each.name}" is zeroed'
            raise InputError(cause, "Keep that stage, or give the sensor another `baseline`.")
    own, planned = numbers(model), numbers(case.file.model)
    for name in case.file.scales.moved(case.file.parameters.names):
        if own.get(name) != planned[name]:
            mend = "Its value comes from the fit. Leave it as [model] has it."
            raise InputError(f'it changes the unknown "{name}"', mend)
    model.check(case.setup)
    return model


def _with_fields_of(planned: ModelSettings, model: ModelSettings) -> ModelSettings:
    """Random fields come from `[parameters]`, and an option's ground has the same ones."""
    for table in ("layers", "materials"):
        fields = {e.name: e.fields for e in getattr(planned, table, ()) if getattr(e, "fields", ())}
        if fields:
            soils = tuple(
                e.model_copy(update={"fields": fields[e.name]}) if e.name in fields else e
                for e in getattr(model, table)
            )
            model = model.model_copy(update={table: soils})
    return model


def _laid_over(old: Any, new: Any) -> Any:
    """Tables merge by key, and lists of named tables by name.

    An item with a new name follows the one before it in the changes, or else goes last.
    """
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        return {**old} | {key: _laid_over(old.get(key), value) for key, value in new.items()}
    if not (_are_named(old) and _are_named(new)):
        return new
    merged, at = list(old), len(old) - 1
    for item in new:
        names = [each["name"] for each in merged]
        if item["name"] in names:
            at = names.index(item["name"])
            merged[at] = _laid_over(merged[at], item)
        else:
            merged.insert(at := at + 1, item)
    return merged


def _are_named(items: Any) -> bool:
    named = isinstance(items, list) and all(isinstance(e, dict) and "name" in e for e in items)
    return named and bool(items)
