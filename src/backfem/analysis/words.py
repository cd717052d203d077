"""How findings name a place, and how many digits they give."""

import math

import numpy as np

from backfem.analysis.thresholds import DRAWS
from backfem.core.data.observations import Observation


def place_name(each: Observation, index: int) -> str:
    if each.sensor.labels:
        return each.sensor.labels[index]
    place = np.atleast_1d(each.sensor.at[index])
    words = ", ".join(f"{value:g}" for value in place)
    return words if len(place) == 1 else f"({words})"


def rounded(value: float | None, digits: int = 3) -> float | None:
    """To so many significant digits, for a table. None if it is not known."""
    return float(f"{value:.{digits}g}") if value is not None and math.isfinite(value) else None


def percent(share: float | None, decimals: int = 1) -> float | None:
    return None if share is None else round(100 * share, decimals)


def odds(probability: float, samples: int = DRAWS) -> str:
    """Samples show no more than 3 in their number (the rule of three), and no certainty."""
    least, share = 300 / samples, 100 * probability
    if share == 0:
        return f"under {least:.2g} %"
    if share < least:
        return f"about {share:.1g} %"
    if share > 100 - least:
        return f"over {math.floor(10 * (100 - least)) / 10:g} %"
    return f"{share:.{2 if share < 99 else 3}g} %"
