"""Mistakes of unit and sign that ruin a back-analysis.

A first guess that is out by a factor of three must pass in silence, so a factor of 10 can hide
behind a poor guess. benchmarks/unit_checks.py counts both kinds of mistake.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from scipy import fft

from backfem.core.data.observations import Dataset, Observation
from backfem.core.diagnostics import Diagnostic
from backfem.core.settings import Number
from backfem.core.types import Array, Mask, Prediction

_FACTORS = {
    10: "mm and cm, or g and m/s2",
    100: "cm and m, or gal and m/s2",
    1000: "mm and m, N and kN, or MPa and kPa",
}
_GAL_IN_G = (981, "gal and g")
_LEAST_RATIO = 7.0
# Of a plug-in model nothing is known, and its response to a poor guess may be of any size.
_LEAST_PLUG_IN_RATIO = 50.0
# A storey that is guessed too weak yields, and drifts out of all proportion.
_LEAST_DRIFT_RATIO = 15.0
_OPPOSED = -0.8
_OPPOSED_IN_BENDING = -0.9
_LOWEST_SHARE = 0.02

# By unit and key: below the first value, or above the second, another unit is more likely.
_USUAL = {
    ("kPa", "E"): (500.0, "MPa", 3e8, "Pa"),
    ("kPa", "G"): (200.0, "MPa", 1e8, "Pa"),
    ("kN·m²/m", "EI"): (200.0, "MN·m²/m", 2e8, "N·m²/m"),
    ("kN/m³", "unit_weight"): (3.0, "t/m³", 100.0, "kg/m³ or N/m³"),
    ("t/m3", "density"): (0.0, "", 10.0, "kN/m³ or kg/m³"),
}


def check_readings(data: Dataset, at_guess: Prediction) -> list[Diagnostic]:
    """Warnings about sensors whose readings are far off the first guess, or opposed to it."""
    warnings: list[Diagnostic] = []
    for each in (each for each in data.observations if each.name in at_guess):
        computed = data.as_read(each, at_guess[each.name])
        steps = min(len(computed), len(each.readings))
        used = data.used[each.name][:steps] & np.isfinite(computed[:steps])
        if used.any():
            measured, computed = data.measured[each.name][:steps][used], computed[:steps][used]
            if data.dt:
                # A sensor's zero is arbitrary, and says nothing about its unit or its sign.
                measured, computed = measured - measured.mean(), computed - computed.mean()
            warnings += _mismatches(each, measured, computed, used, record=data.dt is not None)
    return warnings


def _mismatches(
    sensor: Observation, measured: Array, computed: Array, used: Mask, record: bool
) -> Iterator[Diagnostic]:
    read, predicted = _size(measured), _size(computed)
    # What is within its noise, or zero but for rounding, has no size to compare.
    if not (read > 0 and predicted > 1e-9 * read) or max(read, predicted) < 3 * (sensor.std or 0):
        return
    measured, computed = measured / read, computed / predicted
    ratio, alike = read / predicted, float(np.mean(measured * computed))
    least = _LEAST_RATIO if sensor.sensor.quantity else _LEAST_PLUG_IN_RATIO
    if sensor.reference is not None:
        alike = _alike_in_bending(sensor.sensor.at, measured, computed, used)
    ratios = [ratio]
    if record:
        least = _LEAST_DRIFT_RATIO if sensor.sensor.quantity in ("displacement", "drift") else least
        slow_ratio, alike = _slow_part(measured, computed)
        # Resonance alone can make a record far larger or smaller, but not its slowest part too.
        ratios.append(ratio * slow_ratio)
    if max(min(ratios), 1 / max(ratios)) > least:
        yield Diagnostic("unit-check", _size_warning(sensor, ratio), about=sensor.name)
    opposed = _OPPOSED if sensor.reference is None else _OPPOSED_IN_BENDING
    if alike < opposed and (sensor.sensor.quantity or len(measured) > 2):
        words = (
            f'Sensor "{sensor.name}": the readings have the opposite sign to the model at the '
            "first guess. Check which direction is positive; `scale = -1` reverses them."
        )
        yield Diagnostic("sign-check", words, about=sensor.name)


def _size(values: Array) -> float:
    """The root mean square, which cannot overflow."""
    largest = float(np.abs(values).max())
    return largest and largest * math.sqrt(np.mean((values / largest) ** 2))


def _alike_in_bending(depths: Array, measured: Array, computed: Array, used: Mask) -> float:
    """The correlation of two sets of profiles, each less its straight line.

    Which way a wall leans about its toe depends much on the guess, and which way it bends little.
    """
    stage, place = np.nonzero(used)
    both = np.column_stack([measured, computed])
    for rows in (stage == each for each in np.unique(stage)):
        line = np.column_stack([np.ones(rows.sum()), depths[place[rows]]])
        both[rows] -= line @ np.linalg.lstsq(line, both[rows])[0]
    sizes = np.linalg.norm(both, axis=0)
    return float(both[:, 0] @ both[:, 1] / sizes.prod()) if sizes.min() > 1e-6 else 0.0


def _slow_part(measured: Array, computed: Array) -> tuple[float, float]:
    """The ratio of two records' sizes, and their correlation, at their lowest frequencies.

    Between its true and its guessed natural frequency a structure does move against the model.
    Below both it follows the input, whatever the guess. Without such a part, as in a harmonic
    test, nothing can be said about the sign.
    """
    spectra = fft.rfft([measured, computed])[:, 1:]
    energy = np.cumsum(np.abs(spectra) ** 2, axis=1)
    lowest, middle = (
        min(int(np.searchsorted(each, share * each[-1])) for each in energy)
        for share in (_LOWEST_SHARE, 0.5)
    )
    lowest = min(lowest, int(0.6 * middle))
    slow = energy[:, lowest]
    if lowest < 5 or (slow < 1e-4 * energy[:, -1]).all() or not slow.all():
        return 1.0, 0.0
    first, second = np.sqrt(slow)
    product = np.vdot(spectra[0, : lowest + 1], spectra[1, : lowest + 1]).real
    return float(first / second), float(product / first / second)


def _size_warning(sensor: Observation, ratio: float) -> str:
    off = max(ratio, 1 / ratio)
    factor = min(_FACTORS, key=lambda each: abs(math.log(off / each)))
    between = _FACTORS[factor]
    if factor == 1000 and sensor.sensor.quantity.startswith("acceleration"):
        factor, between = _GAL_IN_G
    likely = f" A factor of {factor} lies between {between}." if off < 5000 else ""
    unit = f' ("{sensor.unit}")' if sensor.unit else ""
    return (
        f'Sensor "{sensor.name}": the readings are about {float(f"{off:.2g}"):,.0f} times '
        f"{'larger' if ratio > 1 else 'smaller'} than the model gives at the first guess.{likely} "
        f"Check the sensor's `unit`{unit}, and the units of the input and of [model]."
    )


def check_moduli(numbers: Mapping[str, Number]) -> list[Diagnostic]:
    """Warnings about moduli and weights that look as if they were given in another unit."""
    suspects: dict[tuple[str, str], list[str]] = {}
    for name, number in numbers.items():
        key = name.rpartition(".")[2]
        # E50 and G0 go by their first letter.
        usual = _USUAL.get((number.unit, key)) or _USUAL.get((number.unit, key[:1]))
        if usual and number.value > 0 and not usual[0] <= number.value <= usual[2]:
            other = usual[1] if number.value < usual[0] else usual[3]
            suspects.setdefault((other, number.unit), []).append(f"{name} = {number.value:g}")
    return [
        Diagnostic(
            "unit-check",
            f"{', '.join(named[:8])}{', ...' if named[8:] else ''}: this looks like {other}, "
            f"but [model] is in {unit}.",
        )
        for (other, unit), named in suspects.items()
    ]
