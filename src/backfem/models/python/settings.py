"""The `[model]` table of `kind = "python"`."""

import symtable
import warnings
from pathlib import Path

from pydantic import field_validator

from backfem.core.errors import InputError, choose_from
from backfem.core.files import read_own
from backfem.core.protocols.kinds import Setup
from backfem.core.protocols.model import ForwardModel
from backfem.core.settings import Name
from backfem.models.own import OwnModelSettings
from backfem.models.python.code import CaseCode, python_files
from backfem.models.python.model import PythonModel

_KEY = "model.function"


class PythonSettings(OwnModelSettings):
    """Your own Python function or class, in the case folder."""

    function: Name

    @field_validator("function")
    @classmethod
    def _names_file_and_function(cls, function: str) -> str:
        file, _, name = function.rpartition(":")
        if not (file.endswith(".py") and file.isprintable() and name.isidentifier()):
            raise ValueError(f'{function!r} is not a file and a name. Write "model.py:predict".')
        return function

    @property
    def _file(self) -> str:
        return self.function.rpartition(":")[0]

    @property
    def _name(self) -> str:
        return self.function.rpartition(":")[2]

    def code(self) -> str:
        return f"the Python file {self._file}, and then `{self._name}` in it"

    def files(self, folder: Path) -> tuple[Path, ...]:
        names = dict.fromkeys([Path(self._file), *python_files(folder)])
        return tuple(folder / name for name in names)

    def check(self, setup: Setup) -> None:
        super().check(setup)
        source = read_own(setup.folder, self._file, _KEY)
        names = _top_level_names(source, setup.folder / self._file)
        if self._name not in names and b"import *" not in source:
            cause = f'{self._file} does not define "{self._name}"'
            raise InputError(cause, choose_from(self._name, names), where=_KEY)

    def build(self, setup: Setup) -> ForwardModel:
        code = CaseCode(setup.folder, Path(self._file))
        return PythonModel(code, self._name, self.values, setup, self.tuning())


def _top_level_names(source: bytes, path: Path) -> list[str]:
    """What a file defines, found without running it."""
    from importlib.util import decode_source

    try:
        with warnings.catch_warnings(action="ignore"):
            table = symtable.symtable(decode_source(source), str(path), "exec")
    except SyntaxError as error:
        where = f"line {error.lineno}" if error.lineno else ""
        cause = f"this is not valid Python ({error.msg})"
        raise InputError(cause, "Correct it.", file=path, where=where) from None
    except (ValueError, RecursionError, MemoryError) as error:
        cause = f"this cannot be read as Python ({error})"
        raise InputError(cause, "Save it as UTF-8 text.", file=path) from None
    return [each.get_name() for each in table.get_symbols() if each.is_local()]
