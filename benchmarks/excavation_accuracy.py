"""How the excavation's readings and its collapse depend on the mesh, and how its cost grows.

    python benchmarks/excavation_accuracy.py

Runs the two shipped pits at their true values and several refinements, and gives each quantity's
error against the finest. Then digs a smooth cantilever in sand until it falls, beside the depth
at which Rankine's pressures balance about its toe. Takes about two minutes.
"""

import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from backfem.case.load import load_case
from backfem.core.data.observations import Sensor
from backfem.core.errors import Collapse
from backfem.core.protocols.kinds import Setup
from backfem.models.excavation.settings import ExcavationSettings

CASES = Path(__file__).parents[1] / "cases"
PITS = {
    "excavation": ({"fill.E": 15e3, "clay.E": 32e3, "sand.E": 110e3}, (0.5, 1, 2, 3, 5)),
    "braced-excavation": ({"clay.E": 6e3, "sand.E": 40e3}, (0.5, 0.75, 1, 1.5, 2.5)),
}
SENSORS = (
    Sensor("deflection", "wall_deflection", np.linspace(0, 18, 37)),
    Sensor("moment", "wall_moment", np.linspace(0, 18, 37)),
    Sensor("settlement", "settlement", np.array([2.0, 4, 7, 10, 15, 20, 30])),
    Sensor("force", "strut_force", np.arange(2.0), ("S1", "S2")),
)


def mesh_errors(name, values, refinements):
    site, runs = load_case(CASES / name).file.model, {}
    for refinement in (refinements[0], *refinements):  # the first warms up
        model = site.model_copy(update={"refinement": refinement}).build(Setup(SENSORS))
        start = time.process_time()
        runs[refinement] = model.predict(values), time.process_time() - start
    finest = runs[refinements[-1]][0]
    print(name)
    for refinement, (read, seconds) in runs.items():
        errors = (
            f"{key} {np.linalg.norm(read[key] - exact) / np.linalg.norm(exact):.2%}"
            for key, exact in finest.items()
        )
        print(f"  refinement {refinement:<4} time x{seconds / runs[1][1]:<5.1f}", *errors, sep="  ")


def cantilever_falls_at(refinement):
    digs = [4.4, *np.arange(4.7, 6.05, 0.1).round(1).tolist()]
    contact = {"normal_stiffness": 4e5, "shear_stiffness": 4e4, "friction": 0.0}
    sand = {"name": "sand", "thickness": 20.0, "unit_weight": 19.0, "E": 3e4, "nu": 0.3}
    sand |= {"law": "mohr-coulomb", "friction": 30.0, "dilation": 30.0, "interface": contact}
    site = ExcavationSettings(
        half_width=15.0,
        extent=48.0,
        refinement=refinement,
        wall={"depth": 10.0, "EI": 2e5, "EA": 6e6},
        layers=[sand],
        stages=[{"name": f"{dig} m", "dig_to": dig} for dig in digs],
    )
    try:
        site.build(Setup()).predict({})
    except Collapse as collapse:
        return collapse.stage
    return "no depth tried"


if __name__ == "__main__":
    with threadpool_limits(1):
        for name, (values, refinements) in PITS.items():
            mesh_errors(name, values, refinements)
        print(f"cantilever: Rankine's pressures balance at {10 - 10 / 9 ** (1 / 3):.2f} m")
        for refinement in (0.5, 1.0, 1.5):
            print(f"  refinement {refinement:<4} falls at {cantilever_falls_at(refinement)}")
