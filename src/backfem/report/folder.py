"""Puts result files in place whole or not at all, and touches no file of the user's.

Files are written to a staging folder and then moved in under a lock. `result.json` is the first
to leave and the last to arrive, so whenever it is there, so is the rest of its set.
"""

import json
import logging
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from backfem.core.errors import InputError
from backfem.core.files import DAMAGE, RECORDS, clear, is_inner
from backfem.execution.checkpoint import LOCK
from backfem.execution.lock import locked

_FAILED = "failed"
_SEAL = "result.json"
_OTHER_PLACE = "Choose another folder with --out."
_LONGEST_NAME = 70

_log = logging.getLogger("backfem")


def results_folder(out: Path) -> AbstractContextManager[Path]:
    """An empty folder whose files, on success, replace the results in `out` and its `failed/`."""
    return _staged(out, Path())


def failed_folder(out: Path) -> AbstractContextManager[Path]:
    """An empty folder whose files, on success, replace those of `out/failed/` alone."""
    return _staged(out, Path(_FAILED))


def default_results(case_folder: Path) -> Path:
    """`results/` in a case folder. The case's author may not point it somewhere else."""
    out = case_folder / "results"
    if not is_inner(case_folder, Path(out.name)):
        raise InputError("this is a link to another place", _OTHER_PLACE, file=out)
    return out


@contextmanager
def reserved(out: Path, names: Iterable[str]) -> Iterator[Path]:
    """Refuse now a folder that could not take results with these names. Yields its hidden one.

    If nothing is written there, no folder is left that was made for it.
    """
    out = out.absolute()
    made = [each for each in (out / RECORDS, out, *out.parents) if not os.path.lexists(each)]
    try:
        records = _records_folder(out)
        with writing_to(out):
            wanted = {Path(name) for name in (_SEAL, *names)}
            ours = _ours(out, Path(), wanted)
            if taken := sorted(name for name in wanted if not _is_free(out, name, ours)):
                raise _not_ours(out / taken[0])
            # Only trying shows a full disk, a read-only share, or a path too long for the system.
            with TemporaryDirectory(dir=records) as trial:
                Path(trial, "x" * _LONGEST_NAME).write_bytes(b"x")
        yield records
    finally:
        with suppress(OSError), ExitStack() as stack:
            if made and {path.name for path in (out / RECORDS).iterdir()} == {LOCK}:
                with locked(out / RECORDS / LOCK, wait=False) as held:
                    if held:
                        # Windows removes no file that is open.
                        stack.callback((out / RECORDS / LOCK).unlink)
        for folder in made:
            with suppress(OSError, ValueError):
                folder.rmdir()


def _records_folder(out: Path) -> Path:
    """The hidden folder in `out` for locks, staging and the checkpoint. Made if need be."""
    with writing_to(out):
        if not is_inner(out, Path(RECORDS)):
            raise InputError("this is a link to another place", "Delete it.", file=out / RECORDS)
        (out / RECORDS).mkdir(parents=True, exist_ok=True)
    return out / RECORDS


@contextmanager
def writing_to(out: Path) -> Iterator[None]:
    """Report a place that cannot be written as bad input."""
    try:
        yield
    except OSError as error:
        cause = f"results cannot be written here ({error.strerror or error})"
        mend = "Close any result that is open in another program, or choose a folder with --out."
        raise InputError(cause, mend, file=out) from error


@contextmanager
def _staged(out: Path, part: Path) -> Iterator[Path]:
    records = _records_folder(out)
    work = records / "staging"
    with writing_to(out), locked(records / "results.lock", wait=True):
        clear(work)
        try:
            (work / "new" / part).mkdir(parents=True)
            yield work / "new" / part
            _publish(out, work, part)
        finally:
            shutil.rmtree(work, ignore_errors=True)


def _publish(out: Path, work: Path, part: Path) -> None:
    """Replace what backfem wrote under `part` of `out` by the staged files."""
    staged, retired = work / "new", work / "old"
    ours = _ours(out, part, _files(staged))
    taken = [name for name in _files(staged) if not _is_free(out, name, ours)]
    # Finished work is not refused for the sake of a name that could not be foreseen.
    for name in sorted({each.relative_to(part).parts[0] for each in taken}):
        if name == _SEAL:
            raise _not_ours(out / part / name)
        others = (part / f"{Path(name).stem}-{n}{Path(name).suffix}" for n in count(2))
        held = {each for name in ours for each in (name, *name.parents)}
        free = (each for each in others if each in held or not os.path.lexists(out / each))
        other = next(each for each in free if not (staged / each).exists())
        (staged / part / name).rename(staged / other)
        _log.warning("Note: %s is not backfem's, so the results have %s.", part / name, other)
    new, old = _files(staged), {name for name in ours if name.is_relative_to(part)}
    if taken := sorted(name for name in new if not _is_free(out, name, ours)):
        raise _not_ours(out / taken[0])
    # Listed before they arrive, so that after a kill the next run still knows them as its own.
    _list(out, work, ours | new)
    moves = [(out / name, retired / name) for name in reversed(_seal_last(old))]
    moves += [(staged / name, out / name) for name in _seal_last(new)]
    _move_all(moves)
    _list(out, work, (ours - old) | new)
    for folder in sorted({parent for name in old for parent in name.parents[:-1]}, reverse=True):
        with suppress(OSError):
            (out / folder).rmdir()


def _files(folder: Path) -> set[Path]:
    return {path.relative_to(folder) for path in folder.rglob("*") if path.is_file()}


def _ours(out: Path, part: Path, names: set[Path]) -> set[Path]:
    """The files that backfem wrote, with any of `names` that were copied without its list."""
    ours = written(out)
    if part / _SEAL not in ours and _is_result(out / part / _SEAL):
        ours |= {name for name in names if is_inner(out, name) and (out / name).is_file()}
    return ours


def _is_free(out: Path, name: Path, ours: set[Path]) -> bool:
    blocked = any((out / folder).is_file() for folder in name.parents)
    return name in ours or not (blocked or os.path.lexists(out / name) or not is_inner(out, name))


def _not_ours(path: Path) -> InputError:
    cause = "the results would replace this, and backfem did not write it"
    return InputError(cause, _OTHER_PLACE, file=path)


def _seal_last(names: Iterable[Path]) -> list[Path]:
    return sorted(names, key=lambda name: (name.name == _SEAL, name))


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Make every move, or none."""
    begun = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            begun.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            if not source.exists():
                target.replace(source)
        raise


def written(out: Path) -> set[Path]:
    """The files in `out` that backfem wrote. The list may come from anyone, like the case."""
    try:
        names = {Path(name) for name in json.loads((out / RECORDS / "files.json").read_bytes())}
        return {name for name in names if is_inner(out, name) and (out / name).is_file()}
    except DAMAGE:
        return set()


def _is_result(path: Path) -> bool:
    try:
        keys = set(json.loads(path.read_bytes())) if path.is_file() else set()
    except DAMAGE:
        return False
    return keys >= {"format", "status", "forward_runs", "provenance"}


def _list(out: Path, work: Path, names: set[Path]) -> None:
    draft = work / "files.json"
    draft.write_text(json.dumps(sorted(name.as_posix() for name in names)), encoding="utf-8")
    draft.replace(out / RECORDS / "files.json")
