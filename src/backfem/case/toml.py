"""Reads case.toml."""

import tomllib
from pathlib import Path
from typing import Any

from backfem.core.errors import InputError


def read_toml(path: Path) -> dict[str, Any]:
    """The document as plain data."""
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (ValueError, OSError) as error:
        raise InputError(str(error), file=path) from None
