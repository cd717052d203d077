"""What `backfem list` and `backfem inspect` show."""

import json
import sys
from collections.abc import Mapping
from typing import Any

from backfem.cli import screen
from backfem.core.result import Table
from backfem.report.terminal import table_view


def show_installed() -> None:
    from backfem.case.schema.registry import REGISTRIES
    from backfem.case.tools.templates import templates

    tables = {
        f"{role.capitalize()}s": tuple(
            (each.kind, each.summary if each.loads else f"FAILS TO LOAD: {each.summary}")
            for each in registry.installed()
        )
        for role, registry in REGISTRIES.items()
    }
    tables["Templates"] = tuple(templates().items())
    for title, rows in tables.items():
        screen.show(table_view(Table("", title, ("name", "what it is"), rows), len(rows)))


def show_file(description: Mapping[str, Any], as_json: bool) -> None:
    if as_json:
        sys.stdout.write(json.dumps(description, indent=1, allow_nan=False) + "\n")
        return
    header = ("name", "samples", "dt", "unit", "peak")
    rows = tuple(tuple(each.get(key) for key in header) for each in description["channels"])
    screen.show(table_view(Table("", f"Format: {description['format']}", header, rows), len(rows)))
    screen.say(*description["notes"], *(f"Warning: {each}" for each in description["warnings"]))
