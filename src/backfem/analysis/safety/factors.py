"""One stage's factor of safety: its interval, what it rests on, and the error of the mesh."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from backfem.analysis.thresholds import LIKELY
from backfem.analysis.words import odds
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import listed
from backfem.core.protocols.safety import MOST_FACTOR

_MESH_ERROR = 0.05


@dataclass(frozen=True)
class Factor:
    """The fields are the keys of result.json, with None for what is not known."""

    status: str
    required: float
    estimate: float | None = None
    low: float | None = None
    high: float | None = None
    std: float | None = None
    probability_below: float | None = None
    rests_on: str | None = None
    davis: float | None = None
    fine_mesh: float | None = None
    shares: dict[str, float] = field(default_factory=dict)
    stated: tuple[str, ...] = ()

    @property
    def shown(self) -> float | str:
        words = {"falls": "under 1", "no-limit": f"over {MOST_FACTOR:g}", "failed": "not found"}
        return words.get(self.status) or round(self.estimate or 0.0, 2)

    def diagnostics(self, stage: str, fitted: bool) -> Iterator[Diagnostic]:
        if self.status != "found" or self.estimate is None:
            return
        start = f'The factor of safety after "{stage}"'
        lowest = min(self.davis or math.inf, self.estimate) * (self.fine_mesh or self.estimate)
        lowest /= self.estimate
        if self.estimate < self.required or (self.probability_below or 0.0) >= LIKELY:
            chance = ""
            if self.probability_below is not None:
                chance = f" with a probability of {odds(self.probability_below)}"
            words = f"{start} is {self.estimate:.2f}, and below {self.required:g}{chance}."
            yield Diagnostic("safety-low", words, "alert", stage)
        elif lowest < self.required:
            words = (
                f"{start} is {self.estimate:.2f}, but may be as low as {lowest:.2f} with the soil's"
                f" own dilation and a fine mesh. That is below {self.required:g}."
            )
            yield Diagnostic("safety-marginal", words, "alert", stage)
        if self.fine_mesh and abs(self.estimate / self.fine_mesh - 1) > _MESH_ERROR:
            words = (
                f"{start} is {self.estimate:.2f} on this mesh, and tends to about"
                f" {self.fine_mesh:.2f} on finer ones. No interval covers that. Refine the mesh."
            )
            yield Diagnostic("safety-mesh", words, about=stage, affects=("forecast",))
        for words in self._untested() if fitted else ():
            yield Diagnostic("safety-untested", f"{start} {words}", "note", stage)

    def _untested(self) -> Iterator[str]:
        if self.rests_on == "prior":
            yield "rests on the prior: the readings hardly test the strength that governs."
        if self.rests_on == "stated values":
            yield (
                "rests on the strengths as stated, which the readings have not tested. Name them "
                "in [parameters] to give it an interval."
            )
        elif self.stated:
            share = sum(self.shares[soil] for soil in self.stated)
            yield (
                f"owes {100 * share:.0f} % of its resistance to {listed(self.stated)}, whose "
                "strength is taken as stated. Its interval leaves that out."
            )


def extrapolated(level: float, other: float, fineness: float) -> float:
    """The factor on an endlessly fine mesh, as the error falls with the size of the elements."""
    return math.exp(level + (other - level) * fineness / (fineness - 1))
