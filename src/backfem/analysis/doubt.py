"""What a check on a result raises."""

from dataclasses import dataclass

CHANCE = 1e-3
"""How rarely sound readings may raise each doubt."""


@dataclass(frozen=True)
class Doubt:
    """A reason for caution, as a sentence. A `grave` one makes the result unreliable."""

    words: str
    grave: bool = False
