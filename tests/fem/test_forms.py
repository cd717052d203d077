"""Each strain matrix and each compiled kernel, against the weak form that it stands in for."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import skfem
from plane_meshes import write_grid

from backfem.fem import forms
from backfem.fem.construction.consolidation import SCALE, WATER_MODULUS, Flow, Pores
from backfem.fem.elements import Elements
from backfem.fem.laws.elastic import Elastic
from backfem.fem.meshing.continuum import Continuum
from backfem.fem.meshing.ground import Ground
from backfem.fem.meshing.mesh import GroundMesh, free_faces
from backfem.fem.meshing.walls import BENDING, turned
from backfem.fem.schema.strata import Stratum
from backfem.fem.solving.fused.engine import Fused
from backfem.fem.sparse.frontal import Frontal
from backfem.fem.staging import Construction, Part
from backfem.io.meshes.mesh import read_mesh

RANDOM = np.random.default_rng(0)


@pytest.fixture(params=product(["triangle", "quad"], [False, True]), ids=str)
def soil(request, tmp_path):
    def warp(x, y):
        return x + 0.1 * x * y, y + 0.05 * x * y

    mesh = read_mesh(write_grid(tmp_path, [0, 1, 2.5], [0, 1.2, 2], request.param[0], warp=warp))
    return Continuum(mesh.points, mesh.cells, request.param[1])


def turned_about_the_axis(soil, basis):
    """The basis with the weight x if the soil is axisymmetric, and the forms' `hoop`."""
    x = np.asarray(basis.global_coordinates()[0])
    basis.dx = basis.dx * (x if soil.axisymmetric else 1.0)
    return soil.axisymmetric / np.maximum(x, 1e-300)


def numbering(soil, basis):
    """For each of the ground's unknowns, its number in a vector basis on the same mesh."""
    numbers = np.zeros((len(soil.points), 2), dtype=int)
    numbers[soil.cells] = basis.element_dofs.T.reshape(len(soil.cells), -1, 2)
    return numbers.ravel()


def hold_to_form(form, pieces, tangent, **tolerance):
    """The summed stiffness of these elements is the matrix `form`, by NumPy and when compiled.

    The compiled matrix is seen through its factors, and the compiled strains and forces through the
    stress that the tangent gives.
    """
    size, moved = len(form), RANDOM.normal(size=len(form))
    shift = np.abs(form).max() * np.eye(size)  # with no supports the form has no inverse
    springs = Elements(np.arange(size)[:, None], np.ones((size, 1, 1, 1)), np.ones((size, 1)))
    frontal, plain, forces = Frontal([*pieces, springs], size), np.zeros(form.shape), np.zeros(size)
    frontal.tangents[-1][:] = shift[0, 0]
    for elements, used in zip(pieces, frontal.tangents, strict=False):
        used[:] = tangent
        plain += elements.stiffness(used, size).toarray()
        stress = np.einsum("pkl,pl->pk", used, compiled_at(elements, size, moved).strains[0])
        forces -= compiled_at(elements, size, 0 * moved, stress).residual
    frontal.release(np.ones(size, bool))
    frontal.factorise()
    assert plain == pytest.approx(form, **tolerance)
    assert np.linalg.inv(frontal.solve(np.eye(size)).T) - shift == pytest.approx(form, **tolerance)
    assert forces == pytest.approx(form @ moved, **tolerance)


def compiled_at(elements, size, moved, stress=None):
    """The compiled engine's trial, for elements that have this stress and no stiffness."""
    part = Part(elements, Elastic(np.zeros(elements.shape[0]), np.eye(elements.shape[1])), stress)
    laws, materials = {0: part.law}, {0: part.placed()}
    assembly = Fused(Construction(size, (), (part,), ())).assembly(np.arange(size), laws, materials)
    return assembly.tried(1.0, moved, materials, laws, np.zeros(size))


