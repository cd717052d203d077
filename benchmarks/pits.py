"""Simulated pits, each as designed and as built, for scoring forecasts.

A seed fixes the ground, the works, the ways in which the pit departs from its design, and the
quality of its surveys. The case describes the design. The readings come from the pit as built.
"""

import copy
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from backfem.core.data.observations import Sensor
from backfem.core.errors import InputError, ModelFailure
from backfem.core.protocols.kinds import Setup
from backfem.models.excavation.settings import ExcavationSettings

STRENGTH = ("cohesion", "friction", "dilation", "su", "su_gradient")
YIELDING_MESH = 0.5
"""Coarse, to keep a study of many pits affordable."""


@dataclass
class Pit:
    """`truth` and `surveys` are (stages, places) by sensor, in mm, kNm/m and kN/m."""

    seed: int
    model: dict
    depths: np.ndarray
    truth: dict
    surveys: dict
    read: int
    faults: list

    def write(self, folder: Path) -> Path:
        """A case folder. Sensors with no surveys are forecast all the same."""
        folder.mkdir(parents=True, exist_ok=True)
        stages = [each["name"] for each in self.model["stages"]]
        struts = [each["name"] for each in self.model["struts"]]
        sensors = {
            "wall": ("wall_deflection", "mm", "depth", self.depths),
            "moment": ("wall_moment", "kNm/m", "depth", self.depths),
            "struts": ("strut_force", "kN/m", "strut", struts),
        }
        observations = []
        for name, (quantity, unit, heading, places) in sensors.items():
            sensor = {"name": name, "quantity": quantity, "unit": unit}
            sensor |= {"relative_to": "toe"} if name == "wall" else {}
            values = self.surveys.get(name, np.empty(0))[: self.read]
            if not np.isfinite(values).any():
                observations.append(sensor | {"at": list(places)})
                continue
            rows = [[heading, *stages[: self.read]]]
            for place, row in zip(places, values.T, strict=True):
                rows.append([str(place), *("" if np.isnan(v) else f"{v:.2f}" for v in row)])
            (folder / f"{name}.csv").write_text("".join(",".join(row) + "\n" for row in rows))
            observations.append(sensor | {"file": f"{name}.csv"})
        case = {
            "format": 1,
            "title": f"Simulated pit {self.seed}",
            "model": {"kind": "excavation"} | self.model,
            "parameters": {f"{each['name']}.E": {"factor": 2.5} for each in self.model["layers"]},
            "observations": observations,
        }
        (folder / "case.toml").write_text("".join(f"{k} = {_toml(v)}\n" for k, v in case.items()))
        return folder


def simulated_pit(seed, law="elastic", right=False, rough=False):
    """A pit whose case uses `law`. A `right` one is built as designed, but for its moduli.

    `rough` surveys are irregular as well as noisy. A draw that cannot stand is drawn again.
    """
    for attempt in range(20):
        rng = np.random.default_rng([seed, attempt])
        design = _design(rng)
        model = _with_law(design, law)
        built, faults = (copy.deepcopy(model), []) if right else _as_built(design, rng)
        for layer in built["layers"]:
            layer["E"] *= np.exp(0.35 * rng.standard_normal())
        depths = np.linspace(0, design["wall"]["depth"], int(design["wall"]["depth"]) + 1)
        try:
            truth = _response(built, depths)
        except (InputError, ModelFailure):
            continue
        if not (3 if right else 8) < truth["wall"].max() < 15 * design["stages"][-1]["dig_to"]:
            continue
        if not right:
            truth = _beyond_plane_strain(truth, depths, rng, faults)
        surveys = {"wall": _surveyed(truth["wall"], depths, rng, rough)}
        if rng.random() < 0.3:
            forces = truth["struts"]
            noise = (0.08 if rough else 0.03) * forces.max() * rng.standard_normal(forces.shape)
            surveys["struts"] = np.where(forces != 0, forces + noise, np.nan)
        read = int(rng.integers(2, len(design["stages"])))
        return Pit(seed, model, depths, truth, surveys, read, faults)
    raise RuntimeError(f"no pit of seed {seed} stands")


