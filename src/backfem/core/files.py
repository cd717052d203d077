"""Which files belong to a case folder, and which names stay inside a folder."""

import hashlib
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from backfem.core.errors import InputError, choose_from

RECORDS = ".backfem"
"""The hidden folder that marks a results folder."""

MOST_FILES = 20_000

DAMAGE = (
    OSError,
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    ArithmeticError,
    RecursionError,
)
"""What reading a file of backfem's own raises, if it is damaged or comes from someone else."""

_LEFT_OUT = {RECORDS, "__pycache__", ".git", ".hg", ".svn", ".ipynb_checkpoints"}
_MARKS_OF_OTHER_FOLDERS = (RECORDS, "pyvenv.cfg", "conda-meta")
# The last four are what file managers and Office leave in a folder that is merely looked at.
_LOGS = ("*.log", "nohup.out", "slurm-*.out", ".DS_Store", "Thumbs.db", "desktop.ini", "~$*")


def is_plain(name: Path) -> bool:
    """Whether a name is relative, and has no `..`."""
    return not (name.anchor or not name.parts or ".." in name.parts or "\0" in str(name))


def is_inner(folder: Path, name: Path) -> bool:
    """Whether a relative name stays inside the folder, with no `..` and through no link."""
    if not is_plain(name):
        return False
    return Path(os.path.realpath(folder / name)) == Path(os.path.realpath(folder)) / name


def case_contents(folder: Path) -> list[Path]:
    """The files and folders of a case by relative name, each folder before what it holds.

    Results, virtual environments and version control are left out. Links are read through.
    """
    names = []
    for name in _walk(folder, Path(), (folder.resolve(),)):
        names.append(name)
        if len(names) > MOST_FILES:
            cause = f"the case folder holds more than {MOST_FILES} files"
            raise InputError(cause, "Give the case a folder of its own.", file=folder)
    return names


def possible_inputs(folder: Path) -> list[Path]:
    """The files that a case's own code might read, by relative name: all but logs."""
    names = (name for name in case_contents(folder) if (folder / name).is_file())
    return [name for name in names if not is_log(name)]


def is_log(name: Path) -> bool:
    return any(name.match(pattern) for pattern in _LOGS)


def read_own(folder: Path, name: str, where: str) -> bytes:
    """The content of a file that must belong to the case folder."""
    if not is_plain(Path(name)):
        mend = "Move it there, or make a link to it there."
        raise InputError(f'"{name}" is not inside the case folder', mend, where=where)
    try:
        if (folder / name).is_file():
            return (folder / name).read_bytes()
    except OSError as error:
        cause = f'"{name}" cannot be read ({error.strerror})'
        raise InputError(cause, "Check its name and permissions.", where=where) from error
    mend = choose_from(name, (each.as_posix() for each in possible_inputs(folder)))
    raise InputError(f'there is no file "{name}" in the case folder', mend, where=where)


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def stamps(folder: Path, names: Iterable[Path]) -> dict[str, tuple[int, int]]:
    """The size and time of each file that is there. An edit changes one of them."""
    found = {}
    for name in names:
        with suppress(OSError):
            status = (folder / name).stat()
            found[name.as_posix()] = status.st_size, status.st_mtime_ns
    return found


def require_empty(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError("this is there already", "Give a new or empty folder.", file=folder)


def clear(path: Path) -> None:
    """Remove a file or folder of backfem's own. A link is removed, not followed."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _walk(folder: Path, part: Path, above: tuple[Path, ...]) -> Iterator[Path]:
    for path in sorted((folder / part).iterdir()):
        if path.name in _LEFT_OUT or not os.access(path, os.R_OK):
            continue
        if path.is_file():
            yield part / path.name
        elif path.is_dir() and not any(os.path.lexists(path / m) for m in _MARKS_OF_OTHER_FOLDERS):
            real = path.resolve()
            if not any(each.is_relative_to(real) for each in above):
                yield part / path.name
                yield from _walk(folder, part / path.name, (*above, real))
