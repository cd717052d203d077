"""What a reader of a file format is, and how it leans on a library."""

import re
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar

from backfem.core.errors import InputError
from backfem.core.protocols.registry import Registry

if TYPE_CHECKING:
    from backfem.io.records.channel import Recording
    from backfem.io.tables.table import Table


class Reader(ABC):
    """One file format, which is told by its content."""

    @abstractmethod
    def read(self, content: bytes) -> "Mapping[str, Any] | Table | Recording | None":
        """The columns by heading, such as "time (s)", or None for a file of another format."""


class TextFormat(Reader):
    """A built-in format of text, in any encoding, whose first lines match `sign`."""

    sign: ClassVar[str]

    def read(self, content: bytes) -> None:
        """Nothing: a file is decoded once, and then offered to `read_text`."""

    def read_text(self, text: str) -> "Table | Recording | None":
        if not re.search(self.sign, text[:6000].lstrip("\n"), re.IGNORECASE):
            return None
        try:
            return self.parse(text.lstrip("\n").split("\n"))
        except (ValueError, LookupError, ArithmeticError) as error:
            cause = "its header is cut short, or holds an impossible value"
            raise InputError(cause, "Download or export it again.") from error

    @abstractmethod
    def parse(self, lines: list[str]) -> "Table | Recording":
        """The content of a file that has the sign."""


READERS: Registry[Reader] = Registry("reader", Reader)  # type: ignore[type-abstract]


@contextmanager
def through(module: str, refusal: Callable[[BaseException], InputError]) -> Iterator[Any]:
    """A library, whatever it raises being a `refusal` of the file, unless it fails to import."""
    library = None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            library = import_module(module)
            yield library
    except (InputError, KeyboardInterrupt):
        raise
    except MemoryError as error:
        mend = "Either it is too large for this machine, or a count in it is damaged."
        raise InputError("reading it takes more memory than there is", mend) from error
    except BaseException as error:  # Bare Exceptions, exits and Rust's panics are all seen.
        if library is not None and not isinstance(error, ImportError):
            raise refusal(error) from error
        package = module.partition(".")[0]
        cause = f"{package}, which reads it, fails to import ({type(error).__name__}: {error})"
        mend = f"The file is not at fault: run `pip install --upgrade {package}`."
        raise InputError(cause, mend) from error


def through_obspy(module: str, what: str) -> AbstractContextManager[Any]:
    cause = f"it is damaged or truncated, and cannot be read as {what}"
    return through(f"obspy.{module}", lambda _: InputError(cause, "Download it again."))
