"""Turns a schema's complaints into errors that name the key, the cause and the mend."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from backfem.core.errors import InputError, blaming, choose_from

S = TypeVar("S", bound=BaseModel)

_MOST_FAULTS = 5


def validate(
    schema: type[S], table: Mapping[str, Any], where: str, other_keys: Iterable[str] = ()
) -> S:
    """The table as its schema. `other_keys` are valid here too, and are offered as mends."""
    try:
        with blaming(where=where):
            return schema.model_validate(table)
    except ValidationError as error:
        # A misspelt key is also a missing one; the spelling is the fault to show.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        # A list whose items are all bad is also reported as too short.
        faults = [fault for fault in faults if fault["type"] != "too_short"] or faults
        first, *rest = (_explain(f, schema, table, where, other_keys) for f in faults)
        more = "".join(f"\nAlso {each}" for each in rest[: _MOST_FAULTS - 1])
        raise InputError(first.cause, first.mend + more, where=first.where) from None


def _explain(
    fault: Any, schema: type[BaseModel], table: Any, where: str, other_keys: Iterable[str]
) -> InputError:
    location, kind = fault["loc"], fault["type"]
    place = _place(location, table, where, keep_last=kind == "missing")
    if kind == "extra_forbidden":
        known = [*_keys_at(schema, location[:-1]), *(other_keys if len(location) == 1 else ())]
        return InputError("unknown key", choose_from(str(location[-1]), known), where=place)
    if kind == "missing":
        what = "item" if isinstance(location[-1], int) else "key"
        return InputError(f"a required {what} is missing", "Add it.", where=place)
    if kind == "value_error":
        return InputError(str(fault["ctx"]["error"]), where=place)
    wanted = fault["msg"].removeprefix("Input should ").replace("a valid tuple", "a list")
    if kind in ("model_type", "dict_type"):
        wanted = "be a table" + ", such as { factor = 3 }" * (location[0] == "parameters")
    if kind == "less_than" and location[-1] == "damping":
        wanted += ", as it is a ratio: 5 % is 0.05"
    given = "a table" if isinstance(fault["input"], dict) else repr(fault["input"])[:60]
    mend = f"It must {wanted}." if wanted != fault["msg"] else f"{wanted}."
    return InputError(f"{given} is not allowed", mend.replace("Tuple", "The list"), where=place)


def _place(location: Sequence[str | int], table: Any, where: str, keep_last: bool) -> str:
    """A key's path as the user sees it, with list items called by their names."""
    place = where
    for depth, part in enumerate(location, start=1):
        if isinstance(part, int) and isinstance(table, list | tuple) and part < len(table):
            table = table[part]
            name = table.get("name") if isinstance(table, dict) else None
            place += f'["{name}"]' if isinstance(name, str) else f"[{part + 1}]"
        elif isinstance(table, Mapping) and part in table:
            table = table[part]
            place += f'."{part}"' if "." in str(part) else f".{part}"
        elif keep_last and depth == len(location) and isinstance(part, str):
            place += f".{part}"
    return place.removeprefix(".")


def _keys_at(schema: type[BaseModel], location: Sequence[str | int]) -> list[str]:
    schemas = [schema]
    for part in location:
        fields = [each.model_fields[part] for each in schemas if part in each.model_fields]
        schemas = [s for field in fields for s in _schemas_in(field.annotation)] or schemas
    return list(dict.fromkeys(key for each in schemas for key in each.model_fields))


def _schemas_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and not get_args(annotation):
        if issubclass(annotation, BaseModel):
            yield annotation
    else:
        for argument in get_args(annotation):
            yield from _schemas_in(argument)
