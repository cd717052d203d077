"""An anchored sheet pile in Mohr-Coulomb soil: backfem beside Kratos GeoMechanics.

    pip install KratosGeoMechanicsApplication
    python benchmarks/peers/sheet_pile.py

The pit is the CUR 166 example, with the values of Kratos's validation set (Deltares). It is flooded
to the water table, so the peer is given buoyant weights and solves for no pressure. Each side's
error is that of the wall's deflection in the three digs, against its own finest run. Both have
quadratic cells on the same lines, and the peer takes each stage in one step. Times are CPU times on
one thread, from the mesh to the readings. The peer's own messages come first.
"""

import json
import time
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import KratosMultiphysics as kratos
import numpy as np
from KratosMultiphysics.GeoMechanicsApplication.geomechanics_analysis import GeoMechanicsAnalysis
from scipy.interpolate import CubicSpline
from threadpoolctl import threadpool_limits

from backfem.core.data.observations import Sensor
from backfem.core.protocols.kinds import Setup
from backfem.models.excavation.grid import Grid, depths, distances
from backfem.models.excavation.settings import ExcavationSettings

GEO = "KratosMultiphysics.GeoMechanicsApplication"
DEPTHS, DIGS, WATER, ANCHOR = np.arange(0.0, 13.1, 0.5), (2.0, 5.0, 8.0), 1.5, 1.5
SOILS = {
    "clay": {"thickness": 12.0, "unit_weight": 18.0, "E": 900.0, "nu": 0.2, "k0": 0.62}
    | {"cohesion": 3.0, "friction": 22.5},
    "sand": {"thickness": 48.0, "unit_weight": 20.0, "E": 7428.6, "nu": 0.3, "k0": 0.46}
    | {"cohesion": 0.0, "friction": 32.5},
}
CONTACT_KEYS = "normal_stiffness", "shear_stiffness", "cohesion", "friction"
CONTACTS = {"clay": (3750.0, 375.0, 1.44065, 11.25), "sand": (28571.0, 2857.1, 0.0, 20.0)}


def site_of(refinement):
    layers = [
        soil
        | {"name": name, "law": "mohr-coulomb"}
        | {"interface": dict(zip(CONTACT_KEYS, CONTACTS[name], strict=True))}
        for name, soil in SOILS.items()
    ]
    digs = [{"name": f"{dig} m", "dig_to": dig, "pit_water": WATER} for dig in DIGS]
    digs[1]["install"] = ["anchor"]
    return ExcavationSettings(
        half_width=5.0,
        extent=80.0,
        water_table=WATER,
        water_unit_weight=10.0,
        refinement=refinement,
        wall={"depth": 13.0, "EI": 84000.0, "EA": 4158000.0, "weight": 1.441},
        layers=layers,
        struts=[{"name": "anchor", "depth": ANCHOR, "stiffness": 1e4}],
        stages=[{"name": "surcharge", "dig_to": 0.0, "surcharge": 20.0}, *digs],
    )


def with_backfem(site):
    sensor = Sensor("wall", "wall_deflection", DEPTHS)
    read = site.build(Setup(sensors=(sensor,))).predict({})["wall"]
    return read[1:] - read[0]


