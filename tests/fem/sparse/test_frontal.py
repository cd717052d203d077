import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from backfem.fem.elements import Elements, assemble
from backfem.fem.sparse import elimination
from backfem.fem.sparse.frontal import Frontal
from backfem.fem.sparse.superlu import Singular


def grid(rows, columns, per_node=2):
    """The unknowns of four-node cells."""
    nodes = np.arange((rows + 1) * (columns + 1)).reshape(rows + 1, -1)
    cells = np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]], axis=-1)
    return (per_node * cells[..., None] + np.arange(per_node)).reshape(rows * columns, -1)


def unsymmetric(generator, dofs):
    width = dofs.shape[1]
    return generator.uniform(-1, 1, (len(dofs), width, width)) + 2 * width * np.eye(width)


def factorised(groups, matrices, free):
    """With its unknowns as its strains, a cell's matrix is its tangent."""
    parts = [
        Elements(e, np.tile(np.eye(e.shape[1]), (len(e), 1, 1, 1)), np.ones((len(e), 1)))
        for e in groups
    ]
    frontal = Frontal(parts, len(free))
    for target, each in zip(frontal.tangents, matrices, strict=True):
        target[:] = each
    frontal.release(free)
    frontal.factorise()
    return frontal


def dense_answer(groups, matrices, free, forces):
    whole = sum(assemble(*pair, len(free)).toarray() for pair in zip(groups, matrices, strict=True))
    answer = np.zeros_like(forces)
    answer[:, free] = np.linalg.solve(whole[free][:, free], forces[:, free].T).T
    return answer


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 12), st.integers(1, 3))
def test_any_cells_with_any_supports_give_the_dense_answer(seed, rows, columns, per_node):
    generator = np.random.default_rng(seed)
    soil = grid(rows, columns, per_node)
    size = soil.max() + 8
    # Holes cut the mesh in pieces. Ties name far unknowns, and some of them twice.
    soil = soil[(generator.random(len(soil)) < 0.8) | (np.arange(len(soil)) == 0)]
    groups = [soil, generator.integers(0, size, (3, generator.integers(1, 20)))]
    matrices = [unsymmetric(generator, each) for each in groups]
    free = np.isin(np.arange(size), np.concatenate([each.ravel() for each in groups]))
    free &= generator.random(size) < 0.9
    forces = generator.normal(size=(3, size))
    found = factorised(groups, matrices, free).solve(forces)
    assert found == pytest.approx(dense_answer(groups, matrices, free, forces), abs=1e-12)


def test_renewing_a_few_cells_gives_the_same_bits_as_starting_afresh():
    generator, dofs = np.random.default_rng(1), grid(20, 20)
    matrices, free = unsymmetric(generator, dofs), np.ones(dofs.max() + 1, bool)
    frontal, forces = factorised([dofs], [matrices], free), generator.normal(size=len(free))
    # Cells that change again and again, then rest while others do, then change once more.
    for cells in [*[[3, 250]] * 3, [399], [], [3, 120], [3, 120], [250], [250]]:
        before = frontal.solve(forces)
        matrices[cells] *= 0.5
        frontal.tangents[0][:], frontal.changed[0][cells] = matrices, True
        frontal.factorise()
        afresh = factorised([dofs], [matrices], free).solve(forces)
        assert np.array_equal(frontal.solve(forces), afresh)
        assert np.allclose(afresh, before) == (not cells)


def test_holding_a_few_unknowns_gives_the_same_bits_as_starting_afresh():
    generator, dofs = np.random.default_rng(4), grid(20, 20)
    matrices, free = unsymmetric(generator, dofs), np.ones(dofs.max() + 1, bool)
    frontal, forces = factorised([dofs], [matrices], free), generator.normal(size=len(free))
    free[[5, 431, 700]] = False
    frontal.release(free)
    frontal.factorise()
    assert np.array_equal(frontal.solve(forces), factorised([dofs], [matrices], free).solve(forces))


def test_pressures_with_a_zero_diagonal_need_no_pivoting_if_they_are_numbered_last():
    generator, moves = np.random.default_rng(2), grid(7, 9)
    dofs = np.hstack([moves, moves.max() + 1 + grid(7, 9, 1)])
    matrices = unsymmetric(generator, dofs)
    matrices[:, 8:, 8:] = 0.0
    matrices[:, 8:, :8] = matrices[:, :8, 8:].transpose(0, 2, 1)
    free = np.ones(dofs.max() + 1, bool)
    forces = generator.normal(size=(1, len(free)))
    expected = dense_answer([dofs], [matrices], free, forces)
    assert factorised([dofs], [matrices], free).solve(forces) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("fault", [0.0, np.nan])
def test_a_singular_matrix_is_refused_and_leaves_nothing_behind(fault):
    generator, dofs = np.random.default_rng(3), grid(9, 9)
    matrices, free = unsymmetric(generator, dofs), np.ones(dofs.max() + 1, bool)
    frontal, forces = factorised([dofs], [matrices], free), generator.normal(size=len(free))
    expected = frontal.solve(forces)
    frontal.tangents[0][0], frontal.changed[0][0] = fault, True
    for _ in range(2):
        with pytest.raises(Singular):
            frontal.factorise()
    frontal.tangents[0][0] = matrices[0]
    frontal.factorise()
    assert np.array_equal(frontal.solve(forces), expected)


def test_the_factors_of_a_square_mesh_grow_little_faster_than_the_mesh():
    meshes = [grid(count, count) for count in (30, 60)]
    small, large = (elimination.analyse([each], each.max() + 1).factor_size for each in meshes)
    assert large < 5.5 * small  # a band would grow eightfold
