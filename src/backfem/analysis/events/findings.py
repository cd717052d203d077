"""The entries, tables and charts of a result that has events."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from operator import attrgetter

import numpy as np

from backfem.analysis.events.fits import Outcome, scores
from backfem.analysis.words import rounded
from backfem.core.diagnostics import Diagnostic
from backfem.core.protocols.pictures import Chart, Panel, Series
from backfem.core.result import Findings, Interval, Result, SensorFit, Table
from backfem.core.types import Array
from backfem.observe.events.comparison import in_events
from backfem.observe.events.interferometry import TravelTime

_SHOWN_DERIVED = ("frequency_1", "vs30")
_MOST_COLUMNS = 6


def event_findings(
    outcomes: Sequence[Outcome], site: Result, scatter: Mapping[str, Interval]
) -> Findings:
    """`scatter` has the intervals of what a new event may meet, about the `site`'s estimates."""
    shaken = [each for each in outcomes if each.event.compare != "curve"]
    entries = {"events": {e.event.name or "event": e.entry(list(site.parameters)) for e in shaken}}
    tables = [_fit_table(shaken)]
    charts = [*_ratio_charts(shaken), *_curve_charts(outcomes)]
    if scatter:
        keys = ("std", "low", "high")
        entries["new_event"] = {
            n: {key: getattr(e, key) for key in keys} for n, e in scatter.items()
        }
    estimated = [each for each in shaken if each.own]
    if len(estimated) > 1:
        derived = {name: each for name, each in site.derived.items() if name in _SHOWN_DERIVED}
        intervals = {**site.parameters, **derived}
        tables += _own_tables(estimated, intervals)
        charts.append(_own_chart(estimated, intervals))
    return Findings(entries, tuple(tables), tuple(charts), tuple(_cautions(outcomes)))


def travel_findings(travel: TravelTime | None, computed: float) -> Findings:
    """The measured travel time, beside that which the model gives."""
    if travel is None:
        return Findings()
    measured = travel.seconds if travel.clear else None
    entry = {"sensor": travel.sensor, "measured": measured, "computed": computed}
    seconds = "no clear pulse" if measured is None else round(measured, 4)
    header, row = (
        ("sensor", "measured (s)", "model (s)"),
        (travel.sensor, seconds, round(computed, 4)),
    )
    table = Table("travel-time", "Travel time from the input", header, (row,))
    shown = travel.lags < 3 * np.fmax(computed, measured or 0.0)
    stack = Series("stacked deconvolution", travel.lags[shown], travel.stack[shown])
    panel = Panel("", "time (s)", "amplitude", (stack,), marks=(("model", computed),))
    caption = f'The input, deconvolved by "{travel.sensor}", peaks at the time between them.'
    doubts: tuple[Diagnostic, ...] = ()
    if not travel.allows(computed):
        words = (
            f'Waves take {travel.seconds:.3g} s from the input to "{travel.sensor}", and the model '
            f"gives {computed:.3g} s. It may be a false minimum, or the clocks or the depths are "
            "wrong."
        )
        doubts = (Diagnostic("travel-time", words, about=travel.sensor),)
    chart = Chart("travel-time", "Travel time by deconvolution", (panel,), caption)
    return Findings({"travel_time": entry}, (table,), (chart,), doubts)


def _cautions(outcomes: Sequence[Outcome]) -> Iterator[Diagnostic]:
    """Each kind of caution once, in the words of the strongest event that has it."""
    by_code: dict[str, list[tuple[Outcome, Diagnostic]]] = defaultdict(list)
    for outcome in sorted(outcomes, key=lambda each: -np.nan_to_num(each.event.peak_input)):
        for code, caution in {each.code: each for each in outcome.cautions[::-1]}.items():
            by_code[code].append((outcome, caution))
    for found in by_code.values():
        if len(found) == len(outcomes) and len({words for _, words in found}) == 1:
            yield found[0][1]
        else:
            yield in_events(found[0][1], [each.event.name for each, _ in found])


