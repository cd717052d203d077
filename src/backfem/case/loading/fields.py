"""`correlation_length`: makes an unknown of a soil a random field, with its modes as unknowns."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from backfem.case.loading.priors import Prior
from backfem.case.schema.tables import PriorTable
from backfem.core.data.fields import Pair, RandomField, expansion
from backfem.core.data.parameters import Parameter, Parameters
from backfem.core.errors import InputError, blaming, listed
from backfem.core.protocols.kinds import ModelSettings
from backfem.inference.settings import MOST_JOINT_UNKNOWNS


def with_fields(
    tables: Mapping[str, PriorTable], model: ModelSettings, prior: Prior, folder: Path
) -> tuple[ModelSettings, Prior]:
    """The model whose soils vary, and the prior with the coefficients of their modes."""
    unknowns, fields = list(prior.parameters), {}
    ties: list[tuple[int, int, float]] = []
    for index, own in enumerate(prior.parameters):
        if (length := tables[own.name].correlation_length) is None:
            continue
        with blaming(where=f'parameters."{own.name}".correlation_length'):
            if not own.factor or prior.parameters.tied[index]:
                mend = "Give it a `factor`, which is its scatter at one point, and no correlation."
                raise InputError("a field needs a log-normal prior of its own", mend)
            lengths = length if isinstance(length, tuple) else (0.0, length)
            model, field = _varied(model, own.name, math.log(own.factor), lengths, folder)
        fields[own.name], modes = field, field.expansion
        unknowns[index] = replace(own, factor=own.factor**modes.mean_std, field=own.name)
        ties += [(index, len(unknowns) + k, each) for k, each in enumerate(modes.mean_correlations)]
        unknowns += [
            Parameter(f"{own.name}.{k}", 0.0, std=1.0, field=own.name) for k in field.values
        ]
    if not fields:
        return model, prior
    if len(unknowns) > MOST_JOINT_UNKNOWNS:
        cause = f"the fields make {len(unknowns)} unknowns, and the limit is {MOST_JOINT_UNKNOWNS}"
        raise InputError(cause, "Give longer lengths.", where="parameters")
    correlation, before = np.eye(len(unknowns)), len(prior.parameters)
    if prior.parameters.correlation is not None:
        correlation[:before, :before] = prior.parameters.correlation
    for mean, mode, each in ties:
        correlation[mean, mode] = correlation[mode, mean] = each
    return model, replace(prior, parameters=Parameters(unknowns, correlation), fields=fields)


def _varied(
    model: ModelSettings, name: str, std: float, lengths: Pair, folder: Path
) -> tuple[ModelSettings, RandomField]:
    from backfem.fem.schema.soil import Soil

    owner, _, key = name.rpartition(".")
    for table in ("layers", "materials"):
        soils = list(getattr(model, table, ()))
        for number, soil in enumerate(soils):
            if isinstance(soil, Soil) and soil.name == owner:
                if key not in (keys := soil.constants.may_vary):
                    mend = f"With this law a field may be {listed(keys)}." if keys else ""
                    raise InputError(f"`{key}` cannot vary from point to point", mend)
                box = _box(model, number, folder)
                values = {str(k + 1): 0.0 for k in range(len(expansion(box, lengths).offsets))}
                field = RandomField(name=key, scales=(std, *lengths), box=box, values=values)
                soils[number] = soil.model_copy(update={"fields": (*soil.fields, field)})
                return model.model_copy(update={table: tuple(soils)}), field
    raise InputError(
        "only a soil of an excavation or a static section can be a field",
        "Otherwise make several unknowns, and join them by `correlation` under [prior].",
    )


def _box(model: Any, number: int, folder: Path) -> tuple[Pair, Pair]:
    """The span of a soil in x and in y, at the first guess."""
    if hasattr(model, "layers"):
        left = -model.extent if getattr(model, "opposite_wall", None) else 0.0
        return (left, model.extent), (-model.boundaries[number + 1], -model.boundaries[number])
    from backfem.models.section.body import Body

    body = Body.read(model, folder)
    x, y = body.mesh.points[body.mesh.cells[body.material == number]].reshape(-1, 2).T.tolist()
    if not x:
        raise InputError("this material has no cells at the start", "Give it a region.")
    return (min(x), max(x)), (min(y), max(y))
