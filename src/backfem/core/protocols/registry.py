"""Finds what installed packages offer through entry points, the built-in kinds like any other."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Generic, TypeVar

from backfem.core.errors import InputError, choose_from

Base = TypeVar("Base")


@dataclass(frozen=True)
class Installed:
    """One kind, and its description or the reason why it does not load."""

    kind: str
    summary: str
    loads: bool


@dataclass(frozen=True)
class Registry(Generic[Base]):
    """The subclasses of `base` in the entry-point group of a `role`: "law" has `backfem.laws`."""

    role: str
    base: type[Base]

    def names(self) -> list[str]:
        return list(_entry_points(self.role))

    def load(self, kind: str, where: str = "") -> type[Base]:
        """The class that an installed package registered under this kind."""
        points = _entry_points(self.role)
        if kind not in points:
            cause = f'no {self.role} "{kind}" is installed'
            raise InputError(cause, choose_from(kind, points), where=where)
        point, *rivals = points[kind]
        if rivals:
            cause = f'both {point.value} and {rivals[0].value} are registered as "{kind}"'
            raise InputError(cause, "Uninstall one of the two packages.", where=where)
        try:
            found = point.load()
        except (Exception, SystemExit) as error:
            cause = f"{point.value} failed to load ({type(error).__name__}: {error})"
            mend = "Reinstall the package that provides it."
            raise InputError(cause, mend, where=where) from error
        if not (isinstance(found, type) and issubclass(found, self.base)):
            cause = f"{point.value} is not a subclass of {self.base.__name__}"
            raise InputError(cause, "Tell the package's author.", where=where)
        return found

    def kind_of(self, own: type[Base]) -> str:
        """The kind that a class is registered as, or else its name."""
        for kind, points in _entry_points(self.role).items():
            for point in points:
                inside = f"{own.__module__}.".startswith(f"{point.module}.")
                if inside and point.attr == own.__qualname__:
                    return kind
        return own.__name__

    def installed(self) -> Iterator[Installed]:
        """Every kind. One that fails to load does not stop the rest."""
        for kind in self.names():
            try:
                summary = (self.load(kind).__doc__ or "").strip().partition("\n")[0]
            except InputError as error:
                yield Installed(kind, error.cause, loads=False)
            else:
                yield Installed(kind, summary, loads=True)


@cache
def _entry_points(role: str) -> dict[str, list[EntryPoint]]:
    found: dict[str, dict[str, EntryPoint]] = {}
    for point in entry_points(group=f"backfem.{role}s"):
        found.setdefault(point.name, {})[point.value] = point
    return {kind: list(points.values()) for kind, points in sorted(found.items())}
