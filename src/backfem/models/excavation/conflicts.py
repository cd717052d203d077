"""Geometry that cannot be built. Each error names the two things in conflict."""

from collections.abc import Iterator
from itertools import combinations, pairwise

import numpy as np

from backfem.core.errors import InputError
from backfem.models.excavation.site import Anchor, Layer, Seal, Site, Slab
from backfem.models.excavation.slopes import first_levels, rises

LEAST_LENGTH = 0.01
"""The least thickness of a layer, embedment of the wall, or width of ground (m)."""

ROUNDING = 1e-9
_THINNEST = 0.1  # share of their thickness that falling ground leaves the top cells
_MARKS = {"layer": "the top layer's base", "support": "a support", "dig": "a dig level"}


def conflicts(site: Site) -> Iterator[InputError]:
    """Only the first can be relied on."""
    checks = _sizes, _walls, _supports, _digging, _berms, _slabs, _seals, _strips, _water, _surface
    for check in checks:
        yield from check(site)


def _toe(site: Site) -> tuple[float, str]:
    """The higher toe's depth, and words for it."""
    name, wall = min(site.walls.items(), key=lambda each: each[1].depth)
    return wall.depth, f"the {name.replace('_', ' ')}'s toe, at {wall.depth:g} m"


def _sizes(site: Site) -> Iterator[InputError]:
    if site.extent - site.half_width < LEAST_LENGTH:
        cause = f"{site.extent:g} m does not reach beyond the wall, at {site.half_width:g} m"
        mend = "Measure it from the centre line, to four or more wall depths behind the wall."
        yield InputError(cause, mend, where="model.extent")
    soils: tuple[Layer | Seal, ...] = (*site.layers, *site.seals)
    sizes = {each.key("thickness"): each.thickness for each in soils}
    sizes |= {f"model.{name}.depth": wall.depth for name, wall in site.walls.items()}
    sizes |= {"model.half_width": site.half_width, "model.extent": site.extent}
    for key, size in sizes.items():
        if not LEAST_LENGTH <= size <= 1e4:
            mend = f"Give it in metres, from {LEAST_LENGTH:g} to 10000."
            yield InputError(f"{size:g} m is out of range", mend, where=key)


def _walls(site: Site) -> Iterator[InputError]:
    base = site.boundaries[-1]
    for name, wall in site.walls.items():
        if wall.depth > base + ROUNDING:
            cause = (
                f"the toe, at {wall.depth:g} m, is below the last layer, which ends at {base:g} m"
            )
            yield InputError(cause, "Thicken or add a layer.", where=f"model.{name}.depth")
        for each in (each for each in wall.segments if each.depth > wall.depth - LEAST_LENGTH):
            cause = f"{each.depth:g} m is at or below the toe, at {wall.depth:g} m"
            mend, key = "Give the depth of its top.", f'segments["{each.name}"].depth'
            yield InputError(cause, mend, where=f"model.{name}.{key}")
        if wall.toe and wall.toe.width > min(site.half_width, site.extent - site.half_width):
            cause = f"{wall.toe.width:g} m is wider than the ground beside the wall"
            yield InputError(cause, "Give it in metres.", where=f"model.{name}.toe.width")


def _supports(site: Site) -> Iterator[InputError]:
    for each in site.members:
        toe, words = _toe(site)
        if isinstance(each, Anchor):
            toe = [*site.walls.values()][each.wall].depth
            words = f"the wall's toe, at {toe:g} m"
        if each.depth > toe:
            cause = f"{each.depth:g} m is below {words}"
            yield InputError(cause, "Raise it, or lengthen the wall.", where=each.key("depth"))
        if isinstance(each, Slab) and (each.span or 0) > 2 * site.half_width:
            cause = f"{each.span:g} m is more than the pit's width, {2 * site.half_width:g} m"
            yield InputError(
                cause, "Leave it out for a slab with no columns.", where=each.key("span")
            )
        if isinstance(each, Anchor):
            behind, depth = each.reach(each.free_length + each.bond_length)
            grout = np.linspace(each.reach(each.free_length), (behind, depth), 9)
            bare = (-grout[:, 1] > site.height(site.x(each.wall, grout[:, 0]))).any()
            if behind > site.extent - site.half_width or depth > site.boundaries[-1] or bare:
                cause = f"it ends outside the ground, {behind:.1f} m back and {depth:.1f} m deep"
                mend = "Shorten it, or increase `extent` or the last layer's `thickness`."
                yield InputError(cause, mend, where=each.key())


