"""Each event beside the site: its own estimate, its predicted readings, and how well they fit."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from backfem.analysis.fitted import Fitted, cautions_of, relative_error, rms
from backfem.analysis.intervals import intervals_of
from backfem.analysis.response import NOTHING, Response, response_at
from backfem.core.data.observations import Dataset
from backfem.core.data.parameters import Parameters
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import ModelFailure
from backfem.core.protocols.model import Waves, offers
from backfem.core.result import SPECTRUM, Interval, SensorFit
from backfem.core.types import Array
from backfem.execution.runner import Runner
from backfem.inference.pooling import EventFit
from backfem.inference.posterior import Posterior
from backfem.inference.random_effects import MixedModel
from backfem.inference.sensitivities import Sensitivities
from backfem.observe.events.comparison import Event
from backfem.observe.events.model import EventModel, asking_for

_ENVELOPE_SECONDS = 2.0


@dataclass(frozen=True)
class Outcome:
    """One event at the site's values.

    `own` are the unknowns and derived values from this event alone. Their intervals include the
    scatter between events, so that each estimates the site's; `fit_std` leaves that out.
    `own_misfit` is each sensor's root mean square residual there, in the model's units.
    """

    event: Event
    data: Dataset
    response: Response
    fits: Mapping[str, SensorFit]
    own: Mapping[str, Interval]
    fit_std: Mapping[str, float]
    own_misfit: Mapping[str, float]
    peak_strain: float | None
    cautions: tuple[Diagnostic, ...]

    def entry(self, unknowns: Sequence[str]) -> dict[str, Any]:
        """Under `events/NAME` in result.json."""
        own = {
            name: {key: getattr(each, key) for key in ("estimate", "std", "low", "high", "unit")}
            | {"fit_std": self.fit_std[name]}
            for name, each in self.own.items()
        }
        sensors: dict[str, list[SensorFit]] = {}
        for each in self.event.comparisons:
            sensors.setdefault(each.sensor, []).append(self.fits[each.observation.name])
        windows = {each.sensor: each.window for each in self.event.comparisons}
        return {
            "fit": self.event.fit,
            "peak_input": self.event.peak_input,
            "peak_strain": self.peak_strain,
            "parameters": {name: each for name, each in own.items() if name in unknowns},
            "derived": {name: each for name, each in own.items() if name not in unknowns},
            "observations": {
                n: scores(fits) | {"window": windows[n]} for n, fits in sensors.items()
            },
        }


def scores(fits: Sequence[SensorFit]) -> dict[str, float | None]:
    """How the readings of several components agree with their prediction and its band."""

    def joined(key: str) -> Array:
        return np.concatenate([getattr(each, key) for each in fits])

    keys = ("relative_error", "rms_error", "correlation", "within_band")
    read = np.isfinite(joined("measured"))
    measured, computed = joined("measured")[read], joined("computed")[read]
    if read.sum() < 3 or not (np.ptp(measured) and np.ptp(computed)):
        return dict.fromkeys(keys)
    within = None
    if all(each.low is not None for each in fits):
        low, high = joined("low")[read], joined("high")[read]
        within = float(np.mean((low <= measured) & (measured <= high)))
    alike = float(np.corrcoef(measured, computed)[0, 1])
    found = relative_error(measured, computed), rms(measured - computed), alike, within
    return dict(zip(keys, found, strict=True))


def of_a_new_event(parameters: Parameters, fit: EventFit | None) -> Posterior:
    """The values that an event may meet: the site's, with their own doubt and the scatter."""
    if fit is None:
        return NOTHING
    return Posterior(parameters, fit.site.mean, fit.site.covariance + fit.site.spread_of_events)


