"""The doubts that several events raise, alone and beside one another."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import stdtr

from backfem.analysis.checks.outliers import stuck
from backfem.analysis.events.fits import Outcome, scores
from backfem.analysis.thresholds import NO_FIT, POOR_FIT
from backfem.core.data.parameters import Parameters
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import listed

_UNLIKE, _UNRELATED = 0.6, 0.3
"""The correlation of a ratio with the model's."""
_CLOSE = 0.15
"""A misfit this small, relative or in a logarithm, raises no doubt whatever its shape."""
_WORSE = 2.0
_OTHER_UNIT = 3.0
_LEAST_WITHIN = 0.7
_TREND_CHANCE, _LEAST_TREND = 0.005, 0.02
_MOST_NAMED = 5

UNKNOWN_SCATTER = Diagnostic(
    "one-event",
    "With one event, the scatter between events is unknown, and the intervals leave it out. "
    "Measured values often differ by a few per cent from one to the next. Add [[events]].",
    "note",
    affects=("parameters",),
)


def event_doubts(
    outcomes: Sequence[Outcome], parameters: Parameters, dampings: Sequence[str]
) -> Iterator[Diagnostic]:
    """`dampings` are the unknowns that move the model's damping."""
    shaken = [each for each in outcomes if each.event.compare != "curve" and each.own]
    fitted = [each for each in shaken if each.event.fit]
    if len(fitted) == 1:
        yield UNKNOWN_SCATTER
    for each in shaken:
        for sensor in each.data.fitted if each.data.dt else ():
            yield from stuck(each.data, each.response, sensor)
    yield from _poor_fit(fitted)
    yield from _poor_curves(outcomes)
    yield from _other_level([each for each in shaken if not each.data.dt])
    yield from _worse_than_the_rest(fitted)
    yield from _missed(outcomes)
    yield from _softening(fitted)
    if any(each.event.compare == "hv" for each in fitted):
        yield from _hv_alone(outcomes, parameters)
    if any(each.event.compare in ("spectral-ratio", "hv") for each in fitted):
        yield from _damping_from_ratios(dampings)


def _damping_from_ratios(dampings: Sequence[str]) -> Iterator[Diagnostic]:
    for name in dampings:
        words = (
            f'The interval of "{name}" is too narrow. Waves that the model does not have bias a '
            "ratio's damping and leave no misfit: by 4 % in simulated events, perhaps more on a "
            "site."
        )
        yield Diagnostic("ratio-damping", words, "note", name, ("parameters",))


def _named(names: Sequence[str]) -> str:
    return listed(names, _MOST_NAMED)


def _own_errors(outcome: Outcome) -> dict[str, float]:
    """At the event's own values: relative for a record or a curve, and in a ratio's logarithm."""
    if outcome.event.compare in ("spectral-ratio", "hv"):
        return dict(outcome.own_misfit)
    sizes = {n: np.sqrt(np.nanmean(outcome.data.measured[n] ** 2)) for n in outcome.own_misfit}
    return {
        name: float(each / max(sizes[name], 1e-300)) for name, each in outcome.own_misfit.items()
    }


def _poor_fit(fitted: Sequence[Outcome]) -> Iterator[Diagnostic]:
    error = float(np.median([min(_own_errors(each).values()) for each in fitted] or [0.0]))
    if error < _CLOSE:
        return
    if fitted[0].data.dt:
        if error > POOR_FIT:
            words = (
                f"The model fits poorly: in most events even the best sensor is "
                f"{100 * error:.0f} % off."
            )
            yield Diagnostic("poor-fit", words, "grave" if error > NO_FIT else "doubt")
        return
    alike = [
        max(scores([e.fits[name]])["correlation"] or 0.0 for name in e.own_misfit) for e in fitted
    ]
    if (usual := float(np.median(alike))) < _UNLIKE:
        yield Diagnostic(
            "poor-fit",
            f"The model fits poorly: its ratios correlate only {usual:.2f} with the measured ones. "
            "Check the layers against the log, and let damping fall with frequency.",
            "grave" if usual < _UNRELATED else "doubt",
        )