def test_the_soils_stiffness_and_internal_force_are_their_forms(soil):
    linear = skfem.ElementQuad1() if soil.cells.shape[1] == 9 else skfem.ElementTriP1()
    vector = skfem.ElementVector(soil.basis.elem)
    moves, volumes = (soil.basis.with_element(e) for e in (vector, skfem.ElementDG(linear)))
    mixed = soil.basis.with_element(vector * skfem.ElementDG(linear))
    hoop, *_ = [turned_about_the_axis(soil, each) for each in (moves, volumes, mixed)]
    # Each cell's 1, x and y in the basis of volumes, on which the divergence is projected.
    planes = np.zeros((volumes.N, len(soil.cells), 3))
    for cell, dofs in enumerate(volumes.element_dofs.T):
        planes[dofs, cell] = np.insert(soil.points[soil.cells[cell, : len(dofs)]], 0, 1, axis=1)
    planes = planes.reshape(volumes.N, -1)
    mass = planes.T @ forms.mass.assemble(volumes, density=1.0) @ planes
    divergence = skfem.BilinearForm(lambda u, q, w: forms.dilation(u, w) * q).assemble(
        moves, volumes, hoop=hoop
    )
    spread, (of_moves, of_volumes) = np.zeros((mixed.N, moves.N)), mixed.split_indices()
    spread[of_moves] = np.eye(moves.N)
    spread[of_volumes] = planes @ np.linalg.solve(mass, planes.T @ divergence)
    spread = spread[:, numbering(soil, moves)]

    elements = soil.elements(np.arange(len(soil.cells)))
    stress = RANDOM.normal(size=(*elements.weights.shape, 4))
    tangent = RANDOM.normal(size=(*elements.weights.shape, 4, 4))
    force = (
        forms.internal_force.assemble(mixed, hoop=hoop, stress=stress.transpose(2, 0, 1)) @ spread
    )
    matrix = forms.stiffness.assemble(mixed, hoop=hoop, tangent=tangent.transpose(2, 3, 0, 1))
    assert elements.forces(stress.reshape(-1, 4), soil.size) == pytest.approx(force, abs=1e-10)
    compiled = compiled_at(elements, soil.size, np.zeros(soil.size), stress.reshape(-1, 4))
    assert -compiled.residual == pytest.approx(force, abs=1e-10)
    hold_to_form(spread.T @ matrix @ spread, [elements], tangent.reshape(-1, 4, 4), abs=1e-10)


def test_weight_and_pressure_are_their_forms(soil):
    basis = soil.basis.with_element(skfem.ElementVector(soil.basis.elem))
    order = numbering(soil, basis)
    turned_about_the_axis(soil, basis)
    weight = forms.weight.assemble(basis, unit_weight=18.0)[order]
    assert soil.weight(np.arange(len(soil.cells)), 18.0) == pytest.approx(weight, abs=1e-10)
    rim, faces = basis.boundary(), free_faces(soil.cells)
    turned_about_the_axis(soil, rim)
    rate = 0 if soil.axisymmetric else 3  # Simpson's rule is exact for either, but not for both
    pressure = forms.face_pressure.assemble(rim, pressure=5 + rate * rim.global_coordinates()[1])
    kernel = soil.pressure(faces, 5 + rate * soil.points[faces, 1])
    assert kernel == pytest.approx(pressure[order], abs=1e-10)


def test_pore_water_is_biots_form_on_taylor_and_hoods_pair(soil):
    cells, linear = (
        len(soil.cells),
        skfem.ElementQuad1() if soil.cells.shape[1] == 9 else skfem.ElementTriP1(),
    )
    mesh = GroundMesh(
        soil.points, soil.cells, np.zeros(soil.points.shape, bool), (), True, soil.axisymmetric
    )
    pores = Pores(Ground(mesh, np.zeros((1, cells), int)), np.zeros(cells, int))
    moves, heads = (
        soil.basis.with_element(e) for e in (skfem.ElementVector(soil.basis.elem), linear)
    )
    mixed = soil.basis.with_element(moves.elem * linear)
    (of_moves, of_heads), spread = mixed.split_indices(), np.zeros((mixed.N, pores.size))
    spread[of_moves[numbering(soil, moves)], np.arange(soil.size)] = 1.0
    spread[of_heads[heads.element_dofs.T], pores.dofs] = SCALE
    along = np.array([5.0, 7.0])[:, None, None] * np.ones(mixed.dx.shape)
    keys = {"conductance": along, "drains": 3.0, "water_modulus": WATER_MODULUS, "span": 2.0}
    keys["hoop"] = turned_about_the_axis(soil, mixed)
    form = spread.T @ forms.biot.assemble(mixed, **keys) @ spread
    ((part, _),) = pores.parts([Stratum(name="clay", unit_weight=0.0, E=1.0, nu=0.0)], 1.0)
    law = Flow(np.array([3.0, 5.0, 7.0])).over(2.0)
    hold_to_form(form, [part.elements], law.stiffness(part.placed()), rel=1e-9, abs=1e-3)
    unknowns = RANDOM.normal(size=pores.size)
    state, _ = law.update(part.placed(), part.elements.strains(unknowns))
    assert part.elements.forces(state.stress, pores.size) == pytest.approx(
        form @ unknowns, abs=1e-3
    )


