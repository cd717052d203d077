"""`backfem.Case`: a case as a value, which can be changed, checked and saved.

A case is always run from a folder: its own, or a temporary one that `save` fills. So the command
line gives the same result on the saved folder.
"""

import glob
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from pathlib import Path
from typing import Any, Self

import tomli_w

from backfem.api.changes import change
from backfem.api.data import as_file, is_data, plain
from backfem.case.load import read_document
from backfem.case.schema import registry
from backfem.case.tools.check import check_case
from backfem.core.errors import InputError
from backfem.core.files import case_contents, is_plain, require_empty
from backfem.core.protocols.kinds import ModelSettings
from backfem.report.csv_text import file_stems

_PATH_KEYS = ("file", "station", "mesh", "folder", "parameters_from", "correlation", "result")


class Case:
    """From a case folder or its case.toml, or from a dict with the same tables.

    In a dict, a `file` may be an array, a dict of columns, a DataFrame, or an ObsPy trace or
    stream. Names of files start at `folder`, which is the working folder by default.
    """

    def __init__(
        self,
        source: "os.PathLike[str] | str | Mapping[str, Any]",
        folder: os.PathLike[str] | str | None = None,
    ) -> None:
        self._path: Path | None = None
        if isinstance(source, Mapping):
            self._document: dict[str, Any] = {"format": 1} | plain(source)
            self._folder, self._owns_folder = Path(folder or "").absolute(), False
        elif folder is not None:
            raise InputError("a case folder has its own files", "Leave it out.", where="folder")
        else:
            path, self._document = read_document(source)
            self._path = path.absolute()
            self._folder, self._owns_folder = self._path.parent, True

    def to_dict(self) -> dict[str, Any]:
        """A copy of its tables, as case.toml has them."""
        return plain(self._document)

    def changed(self, changes: Mapping[str, Any] | None = None, /, **tables: Any) -> Self:
        """A new case with other values, such as `{"clay.E": 3e4, "observations.wall.std": 0.2}`.

        A key is a path through the tables, or the name that a number of `[model]` has as an
        unknown. Items of a list go by their names. None removes a key or an item.
        """
        new = copy(self)
        new._document, new._path = self.to_dict(), None
        for path, value in {**(changes or {}), **tables}.items():
            given = None if value is None else plain(value, path.rpartition(".")[2])
            change(new._document, path, given)
        return new

    def check(self) -> str:
        """What `backfem check` says. Raises `InputError` if the case is bad."""
        with self.located() as path:
            lines, warnings = check_case(path)
        return "\n".join([*lines, *(f"Warning: {each}" for each in warnings)])

    def save(self, folder: os.PathLike[str] | str) -> Path:
        """Write case.toml and every file that it needs into a new or empty folder."""
        target = Path(folder)
        require_empty(target)
        for name, content in self._files().items():
            try:
                (target / name).parent.mkdir(parents=True, exist_ok=True)
                if isinstance(content, Path):
                    shutil.copyfile(content, target / name)
                    (target / name).chmod(0o755 if content.stat().st_mode & 0o100 else 0o644)
                else:
                    (target / name).write_bytes(content)
            except OSError as error:
                cause = f"it cannot be written ({error.strerror})"
                raise InputError(cause, "Choose another folder.", file=target / name) from error
        return target

    @contextmanager
    def located(self) -> Iterator[Path]:
        """The path of a case.toml that holds this case, for as long as the context lasts."""
        if self._path and self._path.is_file() and read_document(self._path)[1] == self._document:
            yield self._path
            return
        with tempfile.TemporaryDirectory(prefix="backfem-", ignore_cleanup_errors=True) as scratch:
            folder = Path(scratch, self._folder.name if self._owns_folder else "case")
            try:
                yield self.save(folder) / "case.toml"
            except InputError as error:
                if error.file and Path(error.file).is_relative_to(folder):
                    name = Path(error.file).relative_to(folder)
                    error.file = None if name == Path("case.toml") else name
                raise

    def __repr__(self) -> str:
        tables = self._document
        sensors = [str(each.get("name")) for each in tables.get("observations", ())]
        return (
            f"<Case {tables.get('title', '')!r}: {tables.get('model', {}).get('kind')} model, "
            f"unknowns {list(tables.get('parameters', ()))}, sensors {sensors}>"
        )

    def _files(self) -> dict[Path, Path | bytes]:
        document = self.to_dict()
        if not isinstance(document.get("model"), dict):
            raise InputError("this table is missing", "Add it, with its `kind`.", where="model")
        model = registry.model_settings(document["model"])
        files = _Files(self._folder)
        if self._owns_folder or model.code():
            files.add(self._folder, Path())
        files.gather(document, "", model.code() is None)
        for table, shared, name in _sources(document):
            given = table["file"]
            several = isinstance(given, list) and not is_data(given)
            try:
                names = [
                    files.written(e, table, shared, name, model)
                    for e in (given if several else [given])
                ]
            except InputError as error:
                error.where = f'the `file` of "{name}"'
                raise
            table["file"] = names if several else names[0]
        return files.found | {Path("case.toml"): tomli_w.dumps(document).encode()}


