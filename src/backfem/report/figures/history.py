"""The unknowns on their way to the estimate, or tracked through time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from backfem.core.protocols.problem import History
from backfem.core.result import ParameterEstimate, Result
from backfem.core.types import Array, Indices
from backfem.report import plotter as pl
from backfem.report.cells import short
from backfem.report.figures.panels import MOST_PANELS, left_out
from backfem.report.places import own_stages

_WIDE = 30.0
"""Values that differ by more than this factor get a logarithmic axis."""
_SETTLING = 0.05
"""The share of a tracked record whose start-up may run off the scale."""
_MOST_SETS = 12
_CHANGE, _FINAL = pl.Pen(pl.RED, dashes=pl.DASHED), pl.Pen(pl.GREY, width=1.0, dashes=pl.DASHED)


def history_picture(result: Result) -> pl.Picture | None:
    history = result.history
    if history is None or not history.values.size or not result.parameters:
        return None
    return _tracked(result, history) if history.tracked else _convergence(result, history)


def _value_axis(each: ParameterEstimate) -> str:
    return "Degrees" if each.unit == "°" else pl.neat(each.unit) or "Value"


def _tracked(result: Result, history: History) -> pl.Picture:
    times, names = np.asarray(history.at, dtype=float), list(result.parameters)
    changed = {change.parameter for change in result.changes}
    drawn = sorted(sorted(range(len(names)), key=lambda n: names[n] not in changed)[:MOST_PANELS])
    plots = []
    for index in drawn:
        name, each = names[index], result.parameters[names[index]]
        values, traces, key, ends = history.values[:, index], [], "estimate", []
        if history.low is not None and history.high is not None:
            key, ends = "estimate, with 95 % band", [history.low[:, index], history.high[:, index]]
            traces.append(pl.band(times, ends[0], ends[1], pl.BLUE, key))
        traces.append(pl.curve(times, values, pl.Pen(pl.BLUE, width=1.1), key))
        limits = _settled_range(values, ends, each)
        in_view = limits is None or limits[0] <= each.guess <= limits[1]
        rules = [pl.Rule("y", each.guess, key="first guess")] if in_view else []
        found = (change.time for change in result.changes if change.parameter == name)
        rules += [pl.Rule("x", at, f"{short(at, 7)} s", _CHANGE, "change detected") for at in found]
        x = pl.Axis("Time (s)", limits=(times[0], times[-1]))
        y = pl.Axis(_value_axis(each), limits=limits)
        plots.append(pl.Plot(name, x, y, traces, rules))
    block = pl.Block(plots, 1, 150) if len(plots) <= 3 else pl.tiled(plots)
    caption = "Each value uses the readings up to its time. The start-up may run off the scale."
    caption += left_out(len(names), "unknowns")
    return pl.Picture("tracking", "Tracked parameters", [block], caption)


def _settled_range(
    values: Array, ends: list[Array], each: ParameterEstimate
) -> tuple[float, float] | None:
    known = np.flatnonzero(np.isfinite(values))
    settled = known[int(_SETTLING * len(known)) :]
    usual = [end[settled][np.isfinite(end[settled])] for end in ends]
    bulk = [np.quantile(end, (0.05, 0.95)) for end in usual if len(end)]
    found = pl.extremes(values[settled], *bulk, each.estimate)
    if not found:
        return None
    # A first guess that is far off would flatten the very changes that are looked for.
    if np.ptp(wider := pl.extremes(found, each.guess)) <= 2 * np.ptp(found):
        found = wider
    margin = 0.08 * (found[1] - found[0])
    return found[0] - margin, found[1] + margin


def _convergence(result: Result, history: History) -> pl.Picture:
    rows, at, axis, marks = _updates(history)
    own = own_stages(result, [each.text for each in marks])
    marks = [each for each in marks if each.text in own]
    guesses = [each.guess for each in result.parameters.values()]
    # A history that opens with the first guess would show it twice.
    repeated = len(rows) > 1 and np.allclose(history.values[rows[0]], guesses, atol=0)
    if repeated and axis.whole and not marks:
        rows, at = rows[1:], at[:-1]
    phases = np.array(history.columns.get("phase", ("update",) * len(history.values)))[rows]
    plots = []
    for index, (name, each) in enumerate(list(result.parameters.items())[:MOST_PANELS]):
        values = np.append(each.guess, history.values[rows, index])
        least, most = pl.extremes(values, each.estimate) or (0.0, 0.0)
        span, final = at[[0, -1]], "estimate, with 95 % interval"
        traces = [
            pl.band(span, np.full(2, each.low), np.full(2, each.high), pl.GREY, final),
            pl.curve(span, np.full(2, each.estimate), _FINAL, final),
            *_own_band(history, name, rows, at[1:], values[1:]),
            *_by_phase(at, values, phases),
            pl.curve(at[:1], values[:1], pl.Pen(pl.INK, "dots", 6.0), "first guess"),
        ]
        y = pl.Axis(_value_axis(each), log=least > 0 and most > _WIDE * least)
        plots.append(pl.Plot(name, axis, y, traces, marks if len(result.parameters) <= 15 else ()))
    caption = "The path that led to the answer, as in history.csv."
    if "misfit" in history.columns:
        misfits = 100 * np.asarray(history.columns["misfit"], dtype=float)[rows]
        pens = pl.Pen(pl.BLUE), pl.Pen(pl.BLUE, "dots", 3.4)
        traces = [pl.curve(at[1:], misfits, pen) for pen in pens]
        y = pl.Axis("Share of the readings (%)", holds=(0.0,))
        plots.append(pl.Plot("Misfit", replace(axis, holds=(0.0, float(at[-1]))), y, traces, marks))
        caption += (
            " The misfit is that of the set of readings in hand, before each local iteration."
        )
    caption += left_out(len(result.parameters), "unknowns")
    return pl.Picture("convergence", "Convergence", [pl.tiled(plots)], caption)


def _own_band(
    history: History, name: str, rows: Indices, at: Array, values: Array
) -> list[pl.Trace]:
    if f"{name} std" not in history.columns:
        return []
    std = np.asarray(history.columns[f"{name} std"], dtype=float)[rows]
    return [pl.band(at, values - std, values + std, pl.BLUE, "the filter's standard deviation")]


def _updates(history: History) -> tuple[Indices, Array, pl.Axis, list[pl.Rule]]:
    """The rows to draw, where the first guess and each of them lie, the axis, and its marks."""
    rows, label = np.arange(len(history.values)), "Update"
    if "pass" in history.columns:
        # The course within a pass has a picture of its own. NaN is an update outside any pass.
        passes = np.asarray(history.columns["pass"], dtype=float)
        rows, label = rows[np.append(passes[1:] != passes[:-1], True)], "Pass or update"
    elif history.axis == "time" and len(rows) > 2 and (np.diff(history.at) > 0).all():
        return rows, np.append(0.0, history.at), pl.Axis("Time (s)"), []
    marks = [] if "pass" in history.columns else _sets(history)
    return rows, np.arange(len(rows) + 1.0), pl.Axis(label, whole=True), marks


def _sets(history: History) -> list[pl.Rule]:
    """Where the filter takes in each new stage, or each new stretch of a record."""
    if history.axis == "row" or "phase" not in history.columns:
        return []
    names = [
        "" if phase != "filter" else at if isinstance(at, str) else f"to {short(at, 3)} s"
        for at, phase in zip(history.at, history.columns["phase"], strict=True)
    ]
    starts = [n for n, name in enumerate(names) if name and names[n - 1 : n] != [name]]
    return (
        [pl.Rule("x", n + 0.5, names[n]) for n in starts] if 1 < len(starts) <= _MOST_SETS else []
    )


def _by_phase(at: Array, values: Array, phases: Array) -> Iterator[pl.Trace]:
    """Each phase's line begins at the point before its first."""
    for number, phase in enumerate(dict.fromkeys(phases.tolist())):
        colour, own = pl.COLOURS[number % len(pl.COLOURS)], np.append(False, phases == phase)
        joined = own | np.append(own[1:], False)
        yield pl.curve(at, np.where(joined, values, np.nan), pl.Pen(colour), str(phase))
        if len(at) <= 60:
            yield pl.curve(at[own], values[own], pl.Pen(colour, "dots", 3.4), str(phase))
