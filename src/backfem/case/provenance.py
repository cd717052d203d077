"""What it takes to repeat a run."""

import hashlib
import inspect
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from backfem.case.load import Case
from backfem.case.loading.earlier import result_file
from backfem.case.schema import registry
from backfem.case.schema.registry import DEFAULT_ESTIMATOR
from backfem.core.code_cache import PACKAGE, source_digest
from backfem.core.data.parameters import Parameters
from backfem.core.files import possible_inputs, sha256
from backfem.core.settings import inner_prefix, unit_of
from backfem.execution.checkpoint import Fingerprint
from backfem.execution.guard import is_built_in

_VERSION, _CODE = "the version of backfem", "the model's code"
_AFTER_THE_MODEL = (
    "title",
    "estimator",
    "prior",
    "posterior",
    "alerts",
    "what_if",
    "safety",
    "report",
)
_PRIOR = ("factor", "std", "bounds", "uniform", "drift")


def provenance(case: Case, command: str) -> dict[str, Any]:
    """The version, the case file with any estimator's defaults filled in, and input hashes."""
    file = case.file
    document = dict(file.document)
    if file.parameters:
        kind = {"kind": file.table.estimator.get("kind", DEFAULT_ESTIMATOR)}
        document["estimator"] = kind | file.estimator.model_dump(mode="json", exclude_none=True)
    # Dates become text on the way through JSON.
    settings = json.loads(json.dumps(document, default=str))
    return {
        "version": version("backfem"),
        "command": command,
        "settings": settings,
        "inputs": model_inputs(registry.model_settings(file.table.model)),
        "input_hashes": input_hashes(case),
        "priors": priors(file.parameters),
    }


def model_inputs(model: BaseModel) -> dict[str, dict[str, Any]]:
    """`[model]` as it was used: its own keys under "model", and then each list, such as the layers.

    Within those, each item has its keys with `value`, `unit`, and whether that is a `default`.
    """
    lists = {key: item for key, item in model if _is_a_list(item)}
    found = {"model": {"": dict(_keys(model, "", skipped=tuple(lists)))}}
    for key, items in lists.items():
        names = (str(getattr(each, "name", number)) for number, each in enumerate(items, start=1))
        found[key] = {n: dict(_keys(e, "", ("name",))) for n, e in zip(names, items, strict=True)}
    return found


def _is_a_list(item: Any) -> bool:
    return isinstance(item, list | tuple) and bool(item) and isinstance(item[0], BaseModel)


def _keys(
    table: BaseModel, prefix: str, skipped: tuple[str, ...] = ()
) -> Iterator[tuple[str, dict[str, Any]]]:
    for key, item in table:
        if isinstance(item, BaseModel):
            yield from _keys(item, inner_prefix(table, key, prefix))
        elif key not in skipped and (value := _plain(item)) not in (None, [], {}):
            default = key not in table.model_fields_set
            yield prefix + key, {"value": value, "unit": unit_of(table, key), "default": default}


def _plain(item: Any) -> Any:
    return to_jsonable_python(item, exclude_none=True, fallback=str, inf_nan_mode="strings")


def input_files(case: Case) -> list[Path]:
    """The case file, its data, its model's files, and any earlier result that it draws on."""
    files = [case.file.path, *case.readings.files, *case.file.model.files(case.file.folder)]
    files += case.file.prior.files
    if (risk := case.file.table.exceedance) and risk.parameters_from is not None:
        files.append(result_file(case.file.folder, risk.parameters_from))
    return list(dict.fromkeys(files))


def input_hashes(case: Case) -> dict[str, str]:
    """SHA-256 of each input file, by its path from the case folder.

    A case's own code may read any file there, and any that its command names by a full path.
    """
    model, folder = case.file.model, case.file.folder
    files = {_name(path, folder): path for path in input_files(case)}
    if model.code():
        others = [*possible_inputs(folder), *getattr(model, "outside_files", tuple)()]
        files |= {name.as_posix(): folder / name for name in others}
    return {name: sha256(path) for name, path in files.items()}


def fingerprint(case: Case) -> Fingerprint:
    """Everything that a forward run's answer may depend on."""
    model, folder = case.file.model, case.file.folder
    marks = input_hashes(case)
    program = getattr(model, "program", lambda _: None)(folder)
    if program and program.is_absolute():
        status = program.stat()
        marks["the program"] = f"{program.resolve()} {status.st_size} {status.st_mtime_ns}"
    # A later release may read the same files in another way.
    places = [(each.name, each.at.tolist()) for each in case.setup.sensors]
    marks["where the sensors are"] = _digest(places)
    # A new file that a pattern matches may add a state or an event, and so renumber the others.
    marks["the list of data files"] = _digest([_name(each, folder) for each in case.readings.files])
    meanings = {_name(case.file.path, folder): _digest(_bearing_on_runs(case.file.document))}
    if is_built_in(model) and model.code():
        return Fingerprint(marks, meanings, immaterial=(_VERSION, _CODE))
    with suppress(TypeError, OSError):
        marks[_CODE] = _code_of(model)
    if is_built_in(model):
        marks[_VERSION] = version("backfem")
    return Fingerprint(marks, meanings, immaterial=() if is_built_in(model) else (_VERSION,))


def _bearing_on_runs(document: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """The case file without comments, layout, or what only chooses and judges the runs."""
    tables = {key: table for key, table in document.items() if key not in _AFTER_THE_MODEL}
    tables["model"] = {key: entry for key, entry in document["model"].items() if key != "cost"}
    tables["parameters"] = {
        name: {
            key: entry
            for key, entry in prior.items()
            if key not in _PRIOR or "correlation_length" in prior
        }
        for name, prior in document.get("parameters", {}).items()
    }
    return sorted(tables.items())


def _code_of(model: object) -> str:
    """Digests of a plug-in's package, or of all of backfem for a built-in model."""
    source = Path(inspect.getfile(type(model)))
    if is_built_in(model):
        return source_digest(PACKAGE)
    in_package = source.with_name("__init__.py").exists()
    code = sorted(source.parent.rglob("*.py")) if in_package else [source]
    return " ".join(sha256(path)[:16] for path in code)


def _digest(item: object) -> str:
    return hashlib.sha256(json.dumps(item, default=str).encode()).hexdigest()


def priors(parameters: Parameters) -> dict[str, Any]:
    """What a later case needs to draw from a result's estimates."""
    return {
        each.name: {"logarithmic": each.logarithmic, "bounds": each.bounds} for each in parameters
    }


def _name(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:
        # On another drive.
        return path.as_posix()
