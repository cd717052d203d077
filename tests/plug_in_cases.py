"""Small cases and models for the tests of plug-ins and long runs. Workers can import this."""

import os
import time
from dataclasses import dataclass

import numpy as np
import psutil

from backfem.case.load import load_case
from backfem.core.errors import ModelFailure

X = np.arange(1.0, 13.0)
Y = 5 * (1 - np.exp(-0.2 * X)) + 0.02 * np.random.default_rng(0).standard_normal(len(X))

CASE = """format = 1
[model]
{model}
[model.values]
a = 4.0
b = 0.3
[parameters]
a = {{ factor = 3 }}
b = {{ factor = 3 }}
[[observations]]
name = "y"
file = "y.csv"
noise = "white"
{sensor}
[estimator]
kind = "gauss-newton"
starts = {starts}
[report]
html = false
plots = false
"""

FUNCTION = """import numpy as np
def predict(values, at):
    {first}
    return {{"y": values["a"] * (1 - np.exp(-values["b"] * at["y"]))}}
"""

LOGGED = """import os, time
import numpy as np
def predict(values, at):
    with open({log!r}, "a+") as log:
        log.seek(0)
        if len(log.readlines()) >= {at} and {when} and first_time():
            {stop}
        print(os.getpid(), *values.values(), file=log)
    return {{"y": values["a"] * (1 - np.exp(-values["b"] * at["y"]))}}
def first_time():
    try:
        os.mkdir({log!r} + ".stopped")
    except FileExistsError:
        return False
    return True
"""

PROGRAM = """import math, os, sys
a, b = map(float, open("in.txt").read().split())
rows = [(x, a * (1 - math.exp(-b * x))) for x in range(1, 13)]
{first}
open("out.csv", "w").write("".join(f"{{x}},{{y:{digits}}}\\n" for x, y in rows))
"""


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


def _case(folder, model, sensor, starts, files):
    readings = "x,y\n" + "".join(f"{x},{y}\n" for x, y in zip(X, Y, strict=True))
    case = CASE.format(model=model, sensor=sensor, starts=starts)
    return write(folder, {"case.toml": case, "y.csv": readings, **files})


def python_case(folder, first="pass", source=None, starts=1):
    """`first` is the function's first line."""
    files = {"model.py": source or FUNCTION.format(first=first)}
    return _case(folder, 'kind = "python"\nfunction = "model.py:predict"', "", starts, files)


def logged_case(folder, logs, stop="pass", at=0, when="True", starts=1):
    """A case that logs each run, and does `stop` once, when `at` runs have been made."""
    log = logs / f"{folder.name}.calls"
    source = LOGGED.format(log=str(log), at=at, when=when, stop=stop)
    return python_case(folder, source=source, starts=starts), log


def calls(log):
    """The values of each logged run."""
    return [line.partition(" ")[2] for line in log.read_text().splitlines()]


def command_case(folder, first="", digits=".6g", keys="", starts=1):
    """`first` runs before the program writes its rows."""
    model = f'kind = "command"\nrun = ["{{{{python}}}}", "-S", "solver.py"]\n{keys}\n'
    model += 'templates = { "in.txt" = "in.template" }'
    files = {"solver.py": PROGRAM.format(first=first, digits=digits), "in.template": "{{a}} {{b}}"}
    return _case(folder, model, 'output = "out.csv"', starts, files)


def built(folder):
    case = load_case(folder)
    return case.file.model.build(case.setup)


def findings(result):
    """What must not depend on jobs, machines or interruptions."""
    document = result if isinstance(result, dict) else result.to_dict()
    return [document[key] for key in ("status", "parameters", "observations", "forward_runs")]


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@dataclass
class Echo:
    """Returns its value and its process. It fails below zero, and its process dies at 13."""

    ballast: bytes = b""

    def predict(self, values, steps=None):
        if values["a"] == 13:
            os._exit(1)
        if values["a"] < 0:
            raise ModelFailure("below zero")
        return {"y": np.array([values["a"]]), "process": np.array([os.getpid()])}


def twice(runner, a):
    return [float(runner.predict({"a": a * n})["y"][0]) for n in (1, 2)]
