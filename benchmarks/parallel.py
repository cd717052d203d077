"""The gain from a second core, and backfem's own cost for each forward run.

    python benchmarks/parallel.py [--sleep | --ground]

It needs two idle cores, and about four minutes. On a busy machine, --sleep has the model wait
instead of compute, which shows how well runs overlap. --ground takes ten minutes, on shipped
pits: a yielding one by influence coefficients on two meshes, and an elastic one.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from joblib.externals.loky import get_reusable_executor

from backfem.case.load import load_case
from backfem.case.run import RunOptions, problem_of, run_case
from backfem.case.save import claimed
from backfem.execution.runner import Runner
from backfem.execution.runs import one_thread

CASES = Path(__file__).parents[1] / "cases"
CENTRES = [1.5, 4.0, 6.0, 8.5]
TRUTH = {"h1": 2.0, "w1": 0.8, "h2": 1.0, "w2": 0.5, "h3": 3.0, "w3": 0.7, "h4": 1.5, "w4": 1.0}

MODEL = """import time
import numpy as np

def predict(values, at):
    {work}
    heights, widths = np.reshape(list(values.values()), (4, 2)).T
    return {{"y": np.exp(-(((at["y"][:, None] - {centres}) / widths) ** 2)) @ heights}}
"""
COMPUTE = "end = time.process_time() + 0.5\n    while time.process_time() < end: sum(range(1000))"
PYTHON = 'kind = "python"\nfunction = "model.py:predict"'
COMMAND = 'kind = "command"\nrun = ["cp", "y.csv", "out.csv"]\ntemplates = { in = "template" }'


def write_case(folder, work="pass", model=PYTHON, estimator="gauss-newton"):
    """Four peaks of unknown height and width, guessed 40 % too large, in simulated readings."""
    folder.mkdir()
    x = np.linspace(0, 10, 100)
    heights, widths = np.reshape(list(TRUTH.values()), (4, 2)).T
    y = np.exp(-(((x[:, None] - CENTRES) / widths) ** 2)) @ heights
    y += 0.02 * np.random.default_rng(0).standard_normal(len(x))
    np.savetxt(folder / "y.csv", np.c_[x, y], "%.6f", ",", header="x,y", comments="")
    (folder / "model.py").write_text(MODEL.format(work=work, centres=CENTRES))
    (folder / "template").write_text(" ".join("{{" + name + "}}" for name in TRUTH))
    lines = ["format = 1", "[model]", model, "[model.values]"]
    lines += [f"{name} = {1.4 * value}" for name, value in TRUTH.items()]
    lines += ["[parameters]", *(f"{name} = {{ factor = 2 }}" for name in TRUTH)]
    lines += ["[[observations]]", 'name = "y"', 'file = "y.csv"']
    lines += ['output = "out.csv"'] * (model == COMMAND)
    (folder / "case.toml").write_text("\n".join([*lines, "[estimator]", f'kind = "{estimator}"']))
    return folder


def analysed(folder, jobs):
    started = time.perf_counter()
    result = run_case(folder, folder / "results", RunOptions(jobs, trust=True, report=False))
    assert result.status == "ok"
    return result, time.perf_counter() - started


def each_run(action, count=300):
    """The median milliseconds of one call."""
    seconds = []
    for number in range(count):
        started = time.perf_counter()
        action(number)
        seconds.append(time.perf_counter() - started)
    return 1000 * np.median(seconds)


def through_runner(folder):
    case = load_case(folder)
    with claimed(case, folder / "results", "run", resume=False) as store:
        runner = Runner(case.file.model.build(case.setup), 1, store=store)
        return each_run(lambda number: runner.predict({"h1": 1.0 + number}))


def own_cost(root):
    folder = write_case(root / "light")
    analysed(folder, 1)
    result, seconds = analysed(folder, None)
    print(f"Python model, model included:  {through_runner(folder):.2f} ms a run")
    print(f"  whole analysis over its runs: {1000 * seconds / result.forward_runs:.2f} ms a run")
    if shutil.which("cp"):
        folder = write_case(root / "command", model=COMMAND)
        bare = each_run(lambda _: subprocess.run(["cp", "y.csv", root / "out.csv"], cwd=folder))
        print(f"Outside program, less its own: {through_runner(folder) - bare:.2f} ms a run")


def second_core(root, estimator):
    work = "time.sleep(0.5)" if "--sleep" in sys.argv else COMPUTE
    folder = write_case(root / estimator, work, estimator=estimator)
    one, serial = analysed(folder, 1)
    # Workers that are left from an earlier analysis would hide the cost of starting them.
    get_reusable_executor().shutdown()
    two, parallel = analysed(folder, 2)
    assert one.parameters == two.parameters
    print(f"0.5 s model, 8 unknowns, {estimator}, the start of workers included:")
    print(f"  one job {serial:.1f} s, two {parallel:.1f} s: {serial / parallel:.2f} times faster")


def estimator_seconds(folder, jobs):
    case = load_case(folder)
    problem = problem_of(case)
    runner = Runner(problem.model, jobs)
    runner.predict({}, 1)  # loads the compiled code
    started = time.perf_counter()
    with one_thread():
        case.file.estimator.estimate(problem, runner)
    return time.perf_counter() - started


def command_seconds(folder, jobs):
    with tempfile.TemporaryDirectory() as out:
        arguments = [sys.executable, "-m", "backfem", "run", folder, "--jobs", str(jobs)]
        started = time.perf_counter()
        subprocess.run([*arguments, "--out", out], check=True, capture_output=True)
        return time.perf_counter() - started


def pit_on_two_cores(root, name, estimator="", refinement=1, rounds=5):
    """The machine's own gain is that of two separate analyses at once, each with one job."""
    folder = shutil.copytree(CASES / name, root / f"{name}-{refinement}")
    text = (folder / "case.toml").read_text()
    text = text.replace("\n[model]\n", f"\n[model]\nrefinement = {refinement}\n")
    (folder / "case.toml").write_text(f"{text}\n[estimator]\n{estimator}\n")
    pool = get_reusable_executor(2, timeout=600)

    def one_round(work):
        one, two = work(folder, 1), work(folder, 2)
        both = np.mean(list(pool.map(work, [folder] * 2, [1, 1])))
        return one, one / two, 2 * one / both

    one_round(estimator_seconds)
    works = ("estimator", estimator_seconds, rounds), ("whole command", command_seconds, 3)
    for label, work, count in works:
        figures = [one_round(work) for _ in range(count)]
        (_, low, _), (one, gain, most), (_, high, _) = np.percentile(figures, [25, 50, 75], axis=0)
        print(
            f"{name} at refinement {refinement}, the {label}: {one:.2f} s, and {gain:.2f} times"
            f" faster on two cores (quartiles {low:.2f}, {high:.2f}); the machine's own {most:.2f}",
            flush=True,
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if "--ground" in sys.argv:
            influence = 'sensitivities = "influence"'
            pit_on_two_cores(Path(scratch), "braced-excavation", influence, rounds=25)
            pit_on_two_cores(Path(scratch), "braced-excavation", influence, refinement=1.5)
            pit_on_two_cores(Path(scratch), "excavation")
            sys.exit()
        own_cost(Path(scratch))
        for kind in ("ek-wli", "gauss-newton"):
            second_core(Path(scratch), kind)
