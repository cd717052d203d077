"""The `[model]` table of `kind = "command"`."""

import os
import shlex
import sys
from pathlib import Path
from typing import Annotated, ClassVar

from pydantic import Field, field_validator

from backfem.core.errors import InputError
from backfem.core.files import is_log, is_plain, read_own
from backfem.core.protocols.kinds import Setup
from backfem.core.protocols.model import ForwardModel
from backfem.core.settings import Count, Name, Settings
from backfem.models.command.model import STREAMS, CommandModel
from backfem.models.command.programs import find_program, require_startable
from backfem.models.command.templates import PYTHON, names_used
from backfem.models.own import OwnModelSettings


def _in_scratch(name: str) -> str:
    if not is_plain(Path(name)) or Path(name).parts != tuple(name.removeprefix("./").split("/")):
        raise ValueError(
            f'{name!r} is not a name inside the scratch folder. Write it like "out/result.csv".'
        )
    return name


class OutputPlace(Settings):
    """Where the program writes one sensor's values. A column is a name, or counts from 1."""

    output: Name
    output_column: Name | Count | None = None

    _output_stays_inside = field_validator("output")(_in_scratch)


class CommandSettings(OwnModelSettings):
    """An outside program, driven through its input and output files."""

    place: ClassVar[type[Settings]] = OutputPlace

    run: tuple[str, ...]
    templates: dict[Name, Name] = Field(default_factory=dict)
    timeout: Annotated[float, Field(strict=True, gt=0, le=1e6)] | None = None

    @field_validator("run", mode="before")
    @classmethod
    def _is_a_list(cls, run: object) -> object:
        if isinstance(run, str) or not run:
            raise ValueError(
                'No shell is used, so this is a list of words. Write ["solver", "input.txt"].'
            )
        return run

    @field_validator("run")
    @classmethod
    def _holds_no_null(cls, run: tuple[str, ...]) -> tuple[str, ...]:
        if any("\0" in word for word in run):
            raise ValueError("A word holds a null character. Remove it.")
        return run

    @field_validator("templates")
    @classmethod
    def _targets_stay_inside(cls, templates: dict[str, str]) -> dict[str, str]:
        for target in templates:
            if Path(_in_scratch(target)) in STREAMS:
                raise ValueError(f'"{target}" receives what the program prints. Use another name.')
        return templates

    def code(self) -> str:
        line = " ".join(word if word == PYTHON else shlex.quote(word) for word in self.run)
        # Escaped, so that no control character can hide part of the command on a terminal.
        command = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)
        return f"the command `{command}`, in a scratch copy of the case folder"

    def files(self, folder: Path) -> tuple[Path, ...]:
        names = [Path(name) for name in (*self.templates.values(), *self.run)]
        paths = (folder / name for name in names if is_plain(name))
        return tuple(dict.fromkeys(path for path in paths if os.path.isfile(path)))  # noqa: PTH113

    def program(self, folder: Path) -> Path | None:
        """The file that the first word names: in the case folder, or else on the PATH."""
        word = self.run[0]
        if word == PYTHON:
            return Path(sys.executable)
        return find_program(word, folder)

    def outside_files(self) -> list[Path]:
        """The files that the program's arguments name by their full path."""
        paths = (Path(word) for word in self.run[1:])
        return [p for p in paths if p.is_absolute() and os.path.isfile(p) and not is_log(p)]  # noqa: PTH113

    def check(self, setup: Setup) -> None:
        if (program := self.program(setup.folder)) is None:
            cause = f"there is no program {self.run[0]!r} in the case folder or on the PATH"
            mend = (
                "Give its full path, or make it executable. Each word is an item of its own, "
                f'and a Python script runs as ["{PYTHON}", "script.py"].'
            )
            raise InputError(cause, mend, where="model.run")
        require_startable(setup.folder / program, self.run[1:])
        super().check(setup)
        self._check_unknowns(setup)
        self._check_names(setup)

    def build(self, setup: Setup) -> ForwardModel:
        program = self.program(setup.folder)
        assert program is not None
        # A program on the PATH is looked up again on each machine.
        first = self.run[0] if program.is_absolute() else f".{os.sep}{program}"
        texts = {Path(target): text for target, (_, text) in self._texts(setup.folder).items()}
        command = (first, *self.run[1:])
        model = CommandModel(command, texts, self.values, setup, self.timeout, self.outside_files())
        vars(model).update(self.tuning())
        return model

    def _texts(self, folder: Path) -> dict[str, tuple[Path, bytes]]:
        return {
            target: (folder / name, read_own(folder, name, f'model.templates."{target}"'))
            for target, name in self.templates.items()
        }

    def _check_unknowns(self, setup: Setup) -> None:
        used = set()
        for path, text in self._texts(setup.folder).values():
            used |= names_used(text, self.values, file=path)
        for word in self.run:
            used |= names_used(word.replace(PYTHON, "").encode(), self.values)
        for name in setup.unknowns:
            if name not in used:
                cause = f'"{name}" can have no effect, since no template holds {{{{{name}}}}}'
                mend = "Put it in a template or in `run`, or take it out of [parameters]."
                raise InputError(cause, mend, where=f'parameters."{name}"')

    def _check_names(self, setup: Setup) -> None:
        targets = {Path(target) for target in self.templates}
        for target in sorted(targets):
            folders = target.parents[:-1]
            if (setup.folder / target).is_dir() or any(
                folder in targets or (setup.folder / folder).is_file() for folder in folders
            ):
                cause = (
                    f'"{target}" cannot be written, since a file and a folder would share a name'
                )
                raise InputError(cause, "Rename one of them.", where="model.templates")
        for sensor in setup.sensors:
            if Path(sensor.place.output) in targets:
                cause = f'"{sensor.place.output}" is written from a template, not by the program'
                where = f'observations["{sensor.name}"].output'
                raise InputError(cause, "Name the table that the program writes.", where=where)
