"""Changes one key of a case, which is named by its path: "observations.wall.std"."""

from typing import Any

from backfem.case.schema.tables import CaseTable, PriorTable
from backfem.core.errors import InputError, choose_from


def change(document: dict[str, Any], path: str, value: Any) -> None:
    """Set the key in place, or with None remove it. A number of `[model]` goes by its own name."""
    whole = path if path.partition(".")[0] in CaseTable.model_fields else _in_model(document, path)
    holder: Any = document
    above, rest = "", whole
    while True:
        key, rest = _step(holder, rest, above, path)
        if not rest:
            break
        if isinstance(holder, dict):
            holder.setdefault(key, {})
        elif key == len(holder):
            raise _unknown(holder, whole, path)
        holder, above = holder[key], str(key)
    if value is None and isinstance(holder, dict):
        holder.pop(key, None)
    elif isinstance(holder, dict) or (value is not None and key < len(holder)):
        holder[key] = value
    elif value is None and key < len(holder):
        del holder[key]
    elif isinstance(value, dict):
        holder.append({"name": whole.rpartition(f"{above}.")[2]} | value)
    else:
        raise _unknown(holder, whole.rpartition(f"{above}.")[2], path)


def _step(holder: Any, path: str, above: str, where: str) -> tuple[Any, str]:
    """The key or position that a path starts with, and the rest. Names may hold dots."""
    if not isinstance(holder, dict | list):
        raise InputError(f'"{above}" is not a table', "Give it a whole new value.", where=where)
    keys = {key: key for key in holder} if isinstance(holder, dict) else _positions(holder)
    for name in sorted(keys, key=len, reverse=True):
        if f"{path}.".startswith(f"{name}."):
            return keys[name], path[len(name) + 1 :]
    if isinstance(holder, list):
        return len(holder), ""
    if above == "parameters":
        name, _, key = path.rpartition(".")
        return (name, key) if name and key in PriorTable.model_fields else (path, "")
    key, _, rest = path.partition(".")
    return (path, "") if above in ("values", "templates") else (key, rest)


def _positions(items: list[Any]) -> dict[str, int]:
    """Items go by their names, or by their numbers from 1."""
    named = {e["name"]: n for n, e in enumerate(items) if isinstance(e, dict) and "name" in e}
    return {str(n + 1): n for n in range(len(items))} | named


def _in_model(document: dict[str, Any], path: str) -> str:
    model = document.get("model", {})
    if path in model.get("values", {}):
        return f"model.values.{path}"
    lists = {key: each for key, each in model.items() if isinstance(each, list)}
    owners = [
        key
        for key, items in lists.items()
        if any(isinstance(e, dict) and path.startswith(f"{e.get('name')}.") for e in items)
    ]
    if len(owners) > 1:
        mend = f'Give its whole path, such as "model.{owners[0]}.{path}".'
        raise InputError("two things in [model] have this name", mend, where=path)
    return f"model.{owners[0]}.{path}" if owners else f"model.{path}"


def _unknown(items: list[Any], name: str, where: str) -> InputError:
    names = [each["name"] for each in items if isinstance(each, dict) and "name" in each]
    mend = choose_from(name.partition(".")[0], names) + " To add one, give its whole table."
    return InputError("nothing in this list has such a name", mend, where=where)
