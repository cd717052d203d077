"""One forward run of a dynamic section, beside Newmark's method in OpenSeesPy.

    python -m pip install --target ../peers openseespy    # needs libblas3 and liblapack3
    PYTHONPATH=../peers python benchmarks/peers/dynamic_section.py [SIZE [SUBSTEPS [REPEATS]]]

The ground and the input are those of cases/dynamic-section. The peer has four-node quadrilaterals
of SIZE (1 m), SUBSTEPS (4) steps to each sample, and factorises once. backfem runs on that same
mesh, and on one of 4 m. Each time is a median, and covers building the model and one run; for
backfem that includes reading the mesh and growing its basis. Errors are of the surface record,
against backfem on a mesh of 0.5 m with a tolerance of 0.0001.
"""

import statistics
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import meshio
import numpy as np
import openseespy.opensees as ops
from threadpoolctl import threadpool_limits

from backfem.case.load import load_case
from backfem.core.data.signal import upsample
from backfem.fem.dynamics.damping import rayleigh_coefficients

CASE = load_case(Path(__file__).parents[2] / "cases" / "dynamic-section")
WIDTH, LEFT, RIGHT = 80.0, np.array([0, -5, -13, -24.0]), np.array([0, -9, -17, -24.0])


def grid(size):
    """Nodes as (rows, columns, 2), top first, anticlockwise quadrilaterals, and their layers."""
    counts = np.ceil(-np.diff(LEFT + RIGHT) / 2 / size).astype(int)
    rows, tops = np.arange(counts.sum() + 1), np.cumsum([0, *counts])
    x = np.linspace(0, WIDTH, 2 * round(WIDTH / size / 2) + 1)
    y = np.linspace(np.interp(rows, tops, LEFT), np.interp(rows, tops, RIGHT), len(x)).T
    corners = np.arange(y.size).reshape(y.shape)[:-1, :-1].reshape(-1, 1)
    cells = corners + np.array([0, len(x), len(x) + 1, 1])
    points = np.stack(np.broadcast_arrays(x, y), axis=-1)
    return points, cells, np.repeat([1, 2, 3], counts * (len(x) - 1))


def with_opensees(size, substeps):
    model, shaking = CASE.file.model, CASE.setup.excitation
    points, cells, layers = grid(size)
    tags = 1 + np.arange(points[..., 0].size).reshape(points.shape[:2])
    ops.wipe()
    ops.model("basic", "-ndm", 2, "-ndf", 2)
    for tag, point in enumerate(points.reshape(-1, 2).tolist(), 1):
        ops.node(tag, *point)
    for tag in tags[-1].tolist():
        ops.fix(tag, 1, 1)
    for tag in tags[:-1, [0, -1]].ravel().tolist():
        ops.fix(tag, 0, 1)
    for tag, soil in enumerate(model.materials, 1):
        ops.nDMaterial("ElasticIsotropic", tag, soil.E, soil.nu, soil.density)
    for tag, (nodes, layer) in enumerate(zip(cells + 1, layers.tolist(), strict=True), 1):
        ops.element("quad", tag, *nodes.tolist(), 1.0, "PlaneStrain", layer)
    on_mass, on_stiffness = rayleigh_coefficients(model.rayleigh)
    ops.rayleigh(model.damping * on_mass, 0.0, model.damping * on_stiffness, 0.0)
    step = shaking.dt / substeps
    ops.timeSeries("Path", 1, "-dt", step, "-values", *upsample(shaking.samples, substeps), 0.0)
    ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
    ops.constraints("Plain")
    ops.numberer("RCM")
    ops.system("BandSPD")
    ops.algorithm("Linear", "-factorOnce")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")
    sensor, relative = int(tags[0, tags.shape[1] // 2]), [0.0]
    for _ in shaking.samples[1:]:
        ops.analyze(substeps, step)
        relative.append(ops.nodeAccel(sensor, 1))
    return shaking.samples + relative


def backfem_on(size, folder, **changes):
    """Write the mesh, and return the function that builds the model and runs it."""
    points, cells, layers = grid(size)
    points = np.pad(points.reshape(-1, 2), ((0, 0), (0, 1)))
    path = folder / f"{size}.vtu"
    meshio.write(path, meshio.Mesh(points, {"quad": cells}, cell_data={"region": [layers]}))
    materials = enumerate(CASE.file.model.materials, 1)
    changes["materials"] = tuple(each.model_copy(update={"regions": (n,)}) for n, each in materials)
    settings = CASE.file.model.model_copy(update={"mesh": str(path), **changes})
    return lambda: settings.build(CASE.setup).predict({})["surface"]


def timed(run, repeats):
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        record = run()
        seconds.append(time.process_time() - start)
    return statistics.median(seconds), record


def main(size=1.0, substeps=4, repeats=1):
    with TemporaryDirectory() as name, threadpool_limits(1):
        folder = Path(name)
        reference = backfem_on(0.5, folder, tolerance=1e-4)()
        rows = {
            f"OpenSeesPy, {size:g} m": timed(lambda: with_opensees(size, substeps), repeats),
            f"backfem, {size:g} m": timed(backfem_on(size, folder), 5),
            "backfem, 4 m": timed(backfem_on(4.0, folder), 5),
        }
    peer = next(iter(rows.values()))[0]
    for label, (seconds, record) in rows.items():
        error = np.linalg.norm(record - reference) / np.linalg.norm(reference)
        print(f"{label:20} {seconds:8.3f} s of CPU  {peer / seconds:6.0f}x  error {error:.2%}")


if __name__ == "__main__":
    main(*(kind(word) for kind, word in zip((float, int, int), sys.argv[1:], strict=False)))
