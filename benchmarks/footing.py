"""The collapse of a smooth, rigid, circular footing on sand, on ever finer meshes.

    python benchmarks/footing.py [CELLS_IN_A_RADIUS ...]

With a radius of 1 m, c = 1.6 kPa, φ = ψ = 30° and γ = 16 kN/m³, Cox's slip lines give
141 c = 225.6 kPa. The footing is a plate that is rigid in bending and free to stretch.
"""

import re
import sys
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from backfem.core.errors import Collapse
from backfem.core.protocols.kinds import Setup
from backfem.models.section.settings import StaticSectionSettings

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from plane_meshes import ROLLERS, write_grid

COX, LOW, HIGH = 225.6, 220.0, 270.0
XS = np.append(np.arange(21) / 10, [2.2, 2.5, 3, 4, 6])
DEPTHS = np.array([0, 3, 7, 12, 18, 25, 33, 42, 52, 65, 80, 100, 140, 200, 300]) / 100
SAND = {"name": "sand", "regions": ["soil"], "law": "mohr-coulomb", "E": 2e5, "nu": 0.3, "k0": 0.5}
SAND |= {"cohesion": 1.6, "friction": 30.0, "dilation": 30.0, "unit_weight": 16.0}
SAND |= {"tensile_strength": 2.0}


def collapse(cells):
    """The greatest pressure that stands, to 0.5 kPa."""
    xs, depths = (
        np.interp(np.arange(0, len(each) - 0.99, 10 / cells), np.arange(len(each)), each)
        for each in (XS, DEPTHS)
    )
    table = {
        "mesh": "mesh.msh",
        "supports": ROLLERS,
        "geometry": "axisymmetric",
        "materials": [SAND],
        "walls": [{"name": "footing", "line": "disc", "EI": 1e7, "EA": 1e-3}],
        "stages": [{"name": f"{q:g}", "pressure": {"disc": q}} for q in (LOW, HIGH)],
    }
    with TemporaryDirectory() as folder:
        write_grid(Path(folder), xs, -depths[::-1], lines={"disc": ((0, 0), (1 + 1e-9, 0))})
        model = StaticSectionSettings.model_validate(table).build(Setup((), folder=Path(folder)))
    try:
        model.predict({})
    except Collapse as fall:
        if fall.step == 1:
            return LOW + (HIGH - LOW) * int(re.search(r"beyond (\d+)", str(fall))[1]) / 100
    sys.exit(f"with {cells} cells it does not fall between {LOW:g} and {HIGH:g} kPa")


def main(*counts):
    found = {}
    for cells in counts or (10, 20):
        found[cells] = pressure = collapse(cells)
        print(f"{cells:3} cells: {pressure:.1f} kPa, {pressure / COX - 1:+.1%}", flush=True)
    for (coarse, before), (fine, after) in pairwise(found.items()):
        limit = (fine * after - coarse * before) / (fine - coarse)
        print(f"from {coarse} and {fine}, at first order: {limit:.1f} kPa, {limit / COX - 1:+.1%}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
