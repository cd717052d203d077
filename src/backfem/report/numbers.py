"""Numbers as a reader wants them: no more digits than they have earned."""

import math

from backfem.core.result import Interval


def short(value: float | None, digits: int = 4) -> str:
    """A number to so many significant digits, without an exponent where that reads better."""
    if value is None or not math.isfinite(value):
        return "-"
    if isinstance(value, int) or 10**digits - 0.5 <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value:.{digits}g}"


def interval_cells(interval: Interval) -> tuple[str, str, str, str]:
    """Estimate, standard deviation, low and high, to about two digits of the deviation."""
    digits = 5
    if 0 < interval.std < math.inf and 0 < abs(interval.estimate) < math.inf:
        orders = math.floor(math.log10(abs(interval.estimate))) - math.floor(
            math.log10(interval.std)
        )
        digits = min(max(orders + 2, 3), 8)
    estimate, low, high = (
        _fixed(v, digits) for v in (interval.estimate, interval.low, interval.high)
    )
    return estimate, _fixed(interval.std, 2), low, high


def _fixed(value: float, digits: int) -> str:
    """Exactly so many significant digits, trailing zeros included."""
    if not math.isfinite(value) or value == 0:
        return short(value)
    if not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{digits - 1}e}"
    places = digits - 1 - math.floor(math.log10(abs(value)))
    return f"{round(value, places):.{max(places, 0)}f}"
