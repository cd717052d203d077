"""A section's frames as VTU files for ParaView.

File and array names are the product's own. The user's names stand only in `legend.csv`.
"""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from backfem.core.protocols.pictures import Frame, Section
from backfem.core.result import Interval
from backfem.core.types import Array, Indices
from backfem.report.csv_text import write_csv

_SHAPES = {6: "triangle6", 9: "quad9"}


def write_vtu(section: Section, parameters: Mapping[str, Interval], folder: Path) -> None:
    """Write a file for each stage or mode, a collection that steps through them, and a legend."""
    stem = "stage" if section.kind == "stages" else "mode"
    files = [f"{stem}_{number:02d}.vtu" for number in range(1, len(section.frames) + 1)]
    by_material = _material_values(section.materials, parameters)
    folder.mkdir(parents=True, exist_ok=True)
    for name, frame in zip(files, section.frames, strict=True):
        _write_frame(folder / name, section, frame, by_material)
    _write_collection(folder / f"{stem}s.pvd", files)
    legend = [(stem, n, frame.name) for n, frame in enumerate(section.frames, 1)]
    legend += [("material", n, name) for n, name in enumerate(section.materials, 1)]
    write_csv(folder / "legend.csv", ("kind", "number", "name"), legend)


def _material_values(
    materials: tuple[str, ...], parameters: Mapping[str, Interval]
) -> dict[str, Array]:
    """Arrays such as `E_estimate` and `E_std`, with NaN for a material where E was not unknown."""
    arrays: dict[str, Array] = {}
    for name, found in parameters.items():
        owners = [material for material in materials if name.startswith(f"{material}.")]
        if owners:
            owner = max(owners, key=len)
            key = name[len(owner) + 1 :]
            for suffix, value in (("estimate", found.estimate), ("std", found.std)):
                array = arrays.setdefault(f"{key}_{suffix}", np.full(len(materials), np.nan))
                array[materials.index(owner)] = value
    return arrays


def _write_frame(
    path: Path, section: Section, frame: Frame, by_material: Mapping[str, Array]
) -> None:
    import meshio

    used, cells = np.unique(section.cells[frame.cells], return_inverse=True)
    material = section.material[frame.cells] if frame.material is None else frame.material
    data: dict[str, Array | Indices] = {**frame.cell_data, "material": material + 1}
    data |= {name: values[material] for name, values in by_material.items()}
    if frame.stress is not None:
        # ParaView takes six columns for a symmetric tensor: xx, yy, zz, xy, yz, xz.
        data["stress"] = _widened(frame.stress, 6)
    mesh = meshio.Mesh(
        _widened(section.points[used], 3),
        [(_SHAPES[section.cells.shape[1]], cells.reshape(len(frame.cells), -1))],
        point_data={"displacement": _widened(frame.displacement[used], 3)},
        # meshio writes a name into the XML as it is, and takes booleans only as numbers.
        cell_data={re.sub(r"\W", "_", name, flags=re.ASCII): [1 * v] for name, v in data.items()},
    )
    meshio.vtu.write(path, mesh, binary=True)


def _widened(columns: Array, width: int) -> Array:
    return np.pad(columns, ((0, 0), (0, width - columns.shape[1])))


def _write_collection(path: Path, files: list[str]) -> None:
    entries = (f'<DataSet timestep="{n}" file="{name}"/>' for n, name in enumerate(files, 1))
    lines = ['<VTKFile type="Collection" version="0.1">', "<Collection>", *entries]
    path.write_text("\n".join([*lines, "</Collection>", "</VTKFile>", ""]), encoding="ascii")