def _fit_table(outcomes: Sequence[Outcome]) -> Table:
    rows = []
    for each in outcomes:
        found = scores(list(each.fits.values()))
        within, alike = found["within_band"], found["correlation"]
        role = "predicted" if alike is None else "" if each.event.fit else "held out"
        strain = each.peak_strain and 100 * each.peak_strain
        figures = each.event.peak_input, strain, alike, within and 100 * within
        rows.append((each.event.name or "event", *map(rounded, figures), role))
    header = ("event", "peak input", "peak strain (%)", "correlation", "within band (%)", "")
    note = (
        "Readings are set against the site's values. A band allows for their uncertainty, the "
        "scatter between events, and the misfit."
    )
    return Table("events", "Events", header, tuple(rows), note)


def _own_tables(outcomes: Sequence[Outcome], site: Mapping[str, Interval]) -> list[Table]:
    names = [n for k, n in enumerate(site) if k < _MOST_COLUMNS or n == _SHOWN_DERIVED[0]]
    rows = [
        (e.event.name, *(rounded(e.own[n].estimate) if n in e.own else None for n in names))
        for e in outcomes
    ]
    rows.append(("all together", *(rounded(site[name].estimate) for name in names)))
    keys = ("estimate", "std", "low", "high", "unit")
    whole = tuple(
        (e.event.name, e.event.peak_input, e.peak_strain, name, *attrgetter(*keys)(own))
        for e in outcomes
        for name, own in e.own.items()
    )
    header = ("event", "peak_input", "peak_strain", "name", *keys)
    return [
        Table("each-event", "Each event alone", ("event", *names), tuple(rows)),
        Table("event-estimates", "Each event alone", header, whole, shown=False),
    ]


def _own_chart(outcomes: Sequence[Outcome], site: Mapping[str, Interval]) -> Chart:
    label, sizes = "peak strain (%)", np.array([100 * (e.peak_strain or np.nan) for e in outcomes])
    if not np.all(sizes > 0):
        label, sizes = "peak input", np.array([each.event.peak_input for each in outcomes])
    if not np.all(sizes > 0):
        label, sizes = "event", np.arange(1.0, len(outcomes) + 1)
    panels, ends = [], np.array([sizes.min(), sizes.max()])
    for name, whole in site.items():
        level = np.outer([whole.estimate, whole.low, whole.high], [1, 1])
        series = [Series("all together", ends, level[0], "line", level[1], level[2])]
        for fit, words in ((True, "each event"), (False, "held out")):
            picked = [n for n, e in enumerate(outcomes) if e.event.fit == fit and name in e.own]
            own = [outcomes[n].own[name] for n in picked]
            if own:
                y, low, high = np.transpose([(each.estimate, each.low, each.high) for each in own])
                series.append(Series(words, sizes[picked], y, "points", low, high))
        wide = label != "event" and ends[1] > 5 * ends[0]
        panels.append(Panel(name, label, whole.unit or "value", tuple(series), log_x=wide))
    caption = (
        "Each event's own estimate, with an interval that includes the scatter between events."
    )
    return Chart("events", "Each event beside the site", tuple(panels), caption)


def _pair(title: str, y_label: str, fit: SensorFit, ratio: bool) -> Panel:
    def shown(values: Array | None) -> Array:
        values = fit.computed if values is None else values
        return (np.exp(values) if ratio else values)[order]

    order = np.argsort(fit.at)
    computed = Series(
        "computed", fit.at[order], shown(fit.computed), "line", shown(fit.low), shown(fit.high)
    )
    measured = Series("measured", fit.at[order], shown(fit.measured), "line" if ratio else "points")
    return Panel(title, "frequency (Hz)", y_label, (computed, measured), log_x=True, log_y=ratio)


def _ratio_charts(outcomes: Sequence[Outcome]) -> Iterator[Chart]:
    ratios = sorted(
        (e for e in outcomes if e.event.compare != "waveform"), key=lambda e: e.event.fit
    )
    if ratios:
        label = "H/V" if ratios[0].event.compare == "hv" else "sensor / input"
        panels = tuple(
            _pair(name + " (held out)" * (not each.event.fit), label, fit, True)
            for each in ratios
            for name, fit in each.fits.items()
        )
        caption = "A measured ratio is left out where a record is under three times its noise."
        yield Chart("ratios", "Spectral ratios", panels, caption)


def _curve_charts(outcomes: Sequence[Outcome]) -> Iterator[Chart]:
    for each in (each for each in outcomes if each.event.compare == "curve"):
        panels = (
            _pair(n, f"phase velocity ({fit.unit})", fit, False) for n, fit in each.fits.items()
        )
        yield Chart("dispersion", "Dispersion", tuple(panels))
