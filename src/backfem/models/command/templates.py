"""Fills `{{name}}` in a program's input. Templates are bytes, so their encoding is kept."""

import re
from collections.abc import Collection
from pathlib import Path

from backfem.core.errors import InputError, choose_from
from backfem.core.types import Values

PYTHON = "{{python}}"
"""In `run`, the Python that runs backfem."""

_SLOT = re.compile(rb"\{\{[ \t]*+([^{}\r\n]{1,600}?)[ \t]*\}\}")
# Tcl and C nest braces for other reasons, so only a lone word is taken for a misspelt name.
_WORD = re.compile(r"[^\W\d][\w.-]*")


def filled(text: bytes, values: Values) -> bytes:
    """The text with each value in the shortest form that reads back to the same number."""

    def number(slot: re.Match[bytes]) -> bytes:
        name = slot[1].decode(errors="replace")
        return repr(float(values[name])).encode() if name in values else slot[0]

    return _SLOT.sub(number, text)


def names_used(text: bytes, known: Collection[str], file: Path | None = None) -> set[str]:
    """The values that a template, or without `file` a word of `run`, asks for."""
    if text.startswith((b"\xff\xfe", b"\xfe\xff")):
        raise InputError("a template cannot be UTF-16", "Save it as UTF-8.", file=file)
    used = set()
    for slot in _SLOT.finditer(text):
        name = slot[1].decode(errors="replace")
        if name in known:
            used.add(name)
        elif _WORD.fullmatch(name):
            line = text.count(b"\n", 0, slot.start()) + 1
            raise InputError(
                f'[model.values] has no "{name}"',
                choose_from(name, known),
                file=file,
                where=f"line {line}" if file else "model.run",
            )
    return used
