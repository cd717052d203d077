"""Small made-up results for the report's tests."""

from html.parser import HTMLParser

import numpy as np

from backfem.core.diagnostics import Diagnostic
from backfem.core.protocols.pictures import Frame, Member, Section
from backfem.core.protocols.problem import History
from backfem.core.result import Findings, ParameterEstimate, Result, SensorFit, Verdict

STAGES = ("first", "second", "third")


def estimates(*names):
    return {name: ParameterEstimate(120.0, 5.0, 110.0, 130.0, "kPa", guess=90.0) for name in names}


def grid(columns=4, rows=4):
    """Nine-node squares of 1 m, from (0, -rows) to (columns, 0): points, cells and centres."""
    x, y = np.meshgrid(np.arange(2 * columns + 1) / 2, np.arange(2 * rows + 1) / 2 - rows)
    points, width = np.column_stack([x.ravel(), y.ravel()]), 2 * columns + 1
    first = (2 * width * np.arange(rows)[:, None] + 2 * np.arange(columns)).ravel()
    across, up = np.array([[0, 2, 2, 0, 1, 2, 1, 0, 1], [0, 0, 2, 2, 0, 1, 2, 1, 1]])
    cells = first[:, None] + across + width * up
    return points, cells, points[cells[:, 8]]


def pit(stages=STAGES, soil="clay", strut="S1", sensor="wall"):
    """Dug 1 m deeper at each stage, left of a wall at x = 2, with a strut from the second on."""
    points, cells, centres = grid()
    wall = Member("wall", "wall", np.column_stack([np.full(8, 2.0), -0.5 * np.arange(8)]))
    prop = Member(strut, "strut", np.array([[0.0, -0.5], [2.0, -0.5]]))
    frames = tuple(
        Frame(
            name,
            np.flatnonzero((centres[:, 0] > 2) | (centres[:, 1] < -n)),
            np.tile([-0.001 * n, 0.0], (len(points), 1)),
            members=(wall, prop)[:n],
        )
        for n, name in enumerate(stages, 1)
    )
    material = (centres[:, 1] < -2).astype(int)
    return Section(points, cells, material, (soil, "sand"), frames, {sensor: wall.points})


def deflections(stages=STAGES):
    """The last stage is not read."""
    depths = np.linspace(0, 3.5, 8)
    mean = np.outer(np.arange(1, len(stages) + 1), np.cos(depths / 3))
    read = np.vstack([mean[:-1] + 0.1, np.full(8, np.nan)])
    band = {"low": mean - 0.2, "high": mean + 0.2}
    return SensorFit(
        "wall_deflection",
        "mm",
        ("depth",),
        depths,
        read,
        mean,
        stages=stages,
        **band,
        relative_error=0.05,
    )


def excavation(name="clay"):
    """A whole result, in which every name that a user chooses holds `name`."""
    stages = tuple(f"{name} {n}" for n in (1, 2, 3))
    history = History("stage", stages, np.full((3, 2), 115.0), {"phase": ("filter",) * 3})
    return Result(
        title=name,
        parameters=estimates(f"{name}.E", "sand.E"),
        correlation=np.array([[1.0, -0.6], [-0.6, 1.0]]),
        observations={name: deflections(stages)},
        verdict=Verdict("caution", "Use with care.", (f"{name} is odd.",)),
        findings=Findings(diagnostics=(Diagnostic("odd", f"{name} is odd."),)),
        history=history,
        section=pit(stages, name, name, name),
        provenance={
            "version": "1.2.3",
            "command": "run",
            "settings": {"model": {"kind": "excavation", "layers": [{"name": name, "E": 90.0}]}},
            "input_hashes": {f"{name}.csv": "ab" * 32},
        },
    )


def record(measured, computed=None, unit="m/s2", dt=0.01):
    computed = measured if computed is None else computed
    times = dt * np.arange(len(measured))
    return SensorFit("acceleration", unit, ("time",), times, measured, computed)


def keyed(plot, key):
    """The traces of a plot whose entry in the legend begins so."""
    return [trace for trace in plot.traces if trace.key.startswith(key)]


class Page(HTMLParser):
    """The tags, attribute names and pieces of text of some HTML."""

    def __init__(self, markup):
        super().__init__()
        self.tags, self.attributes, self.texts, self.labels = set(), set(), [], []
        self.feed(markup)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attrs)

    def handle_data(self, data):
        if data.strip() and self.lasttag != "style":
            self.texts.append(data.strip())
            if self.lasttag == "text":
                self.labels.append(data.strip())