def outcomes(
    data: Dataset,
    parameters: Parameters,
    runner: Runner,
    how: tuple[str, int],
    fit: EventFit | None,
) -> list[Outcome]:
    """`how` is the kind of sensitivities and the seed. With no `fit`, at the model's own values."""
    model = runner.model
    assert isinstance(model, EventModel)
    posterior = of_a_new_event(parameters, fit)
    scatter = fit.site.spread_of_events if fit else posterior.covariance
    runner.report("Predicting each event")
    tasks = [(n, each.data_in(data), fit and fit.own.get(n)) for n, each in enumerate(model.events)]
    found = runner.spread(partial(_outcome, posterior, scatter, *how), tasks, len(parameters) + 1)
    return [_with_noise(each, found, posterior.reach) for each in found] if fit else found


def _outcome(
    posterior: Posterior,
    scatter: Array,
    method: str,
    seed: int,
    runner: Runner,
    task: tuple[int, Dataset, MixedModel | None],
) -> Outcome:
    number, data, alone = task
    assert isinstance(runner.model, EventModel)
    event, models = runner.model.events[number], runner.model.models[number]
    parameters = posterior.parameters
    slopes = Sensitivities(runner, asking_for(parameters, [number]), method)
    # A prediction deserves better than a linear band, as its peaks may move.
    asking, probed = (
        replace(posterior, parameters=slopes.parameters),
        not (event.fit and data.fitted),
    )
    response = response_at(data, slopes, asking, seed, probed)
    fits = {
        name: replace(each, fit=each.fit and event.fit, axes=each.axes if data.dt else SPECTRUM)
        for name, each in Fitted(runner.model, data, posterior, response).sensor_fits({}).items()
    }
    own, fit_std, misfit = {}, {}, {}
    if alone is not None:
        own = intervals_of(models[0], Posterior(parameters, alone.mean, alone.covariance + scatter))
        narrow = intervals_of(models[0], Posterior(parameters, alone.mean, alone.covariance))
        fit_std = {name: each.std for name, each in narrow.items()}
        for each, squares in zip(data.fitted, alone.evidence[0].squares, strict=True):
            misfit[each.name] = float(np.sqrt(squares / data.used[each.name].sum()))
    strain, values = None, parameters.values(posterior.mean)
    cautions = tuple(words for each in models for words in cautions_of(each, values))
    with suppress(ModelFailure):
        values = values if alone is None else parameters.values(alone.mean)
        strain = max((e.peak_strain(values) for e in models if offers(e, Waves)), default=None)
    return Outcome(event, data, response, fits, own, fit_std, misfit, strain, cautions)


def _with_noise(outcome: Outcome, every: Sequence[Outcome], reach: float) -> Outcome:
    """Bands of what a sensor reads: widened by what the fitted events' own values leave over.

    That is a level for a ratio, and a share of the shaking for a record.
    """
    fits, dt = dict(outcome.fits), outcome.data.dt
    for each in outcome.event.comparisons:
        fit = fits[each.observation.name]
        left = list(_left_over(every, outcome.event.compare, each.sensor))
        if left and fit.low is not None and np.isfinite(fit.measured).any():
            noise: Any = np.sqrt(np.mean(np.square(left)))
            if dt:
                from scipy.ndimage import uniform_filter1d

                power = uniform_filter1d(fit.computed**2, max(round(_ENVELOPE_SECONDS / dt), 1))
                # Some of it is the sensor's own noise, which is there in the quiet parts too.
                noise = noise * np.sqrt(np.maximum(power, np.mean(fit.computed**2)))
            below, above = np.hypot(np.array([fit.low, fit.high]) - fit.computed, reach * noise)
            low, high = fit.computed - below, fit.computed + above
            fits[each.observation.name] = replace(fit, low=low, high=high)
    return replace(outcome, fits=fits)


def _left_over(every: Sequence[Outcome], compare: str, sensor: str) -> Iterator[float]:
    for outcome in (each for each in every if each.event.fit and each.event.compare == compare):
        for each in (e.observation for e in outcome.event.comparisons if e.sensor == sensor):
            if each.name in outcome.own_misfit:
                fit, size = outcome.fits[each.name], outcome.own_misfit[each.name] / each.scale
                signal = np.sqrt(np.mean(fit.computed[np.isfinite(fit.measured)] ** 2))
                yield size / max(signal, 1e-300) if compare == "waveform" else size
