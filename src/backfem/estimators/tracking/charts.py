"""The pictures of a tracking run."""

import numpy as np

from backfem.core.parameters import Parameters
from backfem.core.pictures import Chart, Panel, Series
from backfem.core.problem import Problem
from backfem.core.types import Array, Prediction
from backfem.estimators.tracking.stepping import Record, Track, forgetting_column, size_column

_MOST_PANELS = 12


def beside_plain(parameters: Parameters, adaptive: Track, plain: Track) -> Chart:
    panels = []
    for k, each in enumerate(list(parameters)[:_MOST_PANELS]):
        series = (
            Series("adaptive", adaptive.time, adaptive.values[:, k]),
            Series("plain", plain.time, plain.values[:, k], "dashed"),
        )
        marks = tuple(("change", c.time) for c in adaptive.changes if c.parameter == each.name)
        panels.append(Panel(each.name, "Time (s)", each.unit, series, marks=marks))
    caption = "Both have the same noise levels. The plain filter does not forget."
    return Chart("plain-filter", "The adaptive filter beside the plain one", tuple(panels), caption)


def particle_health(track: Track, parts: tuple[str, ...]) -> Chart:
    panels = []
    for name in parts[:_MOST_PANELS]:
        sizes, forgot = track.columns[size_column(name)], track.columns[forgetting_column(name)] > 0
        series = [Series("effective sample size", track.time, sizes)]
        if forgot.any():
            series.append(Series("forgetting", track.time[forgot], sizes[forgot], "points"))
        panels.append(Panel(name, "Time (s)", "Particles", tuple(series)))
    caption = "How many particles carry the weight. They are resampled when it falls below half."
    return Chart("particles", "Effective sample size", tuple(panels), caption)


def transfer_functions(problem: Problem, prediction: Prediction) -> tuple[Chart, ...]:
    """Each sensor over the input, measured and computed, if the record is long enough."""
    record = Record.of(problem)
    rows = np.nan_to_num(record.rows[record.first :])
    length = min(2 ** int(np.log2(len(rows) / 4 + 1)), 4096)
    if length < 128 or not rows[:, 0].any():
        return ()
    hertz, window = np.fft.rfftfreq(length, record.dt), np.hanning(length)

    def spectra(series: Array) -> Array:
        pieces = np.lib.stride_tricks.sliding_window_view(series, length)[:: length // 2]
        return np.fft.rfft((pieces - pieces.mean(axis=1, keepdims=True)) * window)

    source = spectra(rows[:, 0])
    power = (np.abs(source) ** 2).sum(axis=0)
    low, high = problem.data.band or (0.0, 0.4 / record.dt)
    shown = (hertz > max(low, hertz[1])) & (hertz <= high) & (power > 1e-5 * power.max())

    def gain(series: Array) -> Array:
        return np.abs((spectra(series) * source.conj()).sum(axis=0))[shown] / power[shown]

    panels = []
    for channel, each in enumerate(problem.data.observations, start=1):
        if each.fit and shown.any():
            computed = prediction[each.name][record.first : len(record.rows)]
            series = (
                Series("measured", hertz[shown], gain(rows[:, channel])),
                Series("identified model", hertz[shown], gain(computed), "dashed"),
            )
            labels = ("Frequency (Hz)", "Response over input")
            panels.append(Panel(each.name, *labels, series, log_x=True, log_y=True))
    caption = "Each sensor over the input, from the readings and from the model at the estimate."
    chart = Chart("transfer", "Transfer functions", tuple(panels[:_MOST_PANELS]), caption)
    return (chart,) if panels else ()
