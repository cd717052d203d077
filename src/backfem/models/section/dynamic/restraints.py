"""The edges of a dynamic section: supports, tied sides, and dashpots on the bedrock."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from backfem.core.errors import InputError
from backfem.core.types import Array, Indices, Mask
from backfem.fem.elements import assemble
from backfem.fem.meshing.continuum import node_dofs
from backfem.fem.sparse.superlu import node_order
from backfem.models.section.body import Body
from backfem.models.section.schema import DynamicSchema

_SAME_LEVEL = 1e-5  # of the section's height
_EDGE_MASS = np.array([[4, -1, 2], [-1, 4, 2], [2, 2, 16]]) / 30


@dataclass(frozen=True)
class Restraints:
    """`spread` turns the free unknowns, in an order fit for factorising, into every node's x and y.

    `dashpots` are the matrices in x and in y for an impedance of 1, if the base absorbs.
    """

    spread: sparse.csr_array
    dashpots: tuple[sparse.csr_array, ...] = ()


def fixed_base(body: Body, settings: DynamicSchema) -> Restraints:
    """The supports as they are written."""
    body.require_support(np.ones(len(body.material), dtype=bool), "model.supports")
    if body.held[:, 0].all():
        raise InputError("every node is held in x", "Hold the base alone.", where="model.supports")
    return Restraints(_spread(body, body.held, settings.tied))


def absorbing_base(body: Body, settings: DynamicSchema) -> Restraints:
    """Lysmer and Kuhlemeyer's dashpots, in place of the supports on the bedrock."""
    assert settings.bedrock is not None
    mesh, name, where = body.mesh, settings.bedrock.boundary, "model.bedrock.boundary"
    base = mesh.boundaries.find(name, where)
    if not len(base.edges) or mesh.points[base.nodes, 1].max() > _lowest(body):
        mend = "Draw a level base. Sloping rock can be a material above it."
        raise InputError(f'"{name}" is not a level line under the whole mesh', mend, where=where)
    held = np.zeros_like(body.held)
    for other, directions in settings.supports.items():
        nodes = mesh.boundaries.find(other, "model.supports").nodes
        if np.isin(nodes, base.nodes).all():
            continue
        if "x" in directions:
            cause = f'"{other}" is held in x, but an outcrop motion enters by the bedrock alone'
            raise InputError(cause, 'Hold it in "y", or tie the sides.', where="model.supports")
        held[nodes, 1] = True
    lengths = np.ptp(mesh.points[base.edges, 0], axis=1)
    line = assemble(base.edges, lengths[:, None, None] * _EDGE_MASS, len(mesh.points))
    dashpots = tuple(sparse.kron(line, np.diag(axis), format="csr") for axis in np.eye(2))
    return Restraints(_spread(body, held, settings.tied), dashpots)


def _lowest(body: Body) -> float:
    levels = body.mesh.points[:, 1]
    return float(levels.min() + _SAME_LEVEL * np.ptp(levels))


def _spread(body: Body, held: Mask, tied: tuple[str | int, str | int] | None) -> sparse.csr_array:
    count = len(held)
    links, follows = sparse.eye_array(count, format="csr"), np.zeros(count, dtype=bool)
    held = held.copy()
    if tied:
        followers, leaders, shares = _ties(body, tied)
        follows[followers] = True
        entries = shares.ravel(), (np.repeat(followers, 3), leaders.ravel())
        links = sparse.diags_array(1.0 - follows) + sparse.csr_array(entries, shape=links.shape)
        # What holds one side holds the other.
        nearest = leaders[np.arange(len(leaders)), shares.argmax(axis=1)]
        np.logical_or.at(held, nearest, held[followers])
    both = sparse.diags_array(1.0 - held.ravel()) @ sparse.kron(
        links, sparse.eye_array(2), format="csr"
    )
    order = node_dofs(node_order(body.mesh.cells, count, links))
    return sparse.csr_array(both[:, order[(~held & ~follows[:, None]).ravel()[order]]])


def _ties(body: Body, tied: tuple[str | int, str | int]) -> tuple[Indices, Indices, Array]:
    """Each node of the finer side, the other side's edge at its level, and that edge's shapes."""
    found = [body.mesh.boundaries.find(name, "model.tied") for name in tied]
    coarse, fine = sorted(found, key=lambda side: len(side.nodes))
    levels = body.mesh.points[:, 1]
    near = _SAME_LEVEL * np.ptp(levels)
    spans = [np.sort(levels[side.edges[:, :2]], axis=1) for side in found]
    spans = [span[np.argsort(span[:, 0])] for span in spans]
    for name, span in zip(tied, spans, strict=True):
        broken = np.abs(span[1:, 0] - span[:-1, 1]) > near
        if not len(span) or broken.any() or (np.diff(span) <= near).any():
            cause = f'"{name}" is not one line that rises all the way'
            raise InputError(cause, "Name the section's two sides.", where="model.tied")
    if np.intersect1d(coarse.nodes, fine.nodes).size:
        cause = f'"{tied[0]}" and "{tied[1]}" touch'
        raise InputError(cause, "Name the section's two sides.", where="model.tied")
    ends = np.array([(span.min(), span.max()) for span in spans])
    if np.ptp(ends, axis=0).max() > near:
        reach = (
            f'"{n}" runs from y = {a:g} to {b:g}' for n, (a, b) in zip(tied, ends, strict=True)
        )
        mend = 'Tie sides of one height, or hold each in "y".'
        raise InputError(", but ".join(reach), mend, where="model.tied")
    edges = coarse.edges[np.argsort(levels[coarse.edges[:, 2]])]
    tops = levels[edges[:, :2]].max(axis=1)
    edges = edges[np.searchsorted(tops[:-1], levels[fine.nodes])]
    start, end = levels[edges[:, :2]].T
    s = (levels[fine.nodes] - start) / (end - start)
    shapes = np.column_stack([(1 - s) * (1 - 2 * s), s * (2 * s - 1), 4 * s * (1 - s)])
    return fine.nodes, edges, shapes
