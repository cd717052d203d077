"""Runs several cases side by side. One that fails, or crashes its process, stops no other."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from backfem.case.load import Case, load_case, load_case_file
from backfem.case.provenance import input_files
from backfem.case.run import RunOptions, Untrusted, analyse, require_trust, saved
from backfem.case.save import claimed
from backfem.core.errors import BackfemError, InputError
from backfem.core.files import RECORDS, case_contents
from backfem.core.result import Result
from backfem.execution import workers
from backfem.execution.bundle import Bundle
from backfem.execution.checkpoint import discard
from backfem.execution.cluster import cluster
from backfem.execution.runs import Store
from backfem.report.folder import default_results

_MOST_OPEN = 100
"""Cases sent to a cluster at once. Each holds two files open here."""


@dataclass(frozen=True)
class BatchRow:
    """How one case ended. `exit_code` is that of a run by itself, and `message` says why not 0."""

    folder: Path
    exit_code: int
    result: Result | None
    message: str = ""
    out: Path | None = None
    needs_trust: bool = False


@dataclass(frozen=True)
class _Job:
    location: Path
    out: Path


@dataclass(frozen=True)
class _Shipment:
    """A case's files, laid out as they are under `root`, for a worker that shares no disk."""

    files: Bundle
    root: Path
    case_file: Path
    store: Store | None


_Outcome = Result | Exception


def run_batch(
    folders: Sequence[Path | str], out: Path | None, options: RunOptions
) -> list[BatchRow]:
    """A row for each case, in order. Results go to `out/NAME`, or to each case's `results/`."""
    if options.jobs is not None and options.jobs < 1:
        raise InputError(f"{options.jobs} is not a number of workers", "Give 1 or more.")
    locations = [Path(each) for each in folders]
    jobs: dict[int, _Job] = {}
    outcomes: dict[int, _Outcome] = {}
    for number, location in enumerate(locations):
        try:
            jobs[number] = _job(location, out, options.trust, [job.out for job in jobs.values()])
        except Exception as error:
            outcomes[number] = error
    alone = replace(options, jobs=1, scheduler=None, progress=None)
    with cluster(options.scheduler, options.jobs):
        if options.progress:
            options.progress("Running cases", 0.0)
        here = options.scheduler is None
        for number, outcome in _here(jobs, alone, options.jobs) if here else _there(jobs, alone):
            outcomes[number] = outcome
            if options.progress:
                options.progress("Running cases", len(outcomes) / len(locations))
    rows = [_row(location, outcomes[n], jobs.get(n)) for n, location in enumerate(locations)]
    # Only now, so that resuming an interrupted batch repeats no run of a finished case.
    for row in rows:
        if row.out and row.exit_code == 0:
            discard(row.out / RECORDS)
    return rows


def _job(location: Path, out: Path | None, trust: bool, taken: Sequence[Path]) -> _Job:
    file = load_case_file(location)
    require_trust(file, trust)
    folder = file.folder.resolve()
    if out is None:
        if (own := default_results(folder)) in taken:
            cause = "an earlier case of the batch has the same results folder"
            raise InputError(cause, "Name each case once, or give --out.", file=file.path)
        return _Job(folder / file.path.name, own)
    name = stem = (folder.name or "case") if file.path.name == "case.toml" else file.path.stem
    names, copies = {each.name.casefold() for each in taken}, 1
    while name.casefold() in names:
        copies += 1
        name = f"{stem}-{copies}"
    return _Job(folder / file.path.name, out.absolute() / name)


def _here(
    jobs: dict[int, _Job], options: RunOptions, processes: int | None
) -> Iterator[tuple[int, _Outcome]]:
    numbers, parcel = list(jobs), workers.Parcel.of(options)
    processes = min(processes or workers.cores(), len(jobs))
    for position, outcome in workers.send_apart(_run_job, parcel, list(jobs.values()), processes):
        yield numbers[position], outcome


def _run_job(options: RunOptions, job: _Job) -> _Outcome:
    try:
        case = load_case(job.location)
        with claimed(case, job.out, "run", options.resume) as store:
            return saved(case, analyse(case, options, store), store, job.out, options)
    except (Exception, SystemExit) as error:
        return _portable(error)


def _there(jobs: dict[int, _Job], options: RunOptions) -> Iterator[tuple[int, _Outcome]]:
    """Cases are analysed on the cluster. Their checkpoints and results are written here."""
    numbers, parcel = list(jobs), workers.Parcel.of(options)
    for first in range(0, len(numbers), _MOST_OPEN):
        with ExitStack() as stack:
            sent, shipments = [], []
            for number in numbers[first : first + _MOST_OPEN]:
                try:
                    case = load_case(jobs[number].location)
                    kept = claimed(case, jobs[number].out, "run", options.resume)
                    store = stack.enter_context(kept)
                    assert store is not None
                    shipments.append(_shipment(case, stack.enter_context(store.lent())))
                    sent.append((number, case, store))
                except Exception as error:
                    yield number, error
            for position, outcome in workers.send_apart(_run_shipment, parcel, shipments, 2):
                number, case, store = sent[position]
                try:
                    if isinstance(outcome, Result):
                        outcome = saved(case, outcome, store, jobs[number].out, options)
                except Exception as error:
                    outcome = error
                yield number, outcome


def _shipment(case: Case, store: Store | None) -> _Shipment:
    folder = case.file.folder
    paths = input_files(case)
    if case.file.model.code():
        paths += [folder / name for name in case_contents(folder)]
    # `..` is taken by name, as it will be among the copies.
    paths = list(dict.fromkeys(Path(os.path.normpath(path)) for path in paths))
    root = Path(os.path.commonpath([folder, *paths]))
    files = Bundle.of(root, [path.relative_to(root) for path in paths]).held()
    return _Shipment(files, root, case.file.path.relative_to(root), store)


def _run_shipment(options: RunOptions, shipment: _Shipment) -> _Outcome:
    with tempfile.TemporaryDirectory(prefix="backfem-", ignore_cleanup_errors=True) as scratch:
        try:
            shipment.files.write(Path(scratch))
            return analyse(load_case(scratch / shipment.case_file), options, shipment.store)
        except (Exception, SystemExit) as error:
            if isinstance(error, InputError) and error.file:
                error.file = str(error.file).replace(scratch, str(shipment.root))
            return _portable(error)


def _portable(error: BaseException) -> BackfemError:
    """The error in a form that pickles, whatever raised it."""
    if isinstance(error, InputError):
        return InputError(error.cause, error.mend, file=error.file, where=error.where)
    kind = "" if isinstance(error, BackfemError) else f"{type(error).__name__}: "
    return BackfemError(f"{kind}{error}")


def _row(location: Path, outcome: _Outcome, job: _Job | None) -> BatchRow:
    if isinstance(outcome, Exception):
        code = 2 if isinstance(outcome, InputError) else 1
        untrusted = isinstance(outcome, Untrusted)
        return BatchRow(location, code, None, str(_portable(outcome)), needs_trust=untrusted)
    out = job.out if job else None
    if outcome.status == "ok":
        return BatchRow(location, 0, outcome, out=out)
    return BatchRow(location, 1, outcome, outcome.failure, out)
