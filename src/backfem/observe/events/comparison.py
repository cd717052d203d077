"""An event: the components of one shaking, and how its records are compared with a model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from backfem.core.data.observations import Dataset, Observation
from backfem.core.data.operators import Chain, Operator, Select
from backfem.core.data.signal import Band
from backfem.core.diagnostics import Diagnostic, coded
from backfem.core.errors import InputError, listed
from backfem.core.protocols.kinds import DIFFUSE_POWER
from backfem.core.types import Array, Mask
from backfem.observe.events.spectral import (
    LogRatio,
    PowerRatio,
    Smoothing,
    Window,
    lobe,
    smoothed_power,
)
from backfem.observe.events.windows import longest_stretch, noise_window, strong_window
from backfem.observe.experiment import Experiment, on_one_grid
from backfem.observe.schema import EventTable, SignalTable, key_of

RATIO_BAND = (0.5, 10.0)

_POINTS, _FEWEST_POINTS = 100, 10
_SIGNAL_TO_NOISE = 3.0
_FEWEST_CYCLES = 2.0
_SAMPLES_PER_CYCLE = 4
_MARGIN = 64
_MOST_NAMED = 3


@dataclass(frozen=True)
class Comparison:
    """One `observation` as it is compared: a filtered record, or a ratio's logarithm.

    The `operator` makes it from the records (samples, components) of a `sensor` in the `parts` of
    an event. A ratio was taken over the times `window` (s).
    """

    observation: Observation
    sensor: str
    parts: tuple[int, ...]
    operator: Operator
    window: tuple[float, float] | None = None


@dataclass(frozen=True)
class Event:
    """`recorded` are its components as they were read, and `parts` what a model is run on.

    `compare` is that of `[signal]`, or "curve" for what was measured on the site and in no event.
    """

    entry: EventTable
    signal: SignalTable
    compare: str
    recorded: tuple[Experiment, ...]
    parts: tuple[Experiment, ...]
    comparisons: tuple[Comparison, ...]
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def name(self) -> str:
        return self.entry.name or ""

    @property
    def fit(self) -> bool:
        return self.entry.fit

    @property
    def peak_input(self) -> float:
        inputs = [each.excitation for each in self.recorded if each.excitation]
        return max((float(np.abs(each.samples).max()) for each in inputs), default=np.nan)

    @property
    def shakings(self) -> list[Sequence[Experiment]]:
        """The parts, gathered where they share a time grid."""
        return [[each] for each in self.parts] if self.compare == "waveform" else [self.parts]

    def data_in(self, whole: Dataset) -> Dataset:
        """This event's share of all the compared readings, as if it were fitted."""
        readings = {each.name: each.readings for each in whole.observations}
        own = (each.observation for each in self.comparisons)
        dt = self.parts[0].data.dt if self.compare == "waveform" else None
        return Dataset(tuple(replace(each, readings=readings[each.name]) for each in own), dt=dt)


def all_compared(events: Sequence[Event]) -> Dataset:
    """Every event's readings in one dataset, whose time step only says that they are records."""
    observations = tuple(
        replace(each.observation, fit=each.observation.fit and event.fit)
        for event in events
        for each in event.comparisons
    )
    return Dataset(observations, dt=events[0].recorded[0].data.dt)


def compared(entry: EventTable, recorded: Sequence[Experiment], signal: SignalTable) -> Event:
    """An event with no readings has no ratio to fit, and its records are predicted."""
    read = any(np.isfinite(each.readings).any() for each in recorded[0].data.observations)
    if signal.compare == "waveform" or not read:
        return _by_waveform(entry, recorded, signal)
    return _by_ratio(entry, recorded, signal)


def curves_as_event(curves: Experiment) -> Event:
    found = (Comparison(each, each.name, (0,), Select(0)) for each in curves.data.observations)
    return Event(EventTable(), SignalTable(), "curve", (curves,), (curves,), tuple(found))


def as_recorded(event: Event) -> Iterator[tuple[str, Observation]]:
    """Each sensor's name, and its unfiltered readings named for their event and component."""
    for number, part in enumerate(event.recorded):
        for each in part.data.observations:
            name = _named(each.name, event.name, _component(number, event.recorded))
            yield each.name, replace(each, sensor=replace(each.sensor, name=name))


