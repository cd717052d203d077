"""What it takes to repeat a run."""

import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

from backfem.case.checkpoint import input_hashes
from backfem.case.load import Case
from backfem.case.registry import DEFAULT_ESTIMATOR
from backfem.core.errors import blaming
from backfem.core.files import sha256
from backfem.core.parameters import Parameters


def provenance(case: Case, command: str) -> dict[str, Any]:
    """The version, the case file with the estimator's defaults filled in, and input hashes."""
    file = case.file
    estimator = {"kind": file.table.estimator.get("kind", DEFAULT_ESTIMATOR)}
    estimator |= file.estimator.model_dump(mode="json", exclude_none=True)
    # Dates become text on the way through JSON.
    settings = json.loads(json.dumps({**file.document, "estimator": estimator}, default=str))
    hashes = input_hashes(case)
    hashes |= {path.name: sha256(path) for path in _earlier_results(case)}
    return {
        "version": version("backfem"),
        "command": command,
        "settings": settings,
        "input_hashes": hashes,
        "priors": priors(file.parameters),
    }


def files_read(case: Case) -> list[Path]:
    return [*case.readings.files, *_earlier_results(case)]


def _earlier_results(case: Case) -> tuple[Path, ...]:
    if case.file.table.exceedance is None:
        return ()
    from backfem.case.risk import risk_files

    with blaming(case.file.path):
        return risk_files(case)


def priors(parameters: Parameters) -> dict[str, Any]:
    """What a later case needs to draw from a result's estimates."""
    return {
        each.name: {"logarithmic": each.logarithmic, "bounds": each.bounds} for each in parameters
    }