def _design(rng):
    """Two to four layers in any order over dense sand, and four to seven unequal lifts."""
    lifts = np.r_[rng.uniform(1.5, 3.0), rng.uniform(1.8, 3.6, rng.integers(3, 7))]
    floors = np.cumsum(lifts).round(1)
    toe = float(np.ceil(floors[-1] * rng.uniform(1.45, 2.1)))
    tops = np.sort(rng.uniform(0.1, 1.0, rng.integers(1, 4)) * toe).round()
    tops = np.unique(np.r_[0, np.maximum(tops, 2) + 0.25])
    layers = []
    for number, (top, base) in enumerate(zip(tops, [*tops[1:], 1.6 * toe], strict=True)):
        layer = {"name": f"L{number + 1}", "thickness": base - top, "unit_weight": 19.0}
        if number < len(tops) - 1 and rng.random() < 0.6:
            su = rng.uniform(20, 55) + 2.2 * top
            layer |= {"su": su, "su_gradient": rng.uniform(1.8, 3.5), "nu": 0.49, "k0": 0.75}
            layer["E"] = su * rng.uniform(180, 500)
        else:
            friction = rng.uniform(29, 37)
            layer |= {"friction": friction, "cohesion": rng.uniform(3, 10), "nu": 0.28, "k0": 0.47}
            layer["E"] = rng.uniform(1.2e4, 4e4) * np.sqrt(1 + (top + base) / 10)
        layers.append(layer)
    preload = rng.uniform(20, 90) * (rng.random() < 0.3)
    struts = [
        {"name": f"S{n + 1}", "depth": round(floor - 0.7, 1), "preload": preload}
        | {"stiffness": rng.uniform(2e4, 1.2e5)}
        for n, floor in enumerate(floors[:-1])
    ]
    stages = [
        {"name": f"dig {n + 1}", "dig_to": floor, "install": [f"S{n}"] if n else []}
        for n, floor in enumerate(floors)
    ]
    half_width = round(rng.uniform(6, 25))
    wall = {"depth": toe, "EI": 4e3 * floors[-1] ** 2 * np.exp(rng.uniform(-1.3, 0.9)), "EA": 1e7}
    return {
        "half_width": half_width,
        "extent": half_width + 3 * toe,
        "wall": wall,
        "layers": layers,
        "struts": struts,
        "stages": stages,
    }


def _with_law(design, law):
    model = copy.deepcopy(design)
    for layer in model["layers"]:
        layer["law"] = law
        if law == "elastic":
            for key in STRENGTH:
                layer.pop(key, None)
            continue
        grip = {"cohesion": 0.6 * layer["su"]} if "su" in layer else {"friction": 22.0}
        layer["interface"] = {"normal_stiffness": 4e5, "shear_stiffness": 4e4} | grip
        layer["E"] /= 4.0 if law == "small-strain" else 1.0
    return model | ({} if law == "elastic" else {"refinement": YIELDING_MESH})