@pytest.fixture
def walled(tmp_path):
    """A leaning wall of three beams along one side of a mesh, and the same line in scikit-fem."""
    mesh = read_mesh(write_grid(tmp_path, [0, 1], [0, 1, 2.5, 3], warp=lambda x, y: (x + y / 2, y)))
    line = mesh.boundaries.named["left"].nodes
    line = line[np.argsort(-mesh.points[line, 1])]
    ground = GroundMesh(mesh.points, mesh.cells, np.zeros(mesh.points.shape, bool), [line], False)
    tangent = np.array([-1, -2]) / np.sqrt(5)
    return ground, ground.walls[0], tangent, skfem.MeshLine(ground.walls[0].distances)


NODES = [0, 2, 4, 6, 1, 3, 5]  # of the wall, in scikit-fem's order: ends first


def along(dofs, direction, size):
    rows = np.zeros((len(dofs), size))
    np.put_along_axis(rows, dofs, np.asarray(direction)[None], axis=1)
    return rows


def test_a_walls_bending_and_stretching_are_their_forms(walled):
    mesh, wall, tangent, line = walled
    dofs, element = wall.dofs[NODES], skfem.ElementLineP2()
    pair = skfem.Basis(line, element * element, intorder=2)
    spread, (moves, turns) = np.zeros((pair.N, mesh.size)), pair.split_indices()
    spread[moves] = along(dofs, [*turned(tangent), 0], mesh.size)
    spread[turns] = along(dofs, [0, 0, 1], mesh.size)
    bending = spread.T @ forms.beam.assemble(pair, EI=1.0, GA=BENDING[1, 1]) @ spread
    hold_to_form(bending, [wall.bending], BENDING, abs=1e-9)
    axial = along(dofs, [*tangent, 0], mesh.size)
    stretching = axial.T @ forms.bar.assemble(skfem.Basis(line, element), EA=1.0) @ axial
    hold_to_form(stretching, [wall.stretching], np.eye(1), abs=1e-12)


def test_a_shell_round_the_axis_is_its_form(walled):
    mesh, wall, tangent, line = walled
    wall = replace(wall, rings=3 + wall.points[:, 0])
    pair = skfem.Basis(line, skfem.ElementLineP2() * skfem.ElementLineP2(), intorder=2)
    radius = 4.5 + np.asarray(pair.global_coordinates()[0]) * tangent[0]
    pair.dx, spread = pair.dx * radius, np.zeros((pair.N, mesh.size))
    for rows, direction in zip(pair.split_indices(), ([1, 0, 0], [0, 0, 1]), strict=True):
        spread[rows] = along(wall.dofs[NODES], direction, mesh.size)
    form = forms.ring.assemble(pair, EA=1.0, EI=1.0, hoop=1 / radius, run=tangent[0])
    hold_to_form(spread.T @ form @ spread, wall.hoop, np.eye(1), abs=1e-12)


def test_an_interface_is_its_form_under_simpsons_rule(walled):
    mesh, wall, tangent, line = walled
    simpson = np.array([[0, 0.5, 1]]), np.array([1, 4, 1]) / 6
    basis = skfem.Basis(line, skfem.ElementVector(skfem.ElementLineP2(), 2), quadrature=simpson)
    normal = np.broadcast_to(turned(tangent)[:, None, None], (2, 3, 3))
    matrix = forms.contact.assemble(basis, n=normal, normal_stiffness=7.0, shear_stiffness=2.0)
    nodes = [np.flatnonzero((mesh.soil.points == point).all(axis=1))[0] for point in wall.points]
    soil, unit = 2 * np.array(nodes)[NODES, None] + [0, 1], np.eye(mesh.size)
    jump = unit[soil.ravel()] - unit[wall.dofs[NODES, :2].ravel()]
    contact = mesh.interface(wall.faces, wall.beyond(wall.faces))
    hold_to_form(jump.T @ matrix @ jump, [contact], np.diag([7.0, 2.0]), abs=1e-12)
