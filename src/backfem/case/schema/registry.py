"""The kinds of model, estimator, law and reader that are installed."""

from collections.abc import Mapping
from typing import Any

from backfem.case.schema.validation import validate
from backfem.core.errors import InputError, choose_from
from backfem.core.protocols.kinds import ModelSettings
from backfem.core.protocols.registry import Registry
from backfem.fem.laws.law import LAWS
from backfem.inference.estimator import EstimatorSettings
from backfem.io.reader import READERS

DEFAULT_ESTIMATOR = "ek-wli"

REGISTRIES: dict[str, Registry[Any]] = {
    "model": Registry("model", ModelSettings),
    "estimator": Registry("estimator", EstimatorSettings),
    "law": LAWS,
    "reader": READERS,
}


def model_settings(table: Mapping[str, Any]) -> ModelSettings:
    """The `[model]` table, validated by the schema of its kind."""
    return _settings("model", table.get("kind"), table)


def estimator_settings(table: Mapping[str, Any]) -> EstimatorSettings:
    """The `[estimator]` table, validated by the schema of its kind."""
    return _settings("estimator", table.get("kind", DEFAULT_ESTIMATOR), table)


def estimator_kind(settings: EstimatorSettings) -> str:
    return REGISTRIES["estimator"].kind_of(type(settings))


def _settings(role: str, kind: Any, table: Mapping[str, Any]) -> Any:
    if not isinstance(kind, str):
        mend = choose_from("", REGISTRIES[role].names())
        raise InputError(f"the kind of {role} is not named", mend, where=f"{role}.kind")
    rest = {key: value for key, value in table.items() if key != "kind"}
    return validate(REGISTRIES[role].load(kind, f"{role}.kind"), rest, role, other_keys=["kind"])
