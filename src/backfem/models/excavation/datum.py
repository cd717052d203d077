"""Levels above a datum, which a case may give in place of depths."""

from collections.abc import Mapping
from typing import Any, TypeGuard

from backfem.core.errors import InputError

_WALL, _SEGMENT = {"toe_level": "depth"}, {"level": "depth"}
_LISTS = {
    "struts": {"level": "depth"},
    "slabs": {"level": "depth"},
    "anchors": {"level": "depth"},
    "loads": {"level": "depth"},
    "seals": {"level": "depth"},
    "berms": {"top_level": "top", "base_level": "base"},
    "layers": {"head_level": "head"},
    "stages": {
        "dig_to_level": "dig_to",
        "pit_water_level": "pit_water",
        "level_log": "dig_log",
        "fill_to_level": "fill_to",
        "water_level": "water_table",
        "head_levels": "heads",
        "well_levels": "wells",
    },
}
_SITE, _LAYER = {"water_level": "water_table"}, {"base_level": "thickness"}
_ARTESIAN = ("head_level", "head_levels", "well_levels")  # these may be above the ground
LEVELS = {
    "": _SITE,
    "wall": _WALL,
    "opposite_wall": _WALL,
    "wall.segments": _SEGMENT,
    **_LISTS,
    "layers": _LAYER | _LISTS["layers"],
}
"""For each part of a site, the keys that give a level, and the keys that they stand for."""


def in_depths(site: Mapping[str, Any]) -> dict[str, Any]:
    """The table of a site with each level as a depth below its `ground_level`."""
    ground = site.get("ground_level")
    found = _converted(site, _SITE, ground, "model")
    for key in (key for key in ("wall", "opposite_wall") if key in found):
        found[key] = _converted(found[key], _WALL, ground, f"model.{key}")
        if isinstance(wall := found[key], dict) and isinstance(wall.get("segments"), list | tuple):
            wall["segments"] = [
                _converted(e, _SEGMENT, ground, _place(f"{key}.segments", e))
                for e in wall["segments"]
            ]
    for key, keys in _LISTS.items():
        if isinstance(found.get(key), list | tuple):
            found[key] = [_converted(e, keys, ground, _place(key, e)) for e in found[key]]
    if isinstance(found.get("layers"), list | tuple):
        top, layers = ground, []
        for each in found["layers"]:
            layers.append(_converted(each, _LAYER, top, _place("layers", each)))
            thickness = layers[-1].get("thickness") if isinstance(each, Mapping) else None
            top = top - thickness if _is_real(top) and _is_real(thickness) else top
        found["layers"] = layers
    return found


def _place(key: str, item: Any) -> str:
    name = item.get("name") if isinstance(item, Mapping) else None
    return f'model.{key}["{name}"]' if name else f"model.{key}"


def _is_real(value: Any) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _converted(table: Any, keys: Mapping[str, str], top: Any, where: str) -> Any:
    """The table with how far each of these levels lies below `top`, under the other key."""
    if not isinstance(table, Mapping):
        return table
    found = dict(table)
    for key in (key for key in keys if key in found):
        if keys[key] in found:
            cause = f"`{key}` and `{keys[key]}` say the same"
            raise InputError(cause, "Keep one of them.", where=where)
        level, place = found.pop(key), f"{where}.{key}"
        found[keys[key]] = (
            {day: _below(top, each, place) for day, each in level.items()}
            if isinstance(level, Mapping)
            else _below(top, level, place)
        )
    return found


def _below(top: Any, level: Any, where: str) -> float:
    if not _is_real(top):
        mend = "Add `ground_level` to [model], as a number of metres."
        raise InputError("a level has no datum", mend, where=where)
    if not _is_real(level):
        raise InputError(f"{level!r:.60} is no level", "Give a number of metres.", where=where)
    if level > top + 1e-9 and not where.endswith(_ARTESIAN):
        what = "the top of its layer" if where.startswith("model.layers") else "the ground"
        cause = f"{level:g} is above {what}, at {top:g}"
        raise InputError(cause, "Levels count upwards from the datum.", where=where)
    return round(float(top - level), 9) + 0.0