def in_events(warning: str, names: Sequence[str]) -> Diagnostic:
    """A warning that holds for several events is said once."""
    (found,) = coded([warning], "input")
    if not any(names):
        return found
    which = listed(names[:_MOST_NAMED])
    if len(names) > _MOST_NAMED:
        which = f'{len(names)} events, from "{names[0]}" on'
    return found.but(message=f"In {which}: {found}")


def band_for_ratios(data: Dataset) -> Band:
    assert data.dt is not None
    high = min(RATIO_BAND[1], 0.4 / data.dt)
    low, high = data.band or (min(RATIO_BAND[0], high / 4), high)
    return Band(low or min(RATIO_BAND[0], high / 4), high, data.dt)


def window_of(data: Dataset, records: Array) -> Window:
    """The one that `[signal]` gives, or else the strong part of these records."""
    band = band_for_ratios(data)
    if data.window is None:
        return strong_window(np.nan_to_num(records - np.nanmean(records, axis=0)), band)
    first, last = (round(each / band.dt) for each in data.window)
    return Window(first, min(last + 1, len(records)))


def records_of(parts: Sequence[Experiment], sensor: int | None) -> Array:
    """A sensor's components side by side, or the input's."""
    if sensor is None:
        return np.column_stack([each.excitation.samples for each in parts if each.excitation])
    return np.column_stack([each.data.observations[sensor].readings for each in parts])


def _named(sensor: str, *more: str) -> str:
    return ", ".join(filter(None, [sensor, *more]))


def _component(number: int, recorded: Sequence[Experiment]) -> str:
    return f"component {number + 1}" * (len(recorded) > 1)


def _by_waveform(entry: EventTable, recorded: Sequence[Experiment], signal: SignalTable) -> Event:
    name, filtered = entry.name or "", signal.compare == "waveform"
    parts, comparisons = [], []
    for number, part in enumerate(_on_one_step(recorded)):
        data = part.data if filtered else replace(part.data, band=None, window=None)
        part = replace(part, data=data)
        if data.window and data.dt:
            part = _cut([part], data.needed(int(data.window[1] / data.dt) + 2))[0]
        data, component = part.data, _component(number, recorded)
        share = data.filter.noise_share if data.filter else 1.0
        for each in data.observations:
            observation = replace(
                each,
                sensor=replace(each.sensor, name=_named(each.name, name, component)),
                readings=data.measured[each.name],
                std=each.std and each.std * share**0.5,
            )
            operator = Chain((Select(0), data.operator(each)))
            comparisons.append(Comparison(observation, each.name, (number,), operator))
        parts.append(part)
    return Event(entry, signal, "waveform", tuple(recorded), tuple(parts), tuple(comparisons))


def _on_one_step(recorded: Sequence[Experiment]) -> Sequence[Experiment]:
    steps = [each.data.dt or 0.0 for each in recorded]
    return on_one_grid(recorded, max(steps)) if max(steps) > 1.001 * min(steps) else recorded


