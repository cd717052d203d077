"""`[prior]`: correlations between unknowns, and earlier results as their priors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from backfem.case.loading.earlier import Earlier, read_earlier, result_file
from backfem.case.schema.tables import JointPriorTable, ResultPriorTable
from backfem.core.data.fields import RandomField
from backfem.core.data.parameters import Parameter, Parameters
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import InputError, blaming, choose_from, listed
from backfem.core.files import sha256
from backfem.core.types import Array
from backfem.inference.settings import MOST_JOINT_UNKNOWNS
from backfem.io.tables.matrix import read_matrix

_ROUNDING = 1e-3
"""How far below zero, for each unknown, rounded figures may take a correlation's eigenvalue."""


@dataclass(frozen=True)
class Prior:
    """The unknowns with their joint prior, and the files and results that it came from."""

    parameters: Parameters
    files: tuple[Path, ...] = ()
    results: tuple[Earlier, ...] = ()
    fields: Mapping[str, RandomField] = field(default_factory=dict)

    def doubts(self, readings: Sequence[Path]) -> Iterator[Diagnostic]:
        """`readings` are this case's files of data."""
        for earlier in self.results:
            own = {sha256(path): path.name for path in readings}
            hashes = earlier.provenance.input_hashes.values()
            if shared := [name for digest, name in own.items() if digest in hashes]:
                yield Diagnostic(
                    "readings-counted-twice",
                    f"The result that is the prior also read {listed(shared)}. If it was fitted to"
                    " the same readings they count twice, and the intervals are too narrow.",
                )
            if earlier.verdict and earlier.verdict.level == "unreliable":
                yield Diagnostic(
                    "earlier-result", "The prior is a result that was judged unreliable."
                )
            elif earlier.alternatives:
                words = "The prior is a result with rival solutions. It is widened to span them."
                yield Diagnostic("earlier-result", words, "note")


def joint_prior(table: JointPriorTable, unknowns: Sequence[Parameter], folder: Path) -> Prior:
    """Raises `InputError` if the table does not suit the unknowns."""
    priors = {each.name: each for each in unknowns}
    blocks, files, results = [], [], []
    for source in table.sources:
        files.append(result_file(folder, source.result))
        results.append(read_earlier(files[-1], folder, "prior.result"))
        blocks.append(_carry_over(results[-1], source, priors))
    if table.correlation:
        files.append(folder / table.correlation)
        blocks.append(_stated(files[-1], priors, [name for names, _ in blocks for name in names]))
    if not blocks:
        return Prior(Parameters(unknowns))
    if len(priors) > MOST_JOINT_UNKNOWNS:
        cause = f"it serves up to {MOST_JOINT_UNKNOWNS} unknowns, and there are {len(priors)}"
        raise InputError(
            cause, "Estimate the coefficients of a field's expansion instead.", where="prior"
        )
    correlation, places = np.eye(len(priors)), {name: k for k, name in enumerate(priors)}
    for names, block in blocks:
        own = [places[name] for name in names]
        correlation[np.ix_(own, own)] = block
    return Prior(Parameters(list(priors.values()), correlation), tuple(files), tuple(results))


def _carry_over(
    earlier: Earlier, source: ResultPriorTable, priors: dict[str, Parameter]
) -> tuple[list[str], Array]:
    """Give the earlier posterior to the unknowns that have no prior yet, under their new names."""
    for old in source.names:
        if not any(_renamed(name, {old: ""}) != name for name in earlier.parameters):
            mend = choose_from(old, earlier.parameters)
            raise InputError(f'the result has no unknown "{old}"', mend, where="prior.names")
    names, kept = [], []
    for index, old in enumerate(earlier.parameters):
        name = _renamed(old, source.names)
        own = priors.get(name)
        if own is None or own.factor or own.std or own.uniform:
            continue
        found = earlier.as_prior(old, own, source.widen)
        if not (found.factor or found.std):
            raise InputError(f'the result gives "{old}" no uncertainty', where="prior.result")
        priors[name] = found
        names.append(name)
        kept.append(index)
    if not names:
        raise InputError(
            f"none of the result's unknowns, {listed(earlier.parameters)}, is sought here without a"
            " prior of its own",
            'List one under [parameters] as "name" = {}. If it has another name here, add `names`.',
            where="prior.result",
        )
    signs = _signs([priors[name] for name in names]) * earlier.signs()[kept]
    return names, earlier.correlations()[np.ix_(kept, kept)] * np.outer(signs, signs)


def _renamed(name: str, names: Mapping[str, str]) -> str:
    """A whole name is replaced, or else the part before its last dot."""
    owner, _, key = name.rpartition(".")
    return names[name] if name in names else f"{names[owner]}.{key}" if owner in names else name


def _stated(
    path: Path, priors: Mapping[str, Parameter], taken: Sequence[str]
) -> tuple[list[str], Array]:
    names, matrix = read_matrix(path)
    for name in names:
        if name not in priors:
            raise InputError(f'"{name}" is not an unknown', choose_from(name, priors), file=path)
        if name in taken:
            cause = f'"{name}" has its correlations from an earlier result'
            raise InputError(cause, "Leave it out of the matrix.", file=path)
    with blaming(path):
        return names, checked_correlation(matrix, [priors[name] for name in names])


def checked_correlation(matrix: Array, unknowns: Sequence[Parameter]) -> Array:
    """A correlation of these unknowns as that of their free coordinates, or `InputError`."""
    size = len(unknowns)
    sound = matrix.shape == (size, size) and np.allclose(matrix, matrix.T)
    if not (sound and np.allclose(matrix.diagonal(), 1) and np.abs(matrix).max() <= 1 + 1e-9):
        mend = f"Give {size} by {size} numbers from -1 to 1, symmetric, with 1 on the diagonal."
        raise InputError("it is not a correlation matrix", mend, where="correlation")
    for each, row in zip(unknowns, matrix, strict=True):
        if np.count_nonzero(row) > 1 and not (each.factor or each.std):
            cause = f'"{each.name}" has no normal or log-normal prior to correlate'
            raise InputError(cause, "Give it a factor or a std.", where="correlation")
    sizes, axes = np.linalg.eigh(matrix)
    if sizes[0] < -_ROUNDING * size**0.5:
        worst = listed(unknowns[k].name for k in sorted(np.argsort(-np.abs(axes[:, 0]))[:3]))
        cause = f"the figures contradict each other, above all those of {worst}"
        raise InputError(cause, "The matrix must be positive semi-definite.", where="correlation")
    return matrix * np.outer(_signs(unknowns), _signs(unknowns))


def _signs(unknowns: Sequence[Parameter]) -> Array:
    """A negative value's free coordinate is the logarithm of its size, which runs the other way."""
    return np.array([np.sign(each.value) if each.factor else 1.0 for each in unknowns])
