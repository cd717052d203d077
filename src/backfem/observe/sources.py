"""The data files of a case: finding them, reading each once, and the units of their numbers."""

import math
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from backfem.core.diagnostics import Diagnostic, coded
from backfem.core.errors import InputError
from backfem.io.files import read_file, read_table
from backfem.io.paths import files_matching, is_pattern, locate
from backfem.io.records.channel import Recording
from backfem.io.records.station import read_station
from backfem.io.records.timed import TimedTable
from backfem.io.tables.headings import split_unit
from backfem.io.tables.table import Table
from backfem.io.text import quoted
from backfem.io.units import agreed_unit, convertible, is_force, is_raw, scale_to
from backfem.observe.schema import SourceTable

Source = TypeVar("Source", bound=SourceTable)


@dataclass
class Sources:
    """The files read so far, and what there is to say about them."""

    folder: Path
    warnings: list[str] = field(default_factory=list)
    timed: dict[tuple[int, float | None, str | int | None], TimedTable] = field(
        default_factory=dict
    )
    """Each table's times, once they have been worked out for a time step."""
    _read: dict[tuple[Path, str | int | None], Table | Recording] = field(default_factory=dict)
    _stations: dict[Path, Any] = field(default_factory=dict)
    _notes: dict[Path, list[str]] = field(default_factory=dict)

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(self._notes)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(
            f"{self._shown(path)}: {'; '.join(dict.fromkeys(said))}"
            for path, said in self._notes.items()
        )

    def each_file(self, source: Source, key: str) -> list[Source]:
        """The source once for each file that it lists, or that its patterns match."""
        listed = [source.file] if isinstance(source.file, str) else source.file or ()
        names = (
            name for each in listed for name in files_matching(self.folder, each, f"{key}.file")
        )
        paths = {locate(self.folder, name, f"{key}.file"): name for name in names}
        return [source.model_copy(update={"file": name}) for name in paths.values()]

    @contextmanager
    def opened(
        self, source: SourceTable, key: str, records: bool, names: Collection[str] = ()
    ) -> Iterator[Table | Recording]:
        """The file's content. Bad input met while using it is put down to that file and key.

        A table's rows may begin with any of `names`, even one that looks like a comment.
        """
        if isinstance(source.file, tuple):
            cause = "only readings by stage come in a list of files"
            raise InputError(cause, "Name one file.", where=f"{key}.file")
        path = locate(self.folder, source.file or "", f"{key}.file")
        with self.blamed(source, key):
            if (path, source.sheet) not in self._read:
                found = (
                    read_file(path, source.sheet)
                    if records
                    else read_table(path, source.sheet, names)
                )
                self._read[path, source.sheet] = found
                self._notes.setdefault(path, []).append(", ".join([found.format, *found.notes]))
                self.warn(self._shown(path), found.warnings)
            yield self._read[path, source.sheet]

    @contextmanager
    def blamed(self, source: SourceTable, key: str) -> Iterator[None]:
        """Put bad input down to this key, and to its file if it names just one."""
        name = source.file if isinstance(source.file, str) and not is_pattern(source.file) else ""
        path = locate(self.folder, name, f"{key}.file") if name else None
        try:
            yield
        except InputError as error:
            if error.file in (None, path):
                error.file = path
                error.where = f"{error.where} (for {key})" if error.where else f"for {key}"
            raise

    def inventory(self, name: str, key: str) -> Any:
        path = locate(self.folder, name, f"{key}.station")
        if path not in self._stations:
            self._stations[path] = read_station(path)
            self._notes[path] = ["StationXML"]
        return self._stations[path]

    def note(self, source: SourceTable, words: str) -> None:
        self._notes[locate(self.folder, str(self.each_file(source, "")[0].file), "")].append(words)

    def warn(self, subject: str, clauses: Iterable[str]) -> None:
        self.warnings += [
            each.but(message=f"{subject}: {each}.", about=subject)
            for each in coded(clauses, "input")
        ]

    def _shown(self, path: Path) -> str:
        return (
            path.relative_to(self.folder) if path.is_relative_to(self.folder) else path
        ).as_posix()


def unit_of(source: SourceTable, stated: str, model_unit: str) -> str:
    """The unit of the file's numbers once they are multiplied by `scale`."""
    rescaled = abs(source.scale) != 1
    if is_raw(stated):
        if not (rescaled and source.unit):
            mend = "Give `station` (StationXML), or `unit` and `scale` (units for each count)."
            raise InputError(f"the readings are in {stated}, and have no sensitivity", mend)
        return source.unit
    fits = convertible(stated, model_unit)
    if fits and source.unit and convertible(stated, source.unit):
        # `scale` may be what turns the file's tenths of a millimetre into `unit`.
        converted = math.isclose(abs(source.scale), scale_to(stated, source.unit))
        stated = "" if converted else stated
    # "(N)" beside an acceleration is north. And `scale` may turn a strut's kN into kN/m.
    if stated and not fits and (stated in tuple("NSH") or (rescaled and source.unit)):
        stated = ""
    unit = agreed_unit(stated, source.unit)
    if not unit and model_unit and not is_force(model_unit):
        mend = f'Add `unit`, such as "{model_unit}", or put it in brackets in the heading.'
        raise InputError("the unit of the readings is not given", mend)
    if model_unit:
        scale_to(unit or model_unit, model_unit)
    return unit or model_unit


def unit_doubts(source: SourceTable, heading: str, stated: str, model_unit: str) -> list[str]:
    """A force needs no unit, so one that is not known, as in "load (tons)", could pass unseen."""
    words = split_unit(heading)[1]
    if stated or source.unit or not (is_force(model_unit) and re.fullmatch(r"\D{1,12}", words)):
        return []
    doubt = f"{quoted(words)} in its heading is no known unit, so the readings are taken in the"
    return [Diagnostic("doubtful-unit", f"{doubt} model's units; say which with `unit`")]


def refuse_keys(source: SourceTable, keys: Iterable[str], key: str, reason: str) -> None:
    """Refuse a key that would have no effect."""
    for name in (name for name in keys if name in source.model_fields_set):
        raise InputError(reason, "Leave it out.", where=f"{key}.{name}")


def sensor_subject(name: str) -> str:
    """How a warning begins that is about one sensor."""
    return f'Sensor "{name}"'
