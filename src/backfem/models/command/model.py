"""One forward run of an outside program: a scratch folder, its input, the run, its output."""

import os
import platform
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from backfem.core.errors import AnalysisError, ModelFailure
from backfem.core.files import case_contents, stamps
from backfem.core.protocols.kinds import Setup
from backfem.core.types import Prediction, Values
from backfem.execution.bundle import Bundle
from backfem.models.command.output import read_output, rounding
from backfem.models.command.process import STDERR, STDOUT, execute, last_output, lasting_folder
from backfem.models.command.programs import find_program
from backfem.models.command.templates import PYTHON, filled

STREAMS = (STDOUT, STDERR)

_KEPT_FIRST, _KEPT_LAST = 5, 15
"""How many failed runs keep their folders. A message names an early failure or a recent one."""
_MOST_SHOWN = 12


@contextmanager
def _using_scratch() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise AnalysisError(
            f"a scratch copy of the case cannot be made or read ({error}). Check that the "
            "temporary folder (TMPDIR) has room."
        ) from error


class CommandModel:
    """Runs a program in a fresh copy of the case folder, and tries a failed run once more."""

    cost = 1.0
    difference_step = 1e-3
    """Long enough for a solver's own tolerance, and for output of six digits."""

    def __init__(
        self,
        command: tuple[str, ...],
        templates: Mapping[Path, bytes],
        values: Values,
        setup: Setup,
        timeout: float | None = None,
        outside: Sequence[Path] = (),
    ) -> None:
        self._command, self._templates, self._values = command, templates, values
        self._sensors, self._timeout = setup.sensors, timeout
        self._outputs = list(dict.fromkeys(sensor.place.output for sensor in setup.sensors))
        left_out = {*map(Path, self._outputs), *templates, *STREAMS}
        names = [name for name in case_contents(setup.folder) if name not in left_out]
        with _using_scratch():
            self._bundle = Bundle.of(setup.folder, names)
            if self._bundle.on_disk:
                self._bundle = self._bundle.copied_to(lasting_folder(self))
        self._outside = stamps(Path(), outside)
        self._folders = {name.parent for name in left_out} - {Path()}
        self._failed = f"backfem-failed-{uuid.uuid4().hex[:8]}-"

    def predict(self, values: Values, steps: int | None = None) -> Prediction:
        complete = {name: values.get(name, own) for name, own in self._values.items()}
        with suppress(ModelFailure):
            return self._attempt(complete, last=False)
        return self._attempt(complete, last=True)

    def rounding(self, prediction: Prediction) -> Prediction:
        """The standard error that printing has added to each reading."""
        return {name: rounding(np.asarray(readings)) for name, readings in prediction.items()}

    def edited(self) -> list[str]:
        """The files that the program reads where they lie, and that have since changed."""
        now = stamps(Path(), map(Path, self._outside))
        return [name for name, stamp in self._outside.items() if now.get(name) != stamp]

    def tidy(self, messages: str) -> None:
        """Remove the folders of failed runs that the messages do not name."""
        for folder in self._kept():
            if folder.name not in messages:
                shutil.rmtree(folder, ignore_errors=True)

    @_using_scratch()
    def _attempt(self, values: Values, last: bool) -> Prediction:
        scratch = None
        try:
            scratch = Path(tempfile.mkdtemp(prefix="backfem-"))
            self._prepare(scratch, values)
            execute(self._words(scratch, values), scratch, self._timeout)
            tables = {name: read_output(scratch, name) for name in self._outputs}
            return {each.name: tables[each.place.output].readings(each) for each in self._sensors}
        except ModelFailure as failure:
            if not (last and scratch):
                raise
            raise ModelFailure(self._account(failure, values, scratch)) from None
        finally:
            if scratch:
                shutil.rmtree(scratch, ignore_errors=True)

    def _prepare(self, scratch: Path, values: Values) -> None:
        self._bundle.write(scratch)
        for folder in self._folders:
            (scratch / folder).mkdir(parents=True, exist_ok=True)
        for target, text in self._templates.items():
            (scratch / target).write_bytes(filled(text, values))
        # An old output must never pass for this run's, and the disk may ignore letter case.
        for name in self._outputs:
            if (scratch / name).is_file():
                (scratch / name).unlink()

    def _words(self, scratch: Path, values: Values) -> list[str]:
        words = [filled(word.encode(), values).decode() for word in self._command]
        if words[0].startswith(f".{os.sep}"):
            words[0] = str(scratch / words[0])
        elif words[0] != PYTHON:
            # Left to itself, Windows would look only for an .exe.
            words[0] = str(find_program(words[0]) or words[0])
        return [word.replace(PYTHON, sys.executable) for word in words]

    def _account(self, failure: ModelFailure, values: Values, scratch: Path) -> str:
        """What went wrong and where to look. The scratch folder is kept."""
        printed = last_output(scratch)
        kept = scratch.with_name(self._failed + scratch.name.removeprefix("backfem-"))
        try:
            scratch.rename(kept)
            for folder in self._kept()[_KEPT_FIRST:-_KEPT_LAST]:
                shutil.rmtree(folder, ignore_errors=True)
        except OSError:
            # The program removed its own folder, or another worker is clearing up too.
            pass
        shown = [f"{name} = {value:.6g}" for name, value in values.items()]
        if len(shown) > _MOST_SHOWN:
            shown[_MOST_SHOWN:] = ["..."]
        return (
            f"{failure}. It failed twice, with {', '.join(shown)}.\n"
            + (f"Its last output:\n{printed}\n" if printed else "It printed nothing.\n")
            + f"Its folder is kept on {platform.node()}: {kept}"
        )

    def _kept(self) -> list[Path]:
        folders = Path(tempfile.gettempdir()).glob(f"{self._failed}*")
        return sorted(folders, key=lambda folder: folder.stat().st_mtime_ns)