def _as_built(design, rng):
    """Real ground yields, and each fault of the works is there in two pits of five."""
    law = str(rng.choice(["small-strain", "small-strain", "mohr-coulomb"]))
    built, faults = _with_law(design, law), [law]
    layers, struts, stages = built["layers"], built["struts"], built["stages"]

    def has(fault):
        faults.extend([fault] * (rng.random() < 0.4))
        return faults[-1] == fault

    for layer in layers:
        layer["E_gradient"] = layer["E"] * rng.uniform(0, 0.04)
        for key in {"su", "cohesion"} & set(layer):
            layer[key] *= np.exp(0.18 * rng.standard_normal())
    if has("a boundary out of place"):
        shift = rng.uniform(-0.3, 0.3) * min(layers[-2]["thickness"], 8.0)
        layers[-2]["thickness"] += shift
        layers[-1]["thickness"] -= shift
    if has("another wall"):
        built["wall"]["EI"] *= rng.uniform(0.5, 1.25)
    if has("uneven struts"):
        for strut in struts:
            strut["stiffness"] *= np.exp(rng.normal(-0.4, 0.4))
            strut["preload"] *= rng.uniform(0.4, 1.1)
    if has("lifts out of level"):
        for stage in stages:
            stage["dig_to"] += round(rng.uniform(-0.4, 0.7), 1)
    if has("a passing load"):
        first = rng.integers(len(stages))
        stages[first] |= {"surcharge": rng.uniform(10, 30), "surcharge_from": 1.0}
        stages[first]["surcharge_to"] = round(rng.uniform(6, 20))
        if first + 2 < len(stages):
            stages[first + 2]["surcharge"] = 0.0
    return built, faults


def _response(model, depths):
    labels = tuple(each["name"] for each in model["struts"])
    sensors = (
        Sensor("wall", "wall_deflection", depths),
        Sensor("moment", "wall_moment", depths),
        Sensor("struts", "strut_force", np.arange(len(labels), dtype=float), labels),
    )
    settings = ExcavationSettings.model_validate(json.loads(json.dumps(model)))
    found = dict(settings.build(Setup(sensors)).predict({}))
    return found | {"wall": 1e3 * (found["wall"] - found["wall"][:, -1:])}


def _beyond_plane_strain(truth, depths, rng, faults):
    """What no run of the model does: these scale and delay the increments of every quantity."""
    count = len(truth["wall"])
    mix = np.eye(count)
    if rng.random() < 0.4:
        faults.append("creep over uneven waits")
        ages = np.subtract.outer(np.arange(count), np.arange(count))
        waits = rng.uniform(0.05, 0.3) * np.exp(0.6 * rng.standard_normal((count, 1)))
        mix += waits * np.where(ages >= 0, 0.5 ** np.abs(ages), 0.0)
    if rng.random() < 0.3:
        faults.append("corners that stiffen a deep pit")
        mix *= np.linspace(1, rng.uniform(0.55, 0.9), count)[:, None]
    if rng.random() < 0.3:
        faults.append("surveys before a lift is finished")
        late = np.r_[rng.uniform(0, 0.35, count - 1), 0.0]
        mix = (np.diag(1 - late) + np.diag(late[:-1], -1)) @ mix
    return {k: np.cumsum(mix @ np.diff(v, axis=0, prepend=0), axis=0) for k, v in truth.items()}


def _surveyed(wall, depths, rng, rough):
    """Errors add up from the toe, and each survey tilts. Rough ones also wave and have gaps."""
    heights = 1 - depths / depths[-1]
    size = rng.uniform(0.6, 1.8) if rough else rng.uniform(0.1, 0.4)
    sizes = size * np.exp(0.6 * rough * rng.standard_normal((len(wall), 1)))
    walk = np.cumsum(rng.standard_normal(wall.shape), axis=1)[:, ::-1] / np.sqrt(len(depths))
    errors = walk + rng.standard_normal((len(wall), 1)) * heights
    errors += 0.2 * rng.standard_normal(wall.shape)
    if rough:
        waves = np.sin(np.outer([1, 2, 3], np.pi * heights)) / [[1.5], [2], [3]]
        errors += rng.standard_normal((len(wall), 3)) @ waves
    surveys = wall + sizes * (errors - errors[:, -1:])
    if rough:
        surveys[:, :-1][rng.random(surveys[:, :-1].shape) < 0.05] = np.nan
        if rng.random() < 0.3:
            surveys[0] = np.nan
    return surveys


def _toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f'"{k}" = {_toml(v)}' for k, v in value.items()) + " }"
    if isinstance(value, list):
        return "[\n" + "".join(f"  {_toml(each)},\n" for each in value) + "]"
    return json.dumps(value)
