"""Finds the files that a case names, as Windows would on any system."""

import os
import re
import unicodedata
from fnmatch import fnmatchcase
from pathlib import Path

from backfem.core.errors import InputError, choose_from


def locate(root: Path, name: str, where: str) -> Path:
    """The file, with either slash, and in any letter case."""
    name, path = name.replace("\\", "/"), root
    for part in Path(name).parts:
        if not os.path.exists(path / part):  # noqa: PTH110 (Path.exists raises on odd names)
            beside = _names_in(path)
            same = [each for each in beside if _caseless(each) == _caseless(part)]
            if len(same) != 1:
                mend = "Paths start at the case's folder. " + choose_from(part, beside)
                if re.match("[A-Za-z]:/", name):
                    mend = "Copy it into the case's folder, and give the path from there."
                raise InputError(f'there is no file "{name}"', mend, where=where)
            part = same[0]
        path = path / part
    return path


def files_matching(root: Path, pattern: str, where: str) -> list[str]:
    """The files that * and ? match in any letter case, without those that Excel locks by."""
    if not is_pattern(pattern):
        return [pattern]
    found = [Path()]
    for part in Path(pattern.replace("\\", "/")).parts:
        form = _caseless(part).replace("[", "[[]")
        found = [
            folder / name
            for folder in found
            for name in ([part] if part == ".." or Path(part).anchor else _names_in(root / folder))
            if fnmatchcase(_caseless(name), form) and not name.startswith("~$")
        ]
    if names := [each.as_posix() for each in found if (root / each).is_file()]:
        return names
    raise InputError(
        f'no file matches "{pattern}"', "Paths start at the case's folder.", where=where
    )


def is_pattern(name: str) -> bool:
    return "*" in name or "?" in name


def _caseless(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _names_in(folder: Path) -> list[str]:
    try:
        return sorted(each.name for each in folder.iterdir() if not each.name.startswith("."))
    except (OSError, ValueError):
        return []