def _digging(site: Site) -> Iterator[InputError]:
    toe, words = _toe(site)
    for stage, before in zip(site.stages, [0.0, *site.floors], strict=False):
        where = stage.key("dig_to")
        if (stage.dig_to or 0.0) > toe - LEAST_LENGTH:
            cause = f"{stage.dig_to:g} m is at or below {words}"
            yield InputError(cause, "Dig less, or lengthen the wall.", where=where)
        if stage.dig_to is not None and stage.dig_to < before:
            cause = f"{stage.dig_to:g} m is above the {before:g} m already dug"
            mend = "Give the depth from the original surface. To fill the pit, use `fill_to`."
            yield InputError(cause, mend, where=where)
        if stage.fill_to is not None and stage.fill_to > before - LEAST_LENGTH:
            cause = f"{stage.fill_to:g} m is not above the floor, at {before:g} m"
            yield InputError(cause, "Give the depth of the fill's top.", where=stage.key("fill_to"))


def _berms(site: Site) -> Iterator[InputError]:
    for berm in site.berms:
        if not berm.top + LEAST_LENGTH <= berm.base <= max(site.floors) + ROUNDING:
            cause = f"its base, at {berm.base:g} m, is not between its top and the deepest floor"
            yield InputError(cause, "Give both as depths from the surface.", where=berm.key("base"))
        if berm.width < LEAST_LENGTH or berm.foot > site.half_width - LEAST_LENGTH:
            cause = f"its foot, {berm.foot:g} m from the wall, reaches the pit's centre line"
            yield InputError(cause, "Narrow it, or steepen its `slope`.", where=berm.key())
        for stage, floor in zip(site.stages, site.floors, strict=True):
            if berm.name in stage.remove:
                break
            if floor > berm.base + ROUNDING:
                cause = (
                    f'{floor:g} m is below the base of the berm "{berm.name}", at {berm.base:g} m'
                )
                yield InputError(
                    cause, "Put the berm in `remove`, or lower its base.", where=stage.key("dig_to")
                )


def _slabs(site: Site) -> Iterator[InputError]:
    """Those that bear."""
    bearing = list(zip((e for e in site.slabs if e.bears), site.laid(), strict=True))
    for (one, own), (other, theirs) in combinations(bearing, 2):
        if abs(one.depth - other.depth) < LEAST_LENGTH and own.meets(theirs):
            cause = f'"{one.name}" and "{other.name}" would bear on the same floor'
            yield InputError(cause, "Make them one slab, or remove the first.", where=other.key())
    for slab, laid in bearing:
        berms = {berm.name for berm in site.berms if berm.top < slab.depth - ROUNDING}
        rows = zip(site.stages, [0.0, *site.floors], laid.stands[1:], strict=False)
        for stage, floor, stands in rows:
            if slab.name in stage.install and abs(slab.depth - floor) > ROUNDING:
                cause = f'"{slab.name}" bears at {slab.depth:g} m, but the floor is at {floor:g} m'
                mend = "Install it in a stage after the one that digs or fills to its depth."
                yield InputError(cause, mend, where=stage.key("install"))
            if stands and (berms or (stage.fill_to is not None and stage.fill_to < slab.depth)):
                cause = f'"{min(berms) if berms else stage.fill}" would lie on "{slab.name}"'
                mend = "Remove a berm before the slab is installed. Count ballast in its `weight`."
                yield InputError(cause, mend, where=stage.key())
            berms -= set(stage.remove)


def _seals(site: Site) -> Iterator[InputError]:
    for seal in site.seals:
        if seal.depth + seal.thickness > site.boundaries[-1] + ROUNDING:
            cause = f"it reaches below the last layer, which ends at {site.boundaries[-1]:g} m"
            yield InputError(cause, "Raise it, or thicken that layer.", where=seal.key())
    for one, other in combinations(sorted(site.seals, key=lambda each: each.depth), 2):
        if one.depth + one.thickness > other.depth + ROUNDING:
            cause = f'"{one.name}" and "{other.name}" overlap'
            yield InputError(cause, "Give each its own depths.", where="model.seals")


def _strips(site: Site) -> Iterator[InputError]:
    behind = site.extent - site.half_width
    for strip in dict.fromkeys(each for acting in site.strips() for each in acting):
        near, far = strip.near or 0.0, strip.far or behind
        if not near + LEAST_LENGTH <= far <= behind + ROUNDING:
            cause = f"the strip from {near:g} to {far:g} m is empty, or leaves the ground"
            mend = f"Give distances behind the wall, the nearer first, up to {behind:g} m."
            key = "_to" if strip.key.endswith("surcharge") else ".far"
            yield InputError(cause, mend, where=strip.key + key)
        if (strip.depth or 0.0) > site.boundaries[-1] - LEAST_LENGTH:
            cause = f"{strip.depth:g} m is at or below the base, at {site.boundaries[-1]:g} m"
            yield InputError(
                cause, "Raise it, or thicken the last layer.", where=f"{strip.key}.depth"
            )


