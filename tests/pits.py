"""Small excavations for tests."""

import numpy as np

from backfem.case.schema.validation import validate
from backfem.core.data.observations import Sensor
from backfem.core.protocols.kinds import Setup
from backfem.models.excavation.settings import ExcavationSettings

DEPTHS = np.linspace(0, 10, 21)
WALL = Sensor("wall", "wall_deflection", DEPTHS)
MOMENT = Sensor("moment", "wall_moment", DEPTHS)
GROUND = Sensor("ground", "settlement", np.array([1.0, 3.0, 6.0, 12.0, 20.0]))
STRUTS = Sensor("struts", "strut_force", np.arange(2.0), ("S1", "S2"))
SENSORS = (WALL, MOMENT, GROUND, STRUTS)

CONTACT = {"normal_stiffness": 4e5, "shear_stiffness": 4e4}
SAND = {"law": "mohr-coulomb", "friction": 30.0, "interface": CONTACT | {"friction": 20.0}}
ANCHOR = {
    "name": "A",
    "depth": 1.0,
    "stiffness": 4e3,
    "angle": 25.0,
    "free_length": 8.0,
    "bond_length": 5.0,
}


def layer(name="soil", **keys):
    return {"name": name, "thickness": 20.0, "unit_weight": 19.0, "E": 3e4, "nu": 0.3} | keys


def strut(name, depth, **keys):
    return {"name": name, "depth": depth, "stiffness": 4e4} | keys


def stages(*works):
    return [{"name": f"stage {number}"} | work for number, work in enumerate(works, start=1)]


def settings(**keys):
    """A pit 6 m deep with two struts in two elastic layers, unless the keys say otherwise."""
    table = {
        "half_width": 8.0,
        "extent": 48.0,
        "wall": {"depth": 10.0, "EI": 2e5, "EA": 6e6},
        "layers": [layer("upper", thickness=7.0, E=1.5e4), layer("lower", thickness=13.0, E=9e4)],
        "struts": [strut("S1", 1.0), strut("S2", 3.5)],
        "stages": stages(
            {"dig_to": 2.0}, {"install": ["S1"], "dig_to": 4.0}, {"install": ["S2"], "dig_to": 6.0}
        ),
    }
    return validate(ExcavationSettings, table | keys, "model")


def pit(sensors=SENSORS, **keys):
    site, setup = settings(**keys), Setup(tuple(sensors))
    site.check(setup)
    return site.build(setup)


def gap(first, second):
    """The largest difference of any sensor, as a share of that sensor's largest reading."""
    sizes = {name: np.abs(second[name]).max() or 1.0 for name in first}
    return np.max([np.abs(first[name] - second[name]).max() / sizes[name] for name in first])
