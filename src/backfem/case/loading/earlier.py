"""An earlier result.json, read for its posterior."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from backfem.core.data.parameters import Parameter
from backfem.core.errors import InputError
from backfem.core.types import Array

MOST_RESULT_BYTES = 200_000_000

_NORMAL_WIDTH = 2 * 1.959964
_WIDEST_LOG = 10.0


class _Part(BaseModel):
    """A part of result.json, of which only some keys matter here."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True, from_attributes=True)


class Estimated(_Part):
    estimate: float
    std: float = Field(ge=0)
    low: float | None = None
    high: float | None = None


class _Prior(_Part):
    logarithmic: bool = False
    bounds: tuple[float | None, float | None] = (None, None)


class _Provenance(_Part):
    priors: dict[str, _Prior] = {}
    settings: dict[str, Any] = {}
    input_hashes: dict[str, str] = {}


class _Verdict(_Part):
    level: str = ""


class _Evidence(_Part):
    log: float
    readings: str


class _Hindcast(_Part):
    relative_error: float | None = None
    inside_band: float | None = None


class _Estimator(_Part):
    variance_inflation: float = 1.0


class Earlier(_Part):
    status: str
    parameters: dict[str, Estimated]
    correlation: dict[str, dict[str, float]] = {}
    alternatives: list[Any] = []
    verdict: _Verdict | None = None
    evidence: _Evidence | None = None
    blind_score: list[_Hindcast] = []
    estimator: _Estimator = Field(default_factory=_Estimator)
    provenance: _Provenance = Field(default_factory=_Provenance)

    def correlations(self) -> Array:
        """Of the free coordinates, with NaN where one is missing."""
        names, table = list(self.parameters), self.correlation
        return np.array(
            [[table.get(a, {}).get(b, 1.0 if a == b else math.nan) for b in names] for a in names]
        )

    def prior_of(self, name: str, positive: bool = False) -> _Prior:
        return self.provenance.priors.get(name, _Prior(logarithmic=positive))

    def signs(self) -> Array:
        """-1 for each unknown whose free coordinate falls as its value rises."""
        falling = [
            self.prior_of(n).logarithmic and e.estimate < 0 for n, e in self.parameters.items()
        ]
        return np.where(falling, -1.0, 1.0)

    def as_prior(self, name: str, own: Parameter, widen: float) -> Parameter:
        """`own` with this unknown's posterior for its prior. A lopsided one is centred anew."""
        found, logarithmic = self.parameters[name], self.prior_of(name).logarithmic
        centre, low, high = found.estimate, found.low, found.high
        if low is not None and high is not None:
            geometric = logarithmic and low * high > 0
            centre = math.copysign(math.sqrt(low * high), low) if geometric else (low + high) / 2
        prior = uncertain(replace(own, value=centre), found, logarithmic)
        return replace(
            prior, factor=prior.factor and prior.factor**widen, std=prior.std and prior.std * widen
        )


def result_file(folder: Path, name: str) -> Path:
    """A case names an earlier result by its result.json, or by the folder of that."""
    path = folder / name.replace("\\", "/")
    return path / "result.json" if path.is_dir() else path


def read_earlier(path: Path, folder: Path | None, where: str) -> Earlier:
    """`folder` is that of the case that names the result, if any, under the key `where`."""
    mend = "Give the result.json of a run that estimated these unknowns."
    try:
        if folder and (folder / "results").resolve() in path.resolve().parents:
            cause = "it is among this case's own results, which this run would replace"
            mend = "Copy it out of that folder."
            mend += " Or use `backfem run` to do both steps at once." * ("exceedance" in where)
        elif not path.is_file():
            cause = f"there is no file {path}"
        elif path.stat().st_size > MOST_RESULT_BYTES:
            cause = f"{path} is over the limit of {MOST_RESULT_BYTES // 10**6} MB"
        else:
            earlier = Earlier.model_validate_json(path.read_bytes().removeprefix(b"\xef\xbb\xbf"))
            if earlier.status != "ok" or not earlier.parameters:
                ended = f'the status "{earlier.status}"'
                cause = f"{path} has {'no parameters' if earlier.status == 'ok' else ended}"
            elif _is_correlation(earlier.correlations()):
                return earlier
            else:
                cause = f"the correlation in {path} is incomplete, or is not a correlation matrix"
                mend = "Run that case again."
    except ValidationError as error:
        first = error.errors()[0]
        detail = ": ".join(filter(None, ["/".join(map(str, first["loc"])), first["msg"]]))
        cause = f"{path} is not a usable result ({detail})"
    except (OSError, ValueError) as error:
        cause = f"{path} cannot be read ({error})"
    raise InputError(cause, mend, where=where)


def _is_correlation(matrix: Array) -> bool:
    sound = np.allclose(matrix, matrix.T, atol=1e-6) and np.allclose(np.diag(matrix), 1)
    return bool(sound and np.linalg.eigvalsh(matrix)[0] >= -1e-2)


def uncertain(exact: Parameter, found: Estimated, logarithmic: bool) -> Parameter:
    """The parameter with a normal spread that is at least as wide as its 95 % interval."""
    low, high = found.low or 0.0, found.high or 0.0
    if not logarithmic or found.estimate == 0:
        width = 0.0 if None in (found.low, found.high) else high - low
        return replace(exact, std=max(found.std, width / _NORMAL_WIDTH) or None)
    width = abs(math.log(high / low)) if low * high > 0 else 0.0
    spread = max(found.std / abs(found.estimate), width / _NORMAL_WIDTH)
    factor = math.exp(min(spread, _WIDEST_LOG))
    return replace(exact, factor=factor if factor > 1 else None)