class Mesh:
    """Kratos's mesh file. A node is its row, its column, and its side of the wall or the wall."""

    def __init__(self, site):
        plan = Grid.plan(site)
        x, z = plan.across.lines(distances(site)), plan.down.lines(depths(site))
        self.x, self.z = (
            np.interp(np.arange(2 * len(v) - 1) / 2, range(len(v)), v) for v in (x, z)
        )
        self.wall = int(np.abs(self.x - site.half_width).argmin())
        self.toe = int(np.abs(self.z - site.wall.depth).argmin())
        self.nodes, self.groups, self.until = {}, {}, {}
        for r, c in product(range(0, len(self.z) - 1, 2), range(0, len(self.x) - 1, 2)):
            side = "pit" if c < self.wall else "back"
            around = (2, 0), (2, 2), (0, 2), (0, 0), (2, 1), (1, 2), (0, 1), (1, 0)
            self.add("soil", r, side, [self.node(r + i, c + j, side) for i, j in around])
        for r in range(0, self.toe, 2):
            up, down = (r + 2, r, r + 1), (r, r + 2, r + 1)
            self.add("wall", r, "", [self.node(i, self.wall, "wall") for i in down])
            for side, rows in (("pit", down), ("back", up)):
                faces = product((side, "wall"), rows)
                self.add("contact", r, side, [self.node(i, self.wall, s) for s, i in faces])
        row = int(np.abs(self.z - ANCHOR).argmin())
        self.add("anchor", 0, "", [self.node(row, 0, "end"), self.node(row, self.wall, "wall")])
        tops = range(self.wall, len(self.x) - 1, 2)
        self.loaded = [[self.node(0, c + j, "back") for j in (2, 0, 1)] for c in tops]

    def node(self, row, column, side):
        own = side in ("wall", "end") or (column == self.wall and row < self.toe)
        return self.nodes.setdefault((row, column, side if own else ""), len(self.nodes) + 1)

    def add(self, kind, row, side, nodes):
        depth, name = self.z[row + 1], kind
        until = int(np.searchsorted(DIGS, depth)) if side == "pit" else len(DIGS)
        if side:
            layer = "clay" if depth < SOILS["clay"]["thickness"] else "sand"
            name = f"{kind}_{layer}_{'wet' if depth > WATER else 'dry'}_{until}"
        self.groups.setdefault(name, []).append(nodes)
        self.until[name] = until

    def text(self):
        elements = {
            "soil": "SmallStrainUPwDiffOrderElement2D8N",
            "contact": "Geo_ULineInterfacePlaneStrainElement3Plus3N",
            "wall": "LinearTimoshenkoCurvedBeamElement2D3N",
            "anchor": "LinearTrussElement2D2N",
        }

        def block(kind, rows, name=""):
            lines = (" ".join(map(str, np.atleast_1d(row))) for row in rows)
            return "\n".join([f"Begin {kind} {name}", *lines, f"End {kind}"])

        def group(name, nodes, kind="Elements", numbers=()):
            lists = (
                block("SubModelPartNodes", np.unique(nodes)),
                block(f"SubModelPart{kind}", numbers),
            )
            return block("SubModelPart", lists, name)

        places = [f"{n} {self.x[c]} {-self.z[r]} 0" for (r, c, _), n in self.nodes.items()]
        blocks, groups, first = [block("Properties", [], 0), block("Nodes", places)], [], 1
        for name, cells in self.groups.items():
            numbers = range(first, first := first + len(cells))
            rows = [[n, 0, *cell] for n, cell in zip(numbers, cells, strict=True)]
            blocks.append(block("Elements", rows, elements[name.split("_")[0]]))
            groups.append(group(name, cells, "Elements", numbers))
        rows = [[n, 0, *edge] for n, edge in enumerate(self.loaded, start=1)]
        blocks.append(block("Conditions", rows, "LineLoadDiffOrderCondition2D3N"))
        groups.append(group("road", self.loaded, "Conditions", range(1, len(rows) + 1)))
        base = [n for (r, _, s), n in self.nodes.items() if r == len(self.z) - 1 or s == "end"]
        sides = [n for (_, c, _), n in self.nodes.items() if c in (0, len(self.x) - 1)]
        return "\n".join([*blocks, *groups, group("base", base), group("sides", sides), ""])


