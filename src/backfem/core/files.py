"""Which files belong to a case folder, and which names stay inside a folder."""

import hashlib
import os
from collections.abc import Iterator
from pathlib import Path

from backfem.core.errors import InputError

RECORDS = ".backfem"
"""The hidden folder that marks a results folder."""

MOST_FILES = 20_000

_LEFT_OUT = {RECORDS, "__pycache__", ".git", ".hg", ".svn", ".ipynb_checkpoints"}
_MARKS_OF_OTHER_FOLDERS = (RECORDS, "pyvenv.cfg", "conda-meta")


def is_inner(folder: Path, name: Path) -> bool:
    """Whether a relative name stays inside the folder, with no `..` and through no link."""
    if name.anchor or not name.parts or ".." in name.parts or "\0" in str(name):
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


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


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
