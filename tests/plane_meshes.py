"""Small meshes to test with, and sections on them."""

from pathlib import Path

import numpy as np

from backfem.core.data.observations import Excitation, Sensor
from backfem.core.protocols.kinds import Setup
from backfem.models.section.schema import Point
from backfem.models.section.settings import (
    DynamicSectionSettings,
    StaticSectionSettings,
)

SHIPPED = Path(__file__).parents[1] / "meshes"
ROLLERS = {"base": "xy", "left": "x", "right": "x"}
DT = 0.01

# Gmsh's number for each shape, and the nodes of its elements in a 3 by 3 patch of the lattice.
SHAPES = {
    "triangle": (2, [[0, 2, 8], [0, 8, 6]]),
    "triangle6": (9, [[0, 2, 8, 1, 5, 4], [0, 8, 6, 4, 7, 3]]),
    "quad": (3, [[0, 2, 8, 6]]),
    "quad8": (16, [[0, 2, 8, 6, 1, 5, 7, 3]]),
    "quad9": (10, [[0, 2, 8, 6, 1, 5, 7, 3, 4]]),
}


def write_grid(
    folder, xs, ys, shape="quad", region=lambda x, y: "soil", warp=lambda x, y: (x, y), lines=None
):
    """Write mesh.msh, with the boundaries base, right, top and left. `ys` rise.

    `region` names a cell from its centre, before `warp` moves the nodes. `lines` has the lower
    left and upper right ends of further boundaries.
    """
    xs, ys = (np.interp(np.arange(2 * len(v) - 1) / 2, np.arange(len(v)), v) for v in (xs, ys))
    ids = 1 + np.arange(len(xs) * len(ys)).reshape(len(ys), len(xs))
    rims = {"base": ids[0], "right": ids[:, -1], "top": ids[-1], "left": ids[:, 0]}
    for name, ((left, low), (right, high)) in (lines or {}).items():
        rims[name] = ids[(ys >= low) & (ys <= high)][:, (xs >= left) & (xs <= right)].ravel()
    elements = [
        (1, name, 1, rim[[k, k + 2]])
        for name, rim in rims.items()
        for k in range(0, len(rim) - 1, 2)
    ]
    for j in range(1, len(ys), 2):
        for i in range(1, len(xs), 2):
            kind, parts = SHAPES[shape if isinstance(shape, str) else shape[(i + j) // 2 % 2]]
            patch = ids[j - 1 : j + 2, i - 1 : i + 2].ravel()
            elements += [(2, region(xs[i], ys[j]), kind, patch[part]) for part in parts]
    return write_gmsh(folder, [warp(x, y) for y in ys for x in xs], elements)


def write_gmsh(folder, points, elements):
    """Write mesh.msh, version 2.2. An element is (dimension, group, Gmsh's type, nodes from 1)."""
    tags = {key: tag for tag, key in enumerate(dict.fromkeys(each[:2] for each in elements), 1)}
    parts = {
        "PhysicalNames": [f'{dimension} {tag} "{name}"' for (dimension, name), tag in tags.items()],
        "Nodes": [f"{n} {x:.17g} {y:.17g} {sum(z):g}" for n, (x, y, *z) in enumerate(points, 1)],
        "Elements": [
            f"{n} {kind} 2 {tags[dimension, name]} 1 {' '.join(map(str, nodes))}"
            for n, (dimension, name, kind, nodes) in enumerate(elements, 1)
        ],
    }
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for name, rows in parts.items():
        lines += [f"${name}", str(len(rows)), *rows, f"$End{name}"]
    path = folder / "mesh.msh"
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def soil(name="soil", **more):
    return {"name": name, "regions": [name], "E": 2e4, "nu": 0.3, "unit_weight": 18.0, **more}


def static(folder, materials, stages, at=(), **more):
    """A checked static section, with the sensors "x", "y" and, in clay, "pore" and "excess"."""
    table = {"mesh": "mesh.msh", "supports": ROLLERS, "materials": materials, "stages": stages}
    settings = StaticSectionSettings.model_validate(table | more)
    axes = "xy" if len(at) else ""
    sensors = tuple(Sensor(axis, f"displacement_{axis}", np.array(at, float)) for axis in axes)
    if len(at) and any(e.permeability or e.drainage for e in settings.materials):
        quantities = {"pore": "pore_pressure", "excess": "excess_pore_pressure"}
        sensors += tuple(Sensor(*each, np.array(at, float)) for each in quantities.items())
    settings.check(Setup(sensors, folder=folder))
    return settings.build(Setup(sensors, folder=folder))


def dynamic(folder, materials, record, point, motion="within", band=None, unknowns=(), **more):
    """A checked dynamic section, with the sensors "x" and "y" at the point."""
    table = {"mesh": "mesh.msh", "supports": {"base": "xy", "left": "y", "right": "y"}}
    settings = DynamicSectionSettings.model_validate(table | {"materials": materials} | more)
    sensors = tuple(Sensor(a, f"acceleration_{a}", place=Point(point=point)) for a in "xy")
    setup = Setup(sensors, Excitation(record, DT, motion=motion), unknowns, band, folder)
    settings.check(setup)
    return settings.build(setup)


def quake(count=600, top=8.0):
    """Noise (m/s2) below about `top` Hz, which swells from rest and dies away."""
    spectrum = np.fft.rfft(np.random.default_rng(1).normal(size=count))
    noise = np.fft.irfft(spectrum / (1 + (np.fft.rfftfreq(count, DT) / top) ** 8), count)
    return noise * np.sin(np.linspace(0, np.pi, count)) ** 4