def _by_ratio(entry: EventTable, recorded: Sequence[Experiment], signal: SignalTable) -> Event:
    name = entry.name or ""
    band, hv = band_for_ratios(recorded[0].data), signal.compare == "hv"
    band = replace(
        band, dt=band.dt * max(int(1 / (_SAMPLES_PER_CYCLE * band.high * band.dt) + 1e-6), 1)
    )
    parts = [
        replace(each, data=replace(each.data, band=(band.low, band.high)))
        for each in on_one_grid(recorded, band.dt)
    ]
    centres = np.geomspace(band.low, band.high, _POINTS)
    spectra = _Spectra(band, centres, signal.smoothing)
    lines = np.arange(1, band.high * lobe(signal.smoothing) / spectra.finest) * spectra.finest
    comparisons, warnings, last = [], [], 0
    for index, each in enumerate(parts[0].data.observations):
        records = records_of(parts, index)
        above, below = (
            (records[:, :2], records[:, 2:]) if hv else (records, records_of(parts, None))
        )
        window = _covered(window_of(parts[0].data, above if hv else below), records, band, each)
        (power, reference), clear = spectra.of(window, above, below)
        if np.isfinite(records).any() and clear.sum() < _FEWEST_POINTS:
            clear[:] = False
            words = (
                f'Sensor "{_named(each.name, name)}" hardly rises above its noise, and is left out.'
            )
            warnings.append(Diagnostic("low-signal", words, about=each.name))
        observation = Observation(
            replace(each.sensor, name=_named(each.name, name), at=centres, quantity=""),
            np.where(clear, LogRatio(reference).apply(power), np.nan),
            fit=each.fit,
            headings=("frequency (Hz)", "ln H/V" if hv else "ln ratio"),
        )
        steps = (*spectra.steps(window), LogRatio(reference))
        if hv:
            steps = (Select(0), Smoothing(lines, centres, signal.smoothing), PowerRatio())
        times = window.first * band.dt, (window.stop - 1) * band.dt
        taken = (0,) if hv else tuple(range(len(parts)))
        comparisons.append(Comparison(observation, each.name, taken, Chain(steps), times))
        last = max(last, window.stop)
    run = [_at_rest(parts[0], lines)] if hv else _cut(parts, last)
    found = tuple(recorded), tuple(run), tuple(comparisons), tuple(warnings)
    return Event(entry, signal, signal.compare, *found)


def _cut(parts: Sequence[Experiment], needed: int) -> list[Experiment]:
    """Without the tail that nothing is compared in. Soil that softens still meets the shaking."""
    strong = strong_window(records_of(parts, None), band_for_ratios(parts[0].data))
    return [each.until(max(needed, strong.stop) + _MARGIN) for each in parts]


def _at_rest(part: Experiment, lines: Array) -> Experiment:
    """The same sensors, asking for the powers of a diffuse field at these frequencies."""
    sensors = (replace(e.sensor, quantity=DIFFUSE_POWER, at=lines) for e in part.data.observations)
    return Experiment(Dataset(tuple(Observation(each, lines * np.nan) for each in sensors)), None)


def _covered(window: Window, records: Array, band: Band, each: Observation) -> Window:
    """The part of a window that a sensor has recorded, if it has recorded anything."""
    if np.isfinite(records).any():
        window = longest_stretch(records, window)
    seconds = (window.stop - window.first) * band.dt
    if seconds * band.low < _FEWEST_CYCLES:
        cause = f"its {seconds:.3g} unbroken seconds of shaking are too few for {band.low:g} Hz"
        mend = "Raise the lower end of `band` in [signal], or choose another `window`."
        raise InputError(cause, mend, where=key_of({"name": each.name}))
    return window


@dataclass(frozen=True)
class _Spectra:
    """Smoothed powers at the `centres` (Hz)."""

    band: Band
    centres: Array
    bandwidth: float

    @property
    def finest(self) -> float:
        """A spacing (Hz) that puts several lines under the narrowest smoothing."""
        return self.band.low * (lobe(self.bandwidth) - 1) / 5

    def steps(self, window: Window) -> tuple[Operator, ...]:
        return smoothed_power(window, self.band.dt, self.centres, self.bandwidth)

    def of(self, window: Window, *records: Array) -> tuple[list[Array], Mask]:
        """Each one's power in a window, and where all are clear of the noise before the shaking.

        A record that drowns in its noise shows no arrival, but the other one may.
        """
        powers = [Chain(self.steps(window)).apply(each) for each in records]
        known = longest_stretch(np.hstack(records), Window(0, window.stop))
        before = [each[known.first : known.stop] for each in records if known.stop > known.first]
        found = [own for each in before if (own := noise_window(each, self.band))]
        noises = np.zeros((1, 1))
        if found:
            quiet = min(found, key=lambda each: each.stop)
            noises = np.array([Chain(self.steps(quiet)).apply(each) for each in before])
            noises *= (window.stop - window.first) / quiet.stop
        return powers, np.all(powers > _SIGNAL_TO_NOISE**2 * noises, axis=0)
