"""case.toml as a JSON Schema, from the same classes that check it, so that editors complete it."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from backfem.analysis.monitoring.triggers import Alert
from backfem.case.schema import registry
from backfem.case.schema.tables import CaseTable
from backfem.models.excavation.datum import LEVELS
from backfem.observe.schema import InputTable, ObservationTable, SignalTable

Schema = dict[str, Any]


class _ForToml(GenerateJsonSchema):
    """TOML has no null, and a key is its own title."""

    def nullable_schema(self, schema: Any) -> Any:
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def default_schema(self, schema: Any) -> Any:
        return {k: v for k, v in super().default_schema(schema).items() if v is not None}


def case_schema() -> Schema:
    """With every installed kind. Checks that span several keys are left to `backfem check`."""
    models, estimators, laws = map(_installed, ("model", "estimator", "law"))
    classes: list[Any] = [CaseTable, InputTable, ObservationTable, SignalTable, Alert]
    classes += [*models.values(), *estimators.values(), *laws.values()]
    classes += [each.place for each in models.values()]
    references, found = models_json_schema(
        [(each, "validation") for each in dict.fromkeys(classes)], schema_generator=_ForToml
    )

    def of(table: type[BaseModel], *extra: Schema) -> Schema:
        """A table's schema, with further keys."""
        own = found["$defs"][references[table, "validation"]["$ref"].rpartition("/")[2]]
        keys = dict(own.get("properties", {}))
        for each in extra:
            keys |= each
        return {**own, "properties": keys}

    def by_kind(role: str, own: dict[str, Any]) -> Schema:
        rules = [
            {"if": _has_kind(kind, role), "then": of(each, {"kind": {}})}
            for kind, each in own.items()
        ]
        return {"type": "object", "properties": {"kind": {"enum": list(own)}}, "allOf": rules}

    def sensors(model: Any) -> Schema:
        quantity = {"quantity": {"enum": list(model.quantities)}} if model.quantities else {}
        keys = of(model.place)["properties"]
        return {"properties": {"observations": {"items": of(ObservationTable, keys, quantity)}}}

    # A law's constants are written beside its soil's own keys.
    constants = {k: v for each in laws.values() for k, v in of(each)["properties"].items()}
    for table in found["$defs"].values():
        if table.get("properties", {}).pop("constants", None):
            table["required"].remove("constants")
            table["properties"] |= {
                key: {"type": each["type"]} if "type" in each else {}
                for key, each in constants.items()
            }
            table["properties"]["law"] = {"enum": list(laws)}
    _allow_levels(found["$defs"], of(models["excavation"]))
    # A record's components are listed.
    for table in (InputTable, ObservationTable):
        own = found["$defs"][table.__name__]["properties"]
        for key in ("file", "column"):
            own[key] = {"anyOf": [own[key], {"type": "array", "items": own[key]}]}
    several = {"sensor": {"type": ["string", "array"], "items": {"type": "string"}}}
    tables = {
        "input": of(InputTable),
        "signal": of(SignalTable),
        "model": by_kind("model", models) | {"required": ["kind"]},
        "estimator": by_kind("estimator", estimators),
        "alerts": {"type": "array", "items": of(Alert, several)},
    }
    # `clay.E = {...}` without quotes is a table within a table.
    prior = of(CaseTable)["properties"]["parameters"]["additionalProperties"]
    nested = {"type": "object", "additionalProperties": {"$ref": "#/$defs/unknown"}}
    found["$defs"]["unknown"] = {"anyOf": [prior, nested]}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **of(CaseTable, tables, {"parameters": nested}),
        "title": "A backfem case",
        "allOf": [
            {"if": {"properties": {"model": _has_kind(kind, "model")}}, "then": sensors(each)}
            for kind, each in models.items()
        ],
        "$defs": found["$defs"],
    }


def _installed(role: str) -> dict[str, Any]:
    found = registry.REGISTRIES[role]
    return {each.kind: found.load(each.kind) for each in found.installed() if each.loads}


def _allow_levels(tables: Schema, site: Schema) -> None:
    """A level may stand for a depth, so that neither is required."""
    for part, keys in LEVELS.items():
        name = site["title"]
        for key in filter(None, part.split(".")):
            entry = tables[name]["properties"][key] if name else {}
            name = entry.get("items", entry).get("$ref", "").rpartition("/")[2]
        for level, depth in keys.items() if name else ():
            table = level.endswith(("_log", "_levels"))
            tables[name]["properties"][level] = {"type": "object" if table else "number"}
            tables[name]["required"] = [
                key for key in tables[name].get("required", ()) if key != depth
            ]


def _has_kind(kind: str, role: str) -> Schema:
    is_default = role == "estimator" and kind == registry.DEFAULT_ESTIMATOR
    return {"properties": {"kind": {"const": kind}}, "required": [] if is_default else ["kind"]}
