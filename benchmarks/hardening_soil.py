"""How Hardening Soil depends on the size of the load step, and what it costs beside `small-strain`.

    python benchmarks/hardening_soil.py [CASE ...]

Each CASE is a pit in Hardening Soil; the default is the shipped one. Its twin in `small-strain`
has the same E50, Eur, G0 and K0. Errors are norms over all stages, against 32 steps a stage.
"""

import sys
import time
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from backfem.case.schema.registry import model_settings
from backfem.core.data.observations import Sensor
from backfem.core.protocols.kinds import Setup
from backfem.fem.solving import sensitivity

SHIPPED = Path(__file__).parents[1] / "cases/hardening-soil-pit"


def small_strain(table):
    layers = []
    for given, layer in zip(table["layers"], model_settings(table).layers, strict=True):
        own = layer.constants
        gone = ("E50", "Eoed", "Eur", "G0", "ocr", "pop", "k0_nc", "failure_ratio")
        keys = {key: value for key, value in given.items() if key not in gone}
        keys |= {"law": "small-strain", "E": own.E50, "nu": own.nu}
        keys |= {"unloading_ratio": own.Eur / own.E50, "k0": float(layer.at_rest_ratio(100.0))}
        ratio = own.G0 * (2 + 2 * own.nu) / own.Eur if own.G0 else 1.0
        layers.append(keys | {"small_strain_ratio": ratio})
    return table | {"layers": layers}


def run(table, steps):
    """The readings, and the CPU time that they took."""
    depths = np.linspace(0, table["wall"]["depth"], 33)
    sensors = (
        Sensor("deflection", "wall_deflection", depths),
        Sensor("moment", "wall_moment", depths),
        Sensor("settlement", "settlement", depths),
    )
    start = time.process_time()
    pit = model_settings(table).build(Setup(sensors)).builder({}, None)({})
    read = sensitivity.predict(replace(pit, works=replace(pit.works, increments=steps)))
    return read, time.process_time() - start


with threadpool_limits(1):
    for folder in map(Path, sys.argv[1:] or [SHIPPED]):
        table = tomllib.loads((folder / "case.toml").read_text(encoding="utf-8"))["model"]
        finest, _ = run(table, 32)
        print(folder.name)
        for steps in (1, 2, 4, 8):
            read, _ = run(table, steps)
            errors = {k: np.linalg.norm(read[k] - v) / np.linalg.norm(v) for k, v in finest.items()}
            print(f"  {steps} steps:", ", ".join(f"{k} {v:.2%}" for k, v in errors.items()))
        pair = table, small_strain(table)
        own, other = np.min([[run(each, 4)[1] for each in pair] for _ in range(4)], axis=0)
        print(f"  a run takes {own:.2f} s, {own / other:.2f} times as long as with small-strain")