def _water(site: Site) -> Iterator[InputError]:
    if (table := site.water_table) is None:
        return
    (toe, words), tables = _toe(site), [table]
    for stage in site.stages:
        tables.append(table := table if stage.water_table is None else stage.water_table)
        if stage.water_table is not None and max(tables) >= site.boundaries[-1]:
            cause = f"the water table, at {max(tables):g} m, is not above the model's base"
            yield InputError(cause, "Thicken the last layer.", where=stage.key("water_table"))
        lower = max(stage.pit_water or 0.0, table)
        if stage.pit_water not in (None, table) and lower > toe - LEAST_LENGTH:
            cause = f"the wall cannot part two water levels if one, {lower:g} m, is below its toe"
            cause += f": {words}" if site.opposite_wall else ""
            mend = "Keep both levels above the toe, or make them equal."
            yield InputError(cause, mend, where=stage.key("pit_water"))
    for layer, top in zip(site.layers, site.boundaries, strict=False):
        own = layer.head is not None or any(layer.name in stage.heads for stage in site.stages)
        if own and top < max(tables) + LEAST_LENGTH:
            cause = f"it has its own head, but is not below the water table, at {max(tables):g} m"
            yield InputError(cause, "Give its level as the `water_table`.", where=layer.key())
    tops = dict(zip((each.name for each in site.layers), site.boundaries, strict=False))
    pumped: list[str] = []
    for stage, floor in zip(site.stages, site.floors, strict=True):
        pumped = pumped if stage.wells is None else list(stage.wells)
        for name in (name for name in pumped if tops[name] <= floor):
            cause = f'"{name}" has wells, and is bared by the floor, at {floor:g} m'
            mend = "Give the level of its water as `pit_water`, and stop them with wells = {}."
            yield InputError(cause, mend, where=stage.key("wells"))
    if (site.recharge_distance or 0.0) > site.extent - site.half_width + ROUNDING:
        cause = f"{site.recharge_distance:g} m behind the wall is beyond `extent`"
        yield InputError(cause, "Increase `extent`.", where="model.recharge_distance")


def _surface(site: Site) -> Iterator[InputError]:
    for number, (name, wall) in enumerate(site.walls.items()):
        if not wall.surface:
            continue
        where, (behind, heights) = f"model.{name}.surface", np.transpose(wall.surface)
        if (
            any(b < a + LEAST_LENGTH for a, b in pairwise(behind))
            or behind[-1] > site.extent - site.half_width
        ):
            cause = "its distances do not grow, or pass `extent`"
            yield InputError(
                cause, "List [distance behind the wall, height], nearest first.", where=where
            )
        if not number and not behind[0] and heights[0]:
            cause = "depths count from the ground at this wall, so its height there is 0"
            yield InputError(cause, "Give the opposite wall's ground the difference.", where=where)
        if any(
            each is not None and each <= LEAST_LENGTH
            for each in (site.water_table, *(e.water_table for e in site.stages))
        ):
            cause = "the water table is at the surface, which slopes"
            yield InputError(cause, "Put the water table below all the ground.", where=where)
        if number and (head := float(site.height(-site.half_width))):
            works = {e.name: e.depth for e in site.members if getattr(e, "wall", 1)}
            works |= {e.name: e.dig_to for e in site.stages if e.dig_to is not None}
            for each in (each for each, depth in works.items() if depth <= LEAST_LENGTH):
                cause = (
                    f'"{each}" is at the depth 0, but this wall starts at a height of {head:g} m'
                )
                yield InputError(cause, "Put it lower than the heads of both walls.", where=where)
        (first, near), (second, far) = first_levels(site)
        at_pit, beyond = rises(site, site.x(number, behind))
        if (left := 1 + at_pit / near + beyond / far).min() < _THINNEST:
            mark, depth = (
                (first, near) if at_pit[0] / near < beyond[left.argmin()] / far else (second, far)
            )
            words = _MARKS.get(mark[0], f"the {mark[0]}")
            cause = f"it falls {-heights[left.argmin()]:g} m, to or near {words} at {depth:g} m"
            yield InputError(
                cause, "Let it fall less, or draw the ground as a static section.", where=where
            )
