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
    size, digits = _order(interval.estimate), 5
    if size is not None and (doubt := _order(interval.std)) is not None:
        digits = min(max(size - doubt + 2, 3), 8)

    def cell(value: float) -> str:
        # An end just past a power of ten keeps the estimate's decimal places.
        return _fixed(value, digits + (size is not None and _order(value) == size + 1))

    return cell(interval.estimate), _fixed(interval.std, 2), cell(interval.low), cell(interval.high)


def _order(value: float) -> int | None:
    return math.floor(math.log10(abs(value))) if 0 < abs(value) < math.inf else None


def _fixed(value: float, digits: int) -> str:
    """Exactly so many significant digits, trailing zeros included."""
    if (order := _order(value)) is None:
        return short(value)
    if not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{digits - 1}e}"
    places = digits - 1 - order
    return f"{round(value, places):.{max(places, 0)}f}"
