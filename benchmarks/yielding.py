"""Yielding ground and a large section, beside another installation of backfem.

    python benchmarks/yielding.py OTHER_PYTHON [WORK ...]

A WORK is `forward:CASE` (one run of the model), `analysis:CASE` (`backfem run --jobs 1`, from the
start of Python to the report), `collapse` (the same for a cantilever whose last stage may fall) or
`section` (large_section.py). The default is all four, with cases/braced-excavation. Times are CPU
times, with code already compiled. A shared machine's speed drifts, so on Linux both sides run at
once on one core, and ours is repeated for as long as the other lasts. "Shift" is the largest change
of an estimate over its standard deviation, or of a forward run's readings over their peak.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from threadpoolctl import threadpool_limits

BRACED = Path(__file__).parents[1] / "cases" / "braced-excavation"
CANTILEVER = """
format = 1
[model]
kind = "excavation"
half_width = 12.0
extent = 50.0
refinement = 0.75
wall = { depth = 10.0, EI = 2.0e5, EA = 5.0e6 }
stages = [
  { name = "first", dig_to = 1.5 },
  { name = "second", dig_to = 2.5 },
  { name = "final", dig_to = 5.8 },
]
[[model.layers]]
name = "sand"
law = "mohr-coulomb"
thickness = 25.0
unit_weight = 19.0
E = 20000.0
E_gradient = 1500.0
nu = 0.3
k0 = 0.55
cohesion = 1.0
friction = 30.0
interface = { normal_stiffness = 4e5, shear_stiffness = 4e4, friction = 15.0 }
[parameters]
"sand.E" = { factor = 2 }
"sand.friction" = { factor = 1.1 }
[[observations]]
name = "wall"
quantity = "wall_deflection"
unit = "mm"
std = 0.5
"""


def model_of(folder):
    from backfem.case.load import load_case

    case = load_case(Path(folder))
    return lambda: case.file.model.build(case.setup)


def forward(folder):
    build, times = model_of(folder), []
    for _ in range(4):
        model, began = build(), time.process_time()
        readings = model.predict({})
        times.append(time.process_time() - began)
    found = {name: (each.tolist(), np.abs(each).max()) for name, each in readings.items()}
    return float(np.median(times[1:])), found


def analysis(folder):
    with TemporaryDirectory() as out:
        command = [sys.executable, "-m", "backfem", "run", folder, "--jobs", "1", "--out", out]
        subprocess.run(command, capture_output=True, check=False)
        result = json.loads(next(Path(out).rglob("result.json")).read_text())
    found = {name: (each["estimate"], each["std"]) for name, each in result["parameters"].items()}
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), found


def write_cantilever(folder):
    depths = np.arange(0.0, 10.5)
    (folder / "case.toml").write_text(f"{CANTILEVER}at = {depths.tolist()}")
    true = model_of(folder)().predict({"sand.E": 25000.0}, 2)["wall"]
    table = np.column_stack([depths, np.random.default_rng(0).normal(1e3 * true, 0.5).T])
    np.savetxt(folder / "wall.csv", table, "%.2f", ",", header="depth,first,second", comments="")
    (folder / "case.toml").write_text(f'{CANTILEVER}file = "wall.csv"')


def collapse(_):
    with TemporaryDirectory() as folder:
        write_cantilever(Path(folder))
        return analysis(folder)


def section(_):
    import large_section

    result, _, seconds = large_section.analyse(200_000)
    return seconds, {name: (each.estimate, each.std) for name, each in result.parameters.items()}


def measured(python, work):
    command = [python, __file__, "--measure", work]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def side_by_side(python, work):
    with ThreadPoolExecutor(1) as pool:
        other, ours = pool.submit(measured, python, work), []
        while not (ours and other.done()):
            ours.append(measured(sys.executable, work))
    # The last ran partly alone.
    return other.result(), (np.mean([seconds for seconds, _ in ours[:-1] or ours]), ours[0][1])


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("python")
    parser.add_argument("works", nargs="*")
    given = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    for work in given.works or [f"forward:{BRACED}", f"analysis:{BRACED}", "collapse", "section"]:
        kind, _, folder = work.partition(":")
        (before, expected), (now, found) = side_by_side(given.python, work)
        shift = max(np.abs(np.subtract(found[k][0], v)).max() / s for k, (v, s) in expected.items())
        times = f"{before:7.2f} s, now {now:6.2f} s: {before / now:4.1f} times faster"
        print(f"{kind + ' ' + Path(folder).name:42}{times}, shift {shift:.1g}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        kind, _, folder = sys.argv[2].partition(":")
        works = {each.__name__: each for each in (forward, analysis, collapse, section)}
        with threadpool_limits(1):
            model_of(folder or BRACED)().predict({}, 1)
            print(json.dumps(works[kind](folder)))
    else:
        main()
