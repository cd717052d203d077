"""What the report adds to a run, on results as large as users have: `python benchmarks/report.py`.

Each result is made up, and is drawn in a process of its own, so that the CPU time includes
importing the drawing libraries. Give a folder as the argument to keep the reports.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from backfem.core.data.signal import Band
from backfem.core.protocols.pictures import Chart, Frame, Panel, Section, Series
from backfem.core.protocols.problem import Change, History
from backfem.core.result import Findings, ParameterEstimate, Result, SensorFit

RANDOM = np.random.default_rng(0)


def unknowns(count):
    estimate = ParameterEstimate(1.0, 0.05, 0.9, 1.1, "kN/m", guess=1.5)
    return {
        "parameters": {f"{n + 1}F.stiffness": estimate for n in range(count)},
        "correlation": np.corrcoef(RANDOM.normal(size=(count, 8))),
    }


def wandering(steps, count):
    return 1 + RANDOM.normal(size=(steps, count)) / np.arange(2, steps + 2)[:, None] ** 0.5


def records(count, samples):
    times = 0.01 * np.arange(samples)

    def record():
        true = Band(0.5, 8.0, 0.01).apply(RANDOM.normal(size=samples))
        read = true + 0.1 * RANDOM.normal(size=samples)
        return SensorFit(
            "acceleration", "m/s2", ("time",), times, read, true, true - 0.1, true + 0.1
        )

    return {"observations": {f"{n + 1}F": record() for n in range(count)}, "input_record": record()}


def small():
    history = History("row", np.arange(20.0), wandering(20, 4))
    return Result(**unknowns(4), **records(2, 3000), history=history)


def building():
    """20 sensors of 30,000 samples, 40 unknowns, EK-WGI's two charts and 20 hysteresis loops."""
    known, read = unknowns(40), records(20, 30_000)

    def chart(name, points):
        x = np.arange(points, dtype=float)
        panels = [
            Panel(
                title,
                "Time (s)",
                "kN/m",
                tuple(Series(k, x, wandering(points, 1)[:, 0]) for k in "ab"),
            )
            for title in known["parameters"]
        ]
        return Chart(name, name, tuple(panels))

    drifts = {
        name: Band(0.5, 2.0, 0.01).apply(f.computed) for name, f in read["observations"].items()
    }
    loops = tuple(
        Panel(name, "Drift (m)", "Force (kN)", (Series("loop", x, np.tanh(3 * np.roll(x, -3))),))
        for name, x in drifts.items()
    )
    charts = (Chart("loops", "loops", loops), chart("in-time", 200), chart("passes", 15))
    history = History("row", np.arange(40.0), wandering(40, 40))
    return Result(**known, **read, history=history, findings=Findings(charts=charts))


def tracked():
    """The same sensors, and 40 unknowns with a band at every sample."""
    values = wandering(30_000, 40)
    history = History(
        "time", 0.01 * np.arange(30_000), values, {}, True, values - 0.1, values + 0.1
    )
    changes = (Change(100.0, "2F.stiffness"),)
    return Result(**unknowns(40), **records(20, 30_000), history=history, changes=changes)


def section():
    """A mesh of 200,000 unknowns, 10 materials and 8 stages, with 20 staged sensors."""
    columns, rows = 250, 100
    x, y = np.meshgrid(np.linspace(0, 100, 2 * columns + 1), np.linspace(-40, 0, 2 * rows + 1))
    points, width = np.column_stack([x.ravel(), y.ravel()]), 2 * columns + 1
    first = (2 * width * np.arange(rows)[:, None] + 2 * np.arange(columns)).ravel()
    across, up = np.array([[0, 2, 2, 0, 1, 2, 1, 0, 1], [0, 0, 2, 2, 0, 1, 2, 1, 1]])
    cells = first[:, None] + across + width * up
    x, y = points[cells[:, 8]].T
    frames = tuple(
        Frame(f"stage {n}", np.flatnonzero((x > 20) | (y < -2 * n)), 1e-3 * n * np.sin(points / 30))
        for n in range(1, 9)
    )
    names = tuple(f"soil {n}" for n in range(10))
    mesh = Section(points, cells, (-y // 4).astype(int), names, frames)
    depths, stages = np.linspace(0, 30, 61), tuple(frame.name for frame in frames)
    mean = np.outer(np.arange(1, 9), np.sin(depths / 10))
    read = np.where(np.arange(8)[:, None] < 6, mean + RANDOM.normal(0, 0.2, mean.shape), np.nan)
    fit = SensorFit(
        "wall_deflection", "mm", ("depth",), depths, read, mean, 0.9 * mean, 1.1 * mean, (), stages
    )
    return Result(**unknowns(10), section=mesh, observations={f"I{n}": fit for n in range(20)})


RESULTS = {each.__name__: each for each in (small, building, tracked, section)}


def measure(name, folder):
    result = RESULTS[name]()
    folder.mkdir(parents=True, exist_ok=True)
    started = time.process_time()
    from backfem.report.html import write_report

    write_report(result, folder)
    seconds = time.process_time() - started
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "could not be drawn" not in page
    print(f"{name:10}{seconds:9.2f}{len(page) / 1e6:11.2f}{len(list(folder.glob('*.png'))):10}")


if __name__ == "__main__":
    if len(sys.argv) == 3:
        measure(sys.argv[2], Path(sys.argv[1], sys.argv[2]))
    else:
        print(f"{'result':10}{'CPU (s)':>9}{'page (MB)':>11}{'pictures':>10}", flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            for each in RESULTS:
                subprocess.run(
                    [sys.executable, __file__, [*sys.argv[1:], scratch][0], each], check=True
                )
