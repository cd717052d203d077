"""The errors that backfem raises on purpose."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path


class BackfemError(Exception):
    """An error whose message is meant for the user, without a traceback."""


class InputError(BackfemError):
    """Bad input: where it is (file, then key or line), the cause, and the mend."""

    def __init__(
        self, cause: str, mend: str = "", *, file: Path | str | None = None, where: str = ""
    ) -> None:
        super().__init__(cause)
        self.cause = cause
        self.mend = mend
        self.file = file
        self.where = where

    def __str__(self) -> str:
        place = [str(part) for part in (self.file, self.where) if part]
        return ": ".join([*place, f"{self.cause.rstrip('.')}. {self.mend}".strip()])


class AnalysisError(BackfemError):
    """The input was sound, but the analysis could not be completed."""


class ModelFailure(AnalysisError):
    """A forward run has no answer at these values. Estimators respond with a shorter step."""


class OutOfRuns(ModelFailure):
    """A run was not made, as the budget is spent. An estimator then returns its best so far."""

    def __init__(self, message: str = "the budget of forward runs, `max_runs`, is spent") -> None:
        super().__init__(message)


class Collapse(ModelFailure):
    """A stage cannot stand. `step` is its position, so the stages before it still can."""

    def __init__(self, message: str, stage: str = "", step: int = 0) -> None:
        super().__init__(message)
        self.stage = stage
        self.step = step


@contextmanager
def blaming(file: Path | None = None, where: str = "") -> Iterator[None]:
    """Put this file's name, and this key or line, on any bad input that names no other."""
    try:
        yield
    except InputError as error:
        error.file, error.where = error.file or file, error.where or where
        raise


@contextmanager
def within(where: str, joint: str = ".") -> Iterator[None]:
    """Put the table that holds it before the key of any bad input."""
    try:
        yield
    except InputError as error:
        error.where = joint.join(filter(None, [where, error.where]))
        raise


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """A place of the user's choice that cannot be written is bad input."""
    try:
        yield
    except OSError as error:
        raise InputError(f"it cannot be written ({error})", "Choose another.", file=path) from error


def choose_from(word: str, known: Iterable[str]) -> str:
    """The mend for an unknown name: the nearest known one, and the others if they are few."""
    names = list(known)
    if not names:
        return "There are none to choose from."
    folded = {name.casefold(): name for name in names}
    nearest = get_close_matches(word.casefold(), folded, n=1)
    choices = ", ".join(f'"{name}"' for name in names[:30]) + (", ..." if len(names) > 30 else "")
    guess = f'Did you mean "{folded[nearest[0]]}"?' if nearest else ""
    return guess if guess and len(names) > 12 else f"{guess} Choose from {choices}.".lstrip()


def listed(names: Iterable[str], most: int | None = None) -> str:
    """Names in quotes, as in a sentence. Those beyond the first `most` are only counted."""
    *rest, last = (f'"{name}"' for name in names)
    if most is not None and len(rest) > most:
        rest, last = rest[:most], f"{len(rest) + 1 - most} more"
    return f"{', '.join(rest)} and {last}" if rest else last