def material(site, name, at_rest):
    kind, layer, water, _ = [*name.split("_"), "", "", ""][:4]
    if kind == "anchor":
        own = {"YOUNG_MODULUS": 1e4 * site.half_width, "CROSS_AREA": 1.0, "DENSITY": 0.0}
        return "TrussConstitutiveLaw", own
    if kind == "wall":
        thickness = (12 * site.wall.EI / site.wall.EA) ** 0.5
        own = {"YOUNG_MODULUS": site.wall.EA / thickness, "DENSITY": site.wall.weight / thickness}
        own |= {"POISSON_RATIO": 0.0, "THICKNESS": thickness, "THICKNESS_EFFECTIVE_Y": 10.0}
        return "TimoshenkoBeamPlaneStrainElasticConstitutiveLaw", own
    soil, (normal, shear, cohesion, friction) = SOILS[layer], CONTACTS[layer]
    own = {"GEO_DRAINAGE_TYPE": "CONSTANT_PW_FIELD", "RETENTION_LAW": "SaturatedLaw"}
    own |= {"SATURATED_SATURATION": 1.0, "BIOT_COEFFICIENT": 1.0}
    own |= {"GEO_DILATANCY_ANGLE": 0.0, "GEO_TENSILE_STRENGTH": 0.0}
    if kind == "contact":
        own |= {"INTERFACE_NORMAL_STIFFNESS": normal, "INTERFACE_SHEAR_STIFFNESS": shear}
        own |= {"GEO_COHESION": cohesion, "GEO_FRICTION_ANGLE": friction}
        return "GeoInterfaceCoulombWithTensionCutOff", own
    own |= {"DENSITY_SOLID": soil["unit_weight"] - 10.0 * (water == "wet"), "POROSITY": 0.0}
    own |= {"DENSITY_WATER": 10.0, "BULK_MODULUS_SOLID": 1e7, "BULK_MODULUS_FLUID": 2.2e6}
    own |= {"YOUNG_MODULUS": soil["E"], "POISSON_RATIO": soil["nu"]}
    own |= {"GEO_COHESION": soil["cohesion"], "GEO_FRICTION_ANGLE": soil["friction"]}
    own |= {"K0_MAIN_DIRECTION": 1, "K0_NC": soil["k0"]}
    return (
        "GeoLinearElasticPlaneStrain2DLaw" if at_rest else "GeoMohrCoulombWithTensionCutOff2D",
        own,
    )


def process(module, **keys):
    return {"python_module": f"{module}_process", "kratos_module": GEO, "Parameters": keys}


def vector(part, variable, active, y=0.0, fixed=False):
    keys = {"active": [*active, False], "value": [0.0, y, 0.0], "table": [0, 0, 0]}
    keys |= {"is_fixed": [*active, False]} if fixed else {}
    return process(
        "apply_vector_constraint_table", model_part_name=part, variable_name=variable, **keys
    )


def stage(folder, index, standing, strategy):
    """Stage 0 is the K0 procedure, 1 the wall and the surcharge, and the digs follow."""

    def named(*kinds):
        return [f"pit.{name}" for name in standing if name.startswith(kinds)]

    dry = {"variable_name": "WATER_PRESSURE", "is_fixed": True, "value": 0.0, "table": 0}
    held = [
        vector("pit.base", "DISPLACEMENT", (True, True), fixed=True),
        vector("pit.sides" if index else "pit", "DISPLACEMENT", (True, False), fixed=True),
        process(
            "apply_scalar_constraint_table",
            model_part_name="pit",
            fluid_pressure_type="Uniform",
            **dry,
        ),
    ]
    loads = [vector("pit", "VOLUME_ACCELERATION", (False, True), -1.0)]
    loads += [vector("pit.road", "LINE_LOAD", (False, True), -20.0 if index else 0.0)]
    if index == 0:
        keys = {"use_standard_procedure": True}
        other = process("apply_k0_procedure", model_part_name_list=named("soil"), **keys)
    elif index == 1:
        keys = {"model_part_name_for_neighbouring_elements": "pit.porous_computational_model_part"}
        other = process(
            "find_neighbours_of_interfaces", model_part_name_list=named("contact"), **keys
        )
    else:
        other = process(
            "", model_part_name_list=named("wall", "contact", *["anchor"] * (index > 3))
        )
        other["python_module"] = "apply_final_stresses_of_previous_stage_to_initial_state"
    solver = {"solver_type": "U_Pw", "solution_type": "static", "model_part_name": "pit"}
    solver |= {"domain_size": 2, "rotation_dofs": True, "time_stepping": {"time_step": 1.0}}
    solver |= {
        "convergence_criterion": "residual_criterion",
        "max_iterations": 1000,
        "number_cycles": 1,
    }
    solver |= {"linear_solver_settings": {"solver_type": "LinearSolversApplication.sparse_lu"}}
    solver |= {f"{k}_domain_sub_model_part_list": standing for k in ("problem", "body")}
    solver["model_import_settings"] = {"input_type": "mdpa", "input_filename": f"{folder}/mesh"}
    solver["material_import_settings"] = {"materials_filename": f"{folder}/{min(index, 1)}.json"}
    times = {"start_time": float(index), "end_time": index + 1.0}
    lists = {"constraints": held, "loads": loads, "auxiliary": [other]}
    return {
        "problem_data": {"problem_name": "pit", "parallel_type": "OpenMP", "echo_level": 0} | times,
        "solver_settings": solver | (strategy if index else {}),
        "processes": {f"{name}_process_list": each for name, each in lists.items()},
    }


