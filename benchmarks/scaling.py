"""How a soil column's back-analysis grows with ten times the record, and ten times the unknowns.

    python benchmarks/scaling.py

The readings are simulated at the surface, and the fit starts from the truth with no search. Time
is CPU time for each forward run, with everything but the report. It takes about a minute.
"""

import time
import tracemalloc

import numpy as np

import backfem
from backfem.core.data.observations import Excitation, Sensor
from backfem.core.protocols.kinds import Setup
from backfem.models.column.settings import ColumnSettings

DT = 0.01


def measure(samples, layers):
    generator = np.random.default_rng(0)
    velocities = {f"L{n}": vs for n, vs in enumerate(np.linspace(150, 400, layers).tolist())}
    strata = [
        {"name": name, "thickness": 36 / layers, "density": 1.8, "vs": vs}
        for name, vs in velocities.items()
    ]
    shaking = 0.1 * generator.standard_normal(samples) * np.hanning(samples)
    sensor = Sensor("surface", "acceleration", place=ColumnSettings.place(depth=0.0))
    setup = Setup((sensor,), Excitation(shaking, DT, motion="within"))
    model = ColumnSettings(layers=strata, damping=0.04).build(setup)
    clean = model.predict({})["surface"]
    readings = {"surface": clean + generator.normal(0, 0.05 * clean.std(), samples)}
    unknowns = [backfem.Parameter(f"{name}.vs", vs, factor=1.1) for name, vs in velocities.items()]

    def fit():
        return backfem.estimate(model, unknowns, readings, dt=DT, estimator={"starts": 1}, jobs=1)

    tracemalloc.start()
    fit()
    memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    began = time.process_time()
    runs = fit().forward_runs
    return np.array([(time.process_time() - began) / runs, memory])


def main():
    measure(3000, 4)
    usual = measure(3000, 4)
    print(f"3,000 samples, 4 unknowns: {1e3 * usual[0]:.1f} ms a run, {usual[1] / 1e6:.1f} MB")
    for label, size in {"record": (30_000, 4), "unknowns": (3000, 40)}.items():
        seconds, memory = measure(*size) / usual
        print(f"ten times the {label}: {seconds:.1f} times the time, {memory:.1f} times the memory")


if __name__ == "__main__":
    main()