def _poor_curves(outcomes: Sequence[Outcome]) -> Iterator[Diagnostic]:
    for outcome in (each for each in outcomes if each.event.compare == "curve"):
        for name, fit in outcome.fits.items():
            if (error := fit.relative_error or 0.0) > _CLOSE:
                words = (
                    f'"{name}" is {100 * error:.0f} % off the values that suit the events. '
                    "Check its mode and unit."
                )
                yield Diagnostic("poor-fit", words, about=name)


def _other_level(ratios: Sequence[Outcome]) -> Iterator[Diagnostic]:
    offsets = {
        name: abs(float(np.nanmedian(each.fits[name].measured - each.fits[name].computed)))
        for each in ratios
        for name in each.own_misfit
    }
    if names := [name for name, offset in offsets.items() if offset > np.log(_OTHER_UNIT)]:
        yield Diagnostic(
            "reading-size",
            f"The ratio of {_named(names)} is over {_OTHER_UNIT:g} times off the model's at most "
            "frequencies. Check the units, and which record is the input.",
            "grave" if len(names) == len(offsets) else "doubt",
        )


def _worse_than_the_rest(fitted: Sequence[Outcome]) -> Iterator[Diagnostic]:
    errors = {name: error for each in fitted for name, error in _own_errors(each).items()}
    usual = float(np.median(list(errors.values()) or [0.0]))
    limit = max(min(_WORSE * usual, NO_FIT if usual < POOR_FIT else np.inf), _CLOSE)
    if names := [name for name, error in errors.items() if error > limit]:
        yield Diagnostic(
            "worse-event",
            f"The fit to {_named(names)} is far worse than the others. Check the files, their "
            "directions, units and timing, or leave them out with fit = false.",
        )


def _missed(outcomes: Sequence[Outcome]) -> Iterator[Diagnostic]:
    names = [
        name
        for each in outcomes
        for name, fit in each.fits.items()
        if not fit.fit
        and (within := scores([fit])["within_band"]) is not None
        and within < _LEAST_WITHIN
    ]
    if names:
        yield Diagnostic(
            "held-out-miss",
            f"Under {100 * _LEAST_WITHIN:.0f} % of the readings of {_named(names)}, which are not "
            "fitted, lie inside their band. The estimates do not carry over to them.",
        )


def _softening(fitted: Sequence[Outcome]) -> Iterator[Diagnostic]:
    """A first frequency that falls as the shaking grows is no scatter."""
    if len(fitted) < 4 or any("frequency_1" not in each.own for each in fitted):
        return
    sizes = np.log([each.peak_strain or each.event.peak_input for each in fitted])
    frequencies = np.log([each.own["frequency_1"].estimate for each in fitted])
    if not (np.ptp(sizes) > 0 and np.ptp(frequencies) > 0):
        return
    alike, freedom = np.corrcoef(sizes, frequencies)[0, 1], len(fitted) - 2
    fall = -alike * frequencies.std() / sizes.std() * np.ptp(sizes)
    chance = stdtr(freedom, alike * np.sqrt(freedom / max(1 - alike**2, 1e-12)))
    if chance < _TREND_CHANCE and fall > _LEAST_TREND:
        yield Diagnostic(
            "softening",
            f"The first frequency falls by {100 * fall:.0f} % from the weakest event to the "
            "strongest, beyond any softening that the model has. The estimates are a mean over "
            "these levels of shaking. Fit the weak events alone, or let the model soften.",
        )


def _hv_alone(outcomes: Sequence[Outcome], parameters: Parameters) -> Iterator[Diagnostic]:
    if not any(each.event.compare == "curve" and each.data.fitted for each in outcomes):
        free = any(name.endswith(".thickness") for name in parameters.names)
        rest = "The velocities are only as right as the thicknesses."
        rest = "Both rest on the priors and the bedrock's velocity." if free else rest
        yield Diagnostic(
            "hv-alone",
            "H/V fixes only the time that waves take through each layer: twice the thickness at "
            f"twice the velocity fits alike. {rest} A dispersion curve tells them apart.",
            affects=("parameters",),
        )