def _sources(document: dict[str, Any]) -> Iterator[tuple[dict[str, Any], dict[str, Any], str]]:
    """Each table that has a `file`, the one that it is laid over, and a name for that file."""
    own = {str(e.get("name")): e for e in _tables(document.get("observations"))}
    source = next(iter(_tables([document.get("input")])), {})
    found: list[tuple[dict[str, Any], dict[str, Any], str]]
    found = [(source, {}, "input"), *((each, {}, name) for name, each in own.items())]
    for number, event in enumerate(_tables(document.get("events")), start=1):
        label = event.get("name", f"event {number}")
        found += [(each, source, f"{label} input") for each in _tables([event.get("input")])]
        for readings in _tables([event.get("readings")]):
            found += [
                (e, own.get(n, {}), f"{label} {n}") for n, e in readings.items() if _tables([e])
            ]
    return (each for each in found if "file" in each[0])


def _tables(items: Any) -> list[dict[str, Any]]:
    """What is not a table is left for the case's own checks to name."""
    return [each for each in items if isinstance(each, dict)] if isinstance(items, list) else []


class _Files:
    """What a saved case holds, by relative name: a file to copy, or the content of a new one."""

    def __init__(self, base: Path) -> None:
        self.found: dict[Path, Path | bytes] = {}
        self._base = base
        self._outside: dict[Path, Path] = {}

    def add(self, source: Path, name: Path) -> None:
        if source.is_dir():
            inner = (each for each in case_contents(source) if (source / each).is_file())
            self.found |= {name / each: source / each for each in inner}
            return
        # A mesh may keep its arrays beside it, and a record its other components.
        for each in source.parent.glob(f"{glob.escape(source.stem)}.*"):
            if each.is_file() and each.suffix not in (".ipynb", ".py"):
                self.found[name.with_name(each.name)] = each
        self.found[name] = source

    def gather(self, item: Any, key: str, in_model: bool) -> Any:
        """Add the files that these tables name. A name that leads out of the folder is replaced."""
        if key == "file" and is_data(item):
            return item
        if isinstance(item, dict):
            for name, each in item.items():
                item[name] = self.gather(each, name, in_model and key in ("", "model"))
        elif isinstance(item, list):
            item[:] = [self.gather(each, key, False) for each in item]
        elif isinstance(item, str) and item and (key in _PATH_KEYS or (in_model and "." in item)):
            return self._named(item)
        return item

    def _named(self, text: str) -> str:
        name, is_pattern = Path(text.replace("\\", "/")), "*" in text or "?" in text
        pattern = str(name).replace("[", "[[]")
        matches = glob.glob(pattern, root_dir=self._base) if is_pattern else [name]  # noqa: PTH207
        matches = [Path(each) for each in matches if os.path.exists(self._base / each)]  # noqa: PTH110
        if is_plain(name) or not matches:
            for each in matches:
                self.add(self._base / each, each)
            return text
        root = Path(os.path.commonpath([name.parent, *(each.parent for each in matches)]))
        home = self._outside.setdefault(root, Path(f"outside-{len(self._outside) + 1}"))
        for each in matches:
            self.add(self._base / each, home / each.relative_to(root))
        return (home / name.relative_to(root)).as_posix()

    def written(
        self,
        given: Any,
        table: dict[str, Any],
        shared: dict[str, Any],
        name: str,
        model: ModelSettings,
    ) -> str:
        if isinstance(given, str):
            return given
        merged = shared | table
        ending, content = as_file(given, merged, model)
        if "at" not in merged:
            table.pop("at", None)
        stem = file_stems([name], (each.stem for each in self.found))[name]
        self.found[Path(stem + ending)] = content
        return stem + ending
