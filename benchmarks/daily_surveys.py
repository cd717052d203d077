"""A year of simulated daily surveys from ten inclinometers, on an elastic pit.

    python benchmarks/daily_surveys.py [--seed N]

It gives the CPU time of the whole run, report included, beside that of `cases/excavation`.
"""

import argparse
import datetime
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np
import tomli_w

import backfem
from backfem.case.schema.registry import model_settings
from backfem.core.data.observations import Sensor
from backfem.core.protocols.kinds import Setup

CASE = Path(__file__).parents[1] / "cases" / "excavation"
TRUTH = {"fill.E": 15000.0, "clay.E": 32000.0, "sand.E": 110000.0}
DEPTHS = np.arange(0, 18.1, 0.5)
DAYS = [datetime.date(2026, 1, 1) + datetime.timedelta(n) for n in range(365)]


def write_case(folder, seed):
    document = tomllib.loads((CASE / "case.toml").read_text(encoding="utf-8"))
    for number, stage in enumerate(document["model"]["stages"]):
        stage["start"] = DAYS[0] + datetime.timedelta(125 * number)
        stage["date"] = stage["start"] + datetime.timedelta(60)
    settings = model_settings(document["model"]).with_states(DAYS)
    model = settings.build(Setup((Sensor("wall", "wall_deflection", DEPTHS),)))
    rows = [list(settings.stage_dates()).index(settings.stage_on(day)) for day in DAYS]
    true = 1e3 * model.predict(TRUTH)["wall"][rows]
    generator, header = np.random.default_rng(seed), ",".join(["depth", *map(str, DAYS)])
    document["observations"] = []
    for name in (f"IN{number}" for number in range(1, 11)):
        read = true + np.cumsum(generator.normal(0, 0.03, true.shape), axis=1)[:, ::-1]
        table = np.column_stack([DEPTHS, (read - read[:, -1:]).T])
        np.savetxt(folder / f"{name}.csv", table, "%.2f", ",", header=header, comments="")
        sensor = {"name": name, "file": f"{name}.csv", "unit": "mm", "relative_to": "toe"}
        document["observations"].append(sensor | {"quantity": "wall_deflection"})
    names = [each["name"] for each in document["observations"]]
    document["alerts"] = [
        {"name": "red", "sensor": names, "limit": 6.0},
        {"name": "rate", "sensor": names, "limit": 0.5, "rate_over": 7},
    ]
    (folder / "case.toml").write_text(tomli_w.dumps(document), encoding="utf-8")


def timed(case, out):
    started = time.process_time()
    result = backfem.run(case, out, jobs=1)
    return result, time.process_time() - started


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_case(folder, parser.parse_args().seed)
        _, plain = timed(CASE, folder / "plain")
        result, seconds = timed(folder, folder / "results")
    print(f"{seconds:.1f} s, {seconds / plain:.1f} times cases/excavation: {result.verdict.level}")
    for name, each in result.parameters.items():
        print(f"{name}: {each.low:.0f} to {each.high:.0f}, truly {TRUTH[name]:.0f}")
    print(*result.warnings, sep="\n")
