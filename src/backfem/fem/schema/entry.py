"""An item of one of the lists in `[model]`."""

from typing import ClassVar

from backfem.core.settings import Name, Settings


class Entry(Settings):
    """It stands in the list `table`, under its `name`."""

    table: ClassVar[str]

    name: Name

    def key(self, key: str = "") -> str:
        """How messages refer to it, or to one of its keys."""
        return f'model.{self.table}["{self.name}"].{key}'.rstrip(".")
