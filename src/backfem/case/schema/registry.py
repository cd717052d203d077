"""The kinds of model, estimator, law and reader that are installed."""

from collections.abc import Iterator, Mapping
from typing import Any

from backfem.case.schema.validation import validate
from backfem.core.errors import InputError, choose_from
from backfem.core.protocols.kinds import ModelSettings
from backfem.core.protocols.registry import Installed, Registry
from backfem.fem.laws.law import LAWS
from backfem.inference.estimator import EstimatorSettings
from backfem.io.reader import READERS

DEFAULT_ESTIMATOR = "ek-wli"

_REGISTRIES: dict[str, Registry[Any]] = {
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
    return _REGISTRIES["estimator"].kind_of(type(settings))


def installed() -> Iterator[Installed]:
    """Every kind in every role."""
    for registry in _REGISTRIES.values():
        yield from registry.installed()


def schema_of(role: str, kind: str) -> Any:
    """The settings class that an installed package registered under this kind."""
    return _REGISTRIES[role].load(kind, f"{role}.kind")


def _settings(role: str, kind: Any, table: Mapping[str, Any]) -> Any:
    if not isinstance(kind, str):
        mend = choose_from("", _REGISTRIES[role].names())
        raise InputError(f"the kind of {role} is not named", mend, where=f"{role}.kind")
    rest = {key: value for key, value in table.items() if key != "kind"}
    return validate(schema_of(role, kind), rest, role, other_keys=["kind"])
