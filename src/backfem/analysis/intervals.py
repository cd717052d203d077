"""Intervals of the unknowns, and of what follows from them without a forward run."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from backfem.analysis.thresholds import DETERMINED
from backfem.core.errors import ModelFailure
from backfem.core.protocols.model import DerivedValues, ForwardModel, Profiles, offers
from backfem.core.result import Interval, ParameterEstimate, ProfileBand
from backfem.core.types import Array, Mask, Values
from backfem.inference.posterior import Posterior
from backfem.inference.thresholds import TAIL

_STEP = 1e-4
_WIDEST_LOG = 40.0
_SAMPLES = 1000
_CHEAP_SECONDS = 5e-3


@dataclass(frozen=True)
class Derived:
    """A derived value's interval, and its slopes by the free coordinates."""

    interval: Interval
    slopes: Array


def parameter_estimates(posterior: Posterior) -> dict[str, ParameterEstimate]:
    parameters = posterior.parameters
    estimates = parameters.values(posterior.mean)
    one, other = (parameters.values(end) for end in posterior.intervals())
    stds = posterior.std * np.abs(parameters.slope(posterior.mean))
    return {
        each.name: ParameterEstimate(
            estimates[each.name],
            float(std),
            min(one[each.name], other[each.name]),
            max(one[each.name], other[each.name]),
            each.unit,
            bool(known),
            each.value,
        )
        for each, std, known in zip(parameters, stds, determined(posterior), strict=True)
    }


def determined(posterior: Posterior) -> Mask:
    """Whether the data narrowed each prior. With no prior, whether they fix the value's size."""
    parameters = posterior.parameters
    size = np.where(parameters.logarithmic, 1.0, np.abs(posterior.mean))
    before = np.where(
        np.isinf(parameters.prior_std) & ~parameters.uniform,
        np.maximum(size, parameters.spread),
        0.0,
    )
    before = np.minimum(np.maximum(before, parameters.spread), parameters.upper - parameters.lower)
    return posterior.overall_std < DETERMINED * before


def derived_values(model: ForwardModel, posterior: Posterior) -> dict[str, Derived]:
    """The model's derived values, if it offers any and has them at the estimate."""
    if not offers(model, DerivedValues):
        return {}
    try:
        centre = model.derived(posterior.parameters.values(posterior.mean))

        def vector(values: Values) -> Array:
            found = model.derived(values)
            return np.array([found[name][0] if name in found else np.nan for name in centre])

        band = _band(vector, np.array([value for value, _ in centre.values()]), posterior, model)
    except ModelFailure:
        return {}
    return {
        name: Derived(Interval(float(value), float(std), float(low), float(high), unit), slopes)
        for (name, (value, unit)), slopes, std, low, high in zip(centre.items(), *band, strict=True)
    }


def profile_band(model: ForwardModel, posterior: Posterior) -> ProfileBand | None:
    if not offers(model, Profiles):
        return None
    centre = model.profile(posterior.parameters.values(posterior.mean))
    _, _, low, high = _band(
        lambda values: model.profile(values).values, centre.values, posterior, model
    )
    return ProfileBand(
        centre.label, centre.depths, centre.values, model.profile({}).values, low, high
    )


def _band(
    function: Callable[[Values], Array], centre: Array, posterior: Posterior, model: object
) -> tuple[Array, Array, Array, Array]:
    """Slopes, standard deviations, and the ends of the intervals of a function's values."""
    parameters, mean = posterior.parameters, posterior.mean
    slopes = np.zeros((len(centre), len(mean)))
    if not posterior.covariance.size and posterior.samples is not None:
        found = np.array([centre, *_sampled(function, posterior)])
        return slopes, np.nanstd(found, axis=0), *sampled_ends(found, centre)
    for index, size in enumerate(_STEP * np.minimum(parameters.spread, np.abs(mean) + 1)):
        moved = mean.copy()
        moved[index] += size if mean[index] + size <= parameters.upper[index] else -size
        change = function(parameters.values(moved)) - centre
        slopes[:, index] = change / (moved[index] - mean[index])
    std = posterior.spread(slopes)
    if posterior.samples is not None and len(centre) and is_cheap(model):
        return (
            slopes,
            std,
            *sampled_ends(np.array([centre, *_sampled(function, posterior)]), centre),
        )
    offsets = np.array(posterior.band(slopes))
    low, high = centre + offsets
    # What depends mostly on log-normal unknowns is nearly a power of them, so log-normal too.
    powers = (posterior.spread(slopes * parameters.logarithmic) > 0.7 * std) & (centre > 0)
    growth = np.exp(np.clip(offsets[:, powers] / centre[powers], -_WIDEST_LOG, _WIDEST_LOG))
    low[powers], high[powers] = centre[powers] * growth
    ends = np.array([low, high])
    for rival in posterior.rivals:
        offset = function(parameters.values(rival)) - centre
        moved = ends + offset
        moved[:, powers] = ends[:, powers] * (1 + offset[powers] / centre[powers])
        low, high = np.fmin(low, moved[0]), np.fmax(high, moved[1])
    return slopes, std, low, high


def is_cheap(model: object) -> bool:
    """Whether derived values, which may each cost a run, can be taken at thousands of samples."""
    return float(getattr(model, "cost", None) or 0.0) < _CHEAP_SECONDS


def _sampled(function: Callable[[Values], Array], posterior: Posterior) -> Iterator[Array]:
    assert posterior.samples is not None
    few = len(posterior.samples) <= _SAMPLES
    for free in posterior.samples if few else posterior.draws(_SAMPLES, 0):
        with suppress(ModelFailure):
            yield function(posterior.parameters.values(free))


def sampled_ends(samples: Array, estimate: Array | float) -> tuple[Array, Array]:
    """The interval of samples along the first axis. It holds the estimate."""
    low, high = np.nanquantile(samples, [TAIL, 1 - TAIL], axis=0)
    return np.minimum(low, estimate), np.maximum(high, estimate)


def intervals_of(model: ForwardModel, posterior: Posterior) -> dict[str, Interval]:
    """Of the unknowns, and then of the derived values."""
    derived = {name: each.interval for name, each in derived_values(model, posterior).items()}
    return {**parameter_estimates(posterior), **derived}
