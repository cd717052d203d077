"""Where compiled code is kept between runs.

numba renews a function only when its own file changes, and so would serve old code for any part
that it calls in another. The folder here is named after all the package's source instead.
"""

import hashlib
import os
import shutil
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[1]


@cache
def source_digest(package: Path) -> str:
    walk = sorted((root, sorted(names)) for root, _, names in os.walk(package))
    paths = (Path(root, name) for root, names in walk for name in names if name.endswith(".py"))
    return _short(*(path.read_bytes() for path in paths))


@cache
def cache_folder(preferred: str = "", package: Path = PACKAGE) -> Path | None:
    """Under `preferred`, in the package, or in the user's cache. None if none can be written."""
    users = os.environ.get("LOCALAPPDATA") or os.environ.get("XDG_CACHE_HOME")
    own = f"backfem-{_short(os.fsencode(package))}"
    homes = [Path(preferred, own)] if preferred else []
    homes += [package / "__pycache__" / "compiled"]
    with suppress(RuntimeError):  # There may be no home.
        homes += [Path(users or Path.home() / ".cache", own)]
    version = source_digest(package)
    for home in homes:
        with suppress(OSError):
            (home / version).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=home / version).close()
            for stale in (each for each in home.iterdir() if each.name != version):
                shutil.rmtree(stale, ignore_errors=True)
            return home / version
    return None


def _short(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:12]
