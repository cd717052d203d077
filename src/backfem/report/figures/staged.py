"""Readings beside the model, for sensors that are read by stage and for plain tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from backfem.core.result import Result, SensorFit
from backfem.core.types import Array, Indices, Mask
from backfem.report import plotter as pl
from backfem.report.figures.ground import pit_levels
from backfem.report.figures.limits import limit_rules
from backfem.report.figures.panels import drawn_sensors, reach, sensor_title, value_label
from backfem.report.places import AXIS_UNITS, is_table, own_stages, stages_read

_MOST_PROFILES = 120
_MOST_FOR_A_SENSOR = 20
_MOST_NAMED = 12
_DESIGN_WORDS = (
    "The band allows for error of the model. The design is the model at its first guesses."
)


def stage_picture(result: Result) -> pl.Picture | None:
    fits, omitted = drawn_sensors(result, lambda fit: fit.stages)
    if not fits:
        return None
    most = min(max(_MOST_PROFILES // len(fits), 4), _MOST_FOR_A_SENSOR)
    stages, ahead = next(iter(fits.values())).stages, _forecasts(result)
    own, now = own_stages(result, stages), int((~ahead).sum())
    kept = [row for row, stage in enumerate(stages) if stage in own or row == now - 1]
    rows = dict.fromkeys(fits, tuple(kept[n] for n in _chosen_stages(ahead[kept], most)))
    caption = _band_words(result)
    drawn = min(len(kept), most)
    if drawn < len(stages) and not all(map(_follows_places, fits.values())):
        caption += f" Only {drawn} stages are drawn; the readings' CSV files have them all."
    title = "Readings and forecasts" if ahead.any() else "Readings and the model"
    return pl.Picture("fit", title, _blocks(result, fits, rows), caption + omitted)


def next_stage_picture(result: Result) -> pl.Picture | None:
    """Each curve as it stands, and as it is forecast at the end of the stage to come."""
    fits, omitted = drawn_sensors(result, lambda fit: fit.forecast and not _follows_places(fit))
    if not fits or not (ahead := _forecasts(result)).any():
        return None
    row, plots = int(ahead.argmax()), []
    watched = {each["sensor"] for each in result.findings.entries.get("alerts", ())}
    for name, fit in fits.items():
        read = np.flatnonzero(np.isfinite(fit.measured).any(axis=1))
        if len(read) or name in watched:
            latest = fit.measured.copy()
            latest[row] = fit.measured[read[-1] if len(read) else row]
            shown = replace(fit, measured=latest, low=None)
            (plot,) = _profiles(result, name, shown, [row], alone=True).plots
            traces = [replace(e, key=e.key.replace("measured", "last read")) for e in plot.traces]
            title = name + plot.title.removeprefix(fit.stages[row])
            plots.append(replace(plot, title=title, traces=traces))
    if not plots:
        return None
    across = min(max(len(plots), 2), 4)
    block = pl.Block(plots, across, 240)
    title = f'The forecast for "{next(iter(fits.values())).stages[row]}"'
    return pl.Picture("next-stage", title, [block], _DESIGN_WORDS + omitted)


def hindcast_picture(result: Result) -> pl.Picture | None:
    chosen, omitted = drawn_sensors(result, _hindcast_stages)
    if not chosen:
        return None
    fits = {
        name: replace(fit, forecast=fit.hindcast, low=None, design=None)
        for name, fit in chosen.items()
    }
    rows = {name: _hindcast_stages(fit) for name, fit in fits.items()}
    caption = (
        "Each stage as it was forecast from the stages before it, and what was then read. The "
        "bands include the sensors' noise. The computed curve is fitted to all stages."
    )
    blocks = _blocks(result, fits, rows)
    return pl.Picture("hindcast", "Past forecasts and what followed", blocks, caption + omitted)


def _hindcast_stages(fit: SensorFit) -> list[int]:
    made = np.isfinite(fit.hindcast.mean).any(axis=1) if fit.hindcast else np.empty(0)
    return [int(row) for row in np.flatnonzero(made)]


def _blocks(
    result: Result, fits: Mapping[str, SensorFit], rows: Mapping[str, Sequence[int]]
) -> list[pl.Block]:
    by_place = [name for name, fit in fits.items() if _follows_places(fit)]
    blocks = [_profiles(result, n, fits[n], rows[n]) for n in fits if n not in by_place]
    courses = [plot for name in by_place for plot in _courses(result, name, fits[name])]
    return blocks + ([pl.tiled(courses, "Stage by stage" if blocks else "")] if courses else [])


def table_picture(result: Result) -> pl.Picture | None:
    fits, omitted = drawn_sensors(result, is_table)
    if not fits:
        return None
    plots = []
    for name, fit in fits.items():
        line = _Line.of(fit)
        # Rows that seldom turn back are a path, as in a test with unloading, and keep their order.
        path = 3 * np.count_nonzero(np.diff(np.sign(np.diff(line.at)))) < len(line.at)
        order = slice(None) if path else line.order
        traces = _traces(line.at[order], fit, order, bool(line.along))
        y, limits = pl.Axis(value_label(fit)), limit_rules(result, name, "y")
        plots.append(pl.Plot(sensor_title(result, name), line.axis, y, traces, limits))
    caption = _band_words(result) + omitted
    return pl.Picture("fit", "Readings and the model", [pl.tiled(plots)], caption)


def _band_words(result: Result) -> str:
    if any(fit.forecast for fit in result.observations.values()):
        return (
            "The computed band allows for the unknowns alone, and the forecast's for error of the "
            "model too. Neither includes a sensor's noise."
        )
    banded = any(fit.low is not None for fit in result.observations.values())
    words = "Bands allow for the unknowns, but not for a sensor's noise or a fault of the model."
    return words if banded else ""


def _follows_places(fit: SensorFit) -> bool:
    """Whether each place is better followed through the stages than drawn beside the others."""
    return len(fit.at) == 1 or 0 < len(fit.labels) <= _MOST_NAMED


def _forecasts(result: Result) -> Mask:
    """Which stages come after the last that any sensor read."""
    count = max(len(fit.stages) for fit in result.observations.values())
    return (np.arange(count) >= stages_read(result)) & bool(result.parameters)


def _profiles(
    result: Result, name: str, fit: SensorFit, rows: Sequence[int], alone: bool = False
) -> pl.Block:
    """A panel for each stage, all to one scale: that of every stage, unless they stand `alone`."""
    line = _Line.of(fit)
    upright, order = line.along in ("depth", "level", "y"), line.order
    value = pl.Axis(value_label(fit), holds=(0.0, *(() if alone else reach(fit))))
    if fit.quantity == "settlement":
        value = replace(value, reverse=True)
    by_depth = fit.axes == ("depth",)
    levels = pit_levels(result.section, by_depth) if by_depth or fit.axes == ("level",) else {}
    marked = [rule.value for rules in levels.values() for rule in rules]
    top = [0.0] if levels and by_depth else None
    along = replace(line.axis, holds=pl.extremes(line.at, marked, top))
    plots = []
    for row in rows:
        traces, stage = (
            _traces(line.at[order], fit, (row, order), bool(line.along)),
            fit.stages[row],
        )
        limits = limit_rules(result, name, "x" if upright else "y", stage=stage)
        rules: list[pl.Rule] = [*limits, *levels.get(stage, ())]
        plot = pl.Plot(stage, along, value, traces, rules)
        if upright:
            plot = pl.Plot(stage, value, along, [pl.swapped(each) for each in traces], rules)
        if not np.isfinite(fit.computed[row]).any():
            plot = replace(plot, title=f"{stage}: cannot stand")
        plots.append(plot)
    heading = sensor_title(result, name)
    if not upright:
        return replace(pl.tiled(plots, heading), height=130)
    across = min((4, 5), key=lambda count: -len(plots) % count) if len(plots) > 3 else 3
    return pl.Block(plots, across, 230, heading)


def _chosen_stages(ahead: Mask, most: int) -> list[int]:
    """Stages spread over the job, with the last one read and the first forecast among them."""
    if len(ahead) <= most:
        return list(range(len(ahead)))
    now = int((~ahead).sum())
    rows = [now - 1, now, *np.linspace(len(ahead) - 1, 0, most - 2).round().astype(int).tolist()]
    rows = [
        row for row in dict.fromkeys([*rows, *range(len(ahead))[::-1]]) if 0 <= row < len(ahead)
    ]
    return sorted(rows[:most])


def _courses(result: Result, name: str, fit: SensorFit) -> Iterator[pl.Plot]:
    """A panel for each place, against the stage."""
    steps = np.arange(len(fit.stages), dtype=float)
    value = pl.Axis(value_label(fit), holds=(0.0, *reach(fit)))
    for index in range(len(fit.at)):
        traces = [pl.curve(steps, fit.computed[:, index], pl.Pen(pl.BLUE, width=0.8, opacity=0.5))]
        traces += _traces(steps, fit, np.s_[:, index], False)
        fallen = steps[~np.isfinite(fit.computed).any(axis=1)]
        title = sensor_title(result, name) + (f": {fit.labels[index]}" if fit.labels else "")
        notes = [pl.Note("cannot stand", step, 0.0, rise=8) for step in fallen[:1]]
        limits = limit_rules(result, name, "y", index)
        yield pl.Plot(title, pl.Axis(names=fit.stages), value, traces, limits, notes)


def _traces(at: Array, fit: SensorFit, pick: Any, joined: bool) -> list[pl.Trace]:
    """The model, any forecast and design, and the readings, each as `pick` indexes it."""
    ahead, traces = fit.forecast, []
    for key, colour, dashes, (middle, low, high) in (
        ("design", pl.GREY, pl.DASHED, (fit.design, None, None)),
        ("computed", pl.BLUE, (), (fit.computed, fit.low, fit.high)),
        ("forecast", pl.PINK, pl.DASHED, vars(ahead).values() if ahead else [None] * 3),
    ):
        if middle is None or not np.isfinite(middle[pick]).any():
            continue
        if low is not None and high is not None:
            key += ", with 95 % band"
            traces.append((pl.band if joined else pl.bars)(at, low[pick], high[pick], colour, key))
        line, dots = pl.Pen(colour, width=1.6, dashes=dashes), pl.Pen(colour, "dots", 7.0)
        dots = replace(dots, opacity=0.4) if key == "design" else dots
        traces.append(pl.curve(at, middle[pick], line if joined else dots, key))
    size = 3.6 if len(at) <= 60 else 2.4
    return [*traces, pl.curve(at, fit.measured[pick], pl.Pen(pl.INK, "dots", size), "measured")]


@dataclass(frozen=True)
class _Line:
    """Where a sensor's places are drawn: `along` a coordinate that they follow, or in turn."""

    at: Array
    axis: pl.Axis
    along: str = ""

    @classmethod
    def of(cls, fit: SensorFit) -> "_Line":
        places = fit.at.reshape(len(fit.at), -1)
        column = int(np.ptp(places, axis=0).argmax())
        steps = np.diff(places[:, column])
        ordered = places.shape[1] == 1 or (steps > 0).all() or (steps < 0).all()
        if fit.labels or len(places) == 1 or not ordered:
            names = fit.labels or tuple(", ".join(f"{each:.7g}" for each in row) for row in places)
            label = "x, y (m)" if fit.axes == ("x", "y") else fit.headings[0]
            return cls(np.arange(len(places), dtype=float), pl.Axis(label, names=names))
        name = fit.axes[min(column, len(fit.axes) - 1)]
        words = (fit.headings[0] or "first column of the table") if name == "at" else name
        axis = pl.Axis(pl.titled(words, AXIS_UNITS.get(name, "")), reverse=name == "depth")
        return cls(places[:, column].astype(float), axis, name)

    @property
    def order(self) -> Indices:
        return np.argsort(self.at, kind="stable")
