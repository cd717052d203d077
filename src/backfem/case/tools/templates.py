"""The shipped cases, as starting points for a user's own."""

import shutil
import tomllib
from pathlib import Path

from backfem.core.errors import InputError, choose_from, writing
from backfem.core.files import require_empty

_PACKAGE = Path(__file__).resolve().parents[2]


def templates() -> dict[str, str]:
    """Each shipped case's name and title."""
    return {
        path.parent.name: tomllib.loads(path.read_text(encoding="utf-8")).get("title", "")
        for path in sorted(_root().glob("*/case.toml"))
    }


def copy_template(name: str, folder: Path) -> None:
    """Copy a shipped case into a new or empty folder."""
    known = templates()
    if name not in known:
        raise InputError(f'there is no template named "{name}"', choose_from(name, known))
    require_empty(folder)
    with writing(folder):
        skipped = shutil.ignore_patterns("results", "__pycache__")
        shutil.copytree(
            _root() / name,
            folder,
            ignore=skipped,
            copy_function=shutil.copyfile,
            dirs_exist_ok=True,
        )


def _root() -> Path:
    """A wheel holds the cases inside the package, and a checkout beside `src`."""
    return _PACKAGE / "cases" if (_PACKAGE / "cases").is_dir() else _PACKAGE.parents[1] / "cases"