def with_kratos(site, strategy):
    mesh, model, moved = Mesh(site), kratos.Model(), []
    wall = [mesh.nodes[row, mesh.wall, "wall"] for row in range(mesh.toe + 1)]
    with TemporaryDirectory() as folder:
        Path(folder, "mesh.mdpa").write_text(mesh.text())
        for index in (0, 1):
            laws = [(name, *material(site, name, not index)) for name in mesh.groups]
            properties = [
                {"model_part_name": f"pit.{name}", "properties_id": number}
                | {"Material": {"constitutive_law": {"name": law}, "Variables": own}}
                for number, (name, law, own) in enumerate(laws, start=1)
            ]
            Path(folder, f"{index}.json").write_text(json.dumps({"properties": properties}))
        for index in range(2 + len(DIGS)):
            since = {"soil": 0, "wall": 1, "contact": 1, "anchor": 3}
            standing = [
                n for n, until in mesh.until.items() if since[n.split("_")[0]] <= index < until + 2
            ]
            for name in mesh.groups if index else ():
                dug = model[f"pit.{name}"].Elements
                kratos.VariableUtils().SetFlag(kratos.ACTIVE, name in standing, dug)
            settings = kratos.Parameters(json.dumps(stage(folder, index, standing, strategy)))
            GeoMechanicsAnalysis(model, settings).Run()
            x = [model["pit"].GetNode(n).GetSolutionStepValue(kratos.DISPLACEMENT_X) for n in wall]
            moved.append(-CubicSpline(mesh.z[: mesh.toe + 1], x)(DEPTHS))
    return np.cumsum(moved[2:], axis=0)


def timed(work, *arguments):
    """The readings, and the median time of three runs, or of one that is long."""
    times = []
    while len(times) < 3 and sum(times) < 3:
        began = time.process_time()
        read = work(*arguments)
        times.append(time.process_time() - began)
    return read, float(np.median(times))


def main():
    def error(read, exact):
        return np.linalg.norm(read - exact) / np.linalg.norm(exact)

    kratos.Logger.GetDefaultOutput().SetSeverity(kratos.Logger.Severity.WARNING)
    quick = {"strategy_type": "quasi_newton"}  # its plain Newton is several times slower
    ours, theirs = with_backfem(site_of(2.0)), with_kratos(site_of(2.0), quick)
    sides = {
        "backfem": (ours, with_backfem),
        "Kratos, L-BFGS": (theirs, lambda site: with_kratos(site, quick)),
    }
    lines = [f"the finest runs differ by {error(theirs, ours):.2%}"]
    for refinement, (name, (finest, work)) in product((0.25, 0.5, 1.0), sides.items()):
        read, seconds = timed(work, site_of(refinement))
        lines.append(f"{refinement:<5}{name:15} error {error(read, finest):.2%} {seconds:7.3f} s")
    print(*lines, sep="\n")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
