"""A sampled posterior: a histogram of each unknown, and the samples of each pair."""

import numpy as np

from backfem.core.result import ParameterEstimate, Result
from backfem.core.types import Array
from backfem.report import plotter as pl

_MOST_UNKNOWNS = 5
_DOTS, _BINS = 600, 30
_HIDDEN = 0.003
"""The share of the samples that an axis leaves out at each end."""


def corner_picture(result: Result) -> pl.Picture | None:
    samples = result.posterior_samples
    if samples is None:
        return None
    found = list(result.parameters.items())
    # The most lopsided are those that a linear interval would describe worst.
    low, middle, high = np.quantile(samples, [0.025, 0.5, 0.975], axis=0)
    skews = np.abs(high + low - 2 * middle) / np.maximum(high - low, 1e-300)
    shown = np.sort(np.argsort(-skews, kind="stable")[:_MOST_UNKNOWNS]).tolist()
    axes = {k: _axis(found[k][0], found[k][1], samples[:, k]) for k in shown}
    blocks = []
    for row, k in enumerate(shown):
        plots = []
        for j in shown[:row]:
            dots = pl.Trace(samples[:_DOTS, [j, k]], pl.Pen(pl.BLUE, "dots", 2.5, opacity=0.35))
            best = np.array([[found[j][1].estimate, found[k][1].estimate]])
            plots.append(
                pl.Plot("", axes[j], axes[k], [dots, pl.Trace(best, pl.Pen(pl.RED, "dots", 6.0))])
            )
        plots.append(_histogram(axes[k], samples[:, k], found[k][1]))
        blocks.append(pl.Block(plots, len(shown), min(420 // len(shown), 190)))
    caption = (
        "Samples of the posterior. Red marks the best fit, and dotted lines the 95 % interval."
    )
    if len(shown) < len(found):
        caption += (
            f" These are the {len(shown)} most lopsided unknowns; posterior.csv has them all."
        )
    return pl.Picture("posterior", "Posterior", blocks, caption)


def _axis(name: str, found: ParameterEstimate, values: Array) -> pl.Axis:
    ends = np.quantile(values, [_HIDDEN, 1 - _HIDDEN])
    low, high = min(float(ends[0]), found.low), max(float(ends[1]), found.high)
    label = f"{name} ({pl.neat(found.unit)})" if found.unit else name
    return pl.Axis(label, log=0 < 10 * low < high, limits=(low, high))


def _histogram(axis: pl.Axis, values: Array, found: ParameterEstimate) -> pl.Plot:
    assert axis.limits is not None
    edges = (np.geomspace if axis.log else np.linspace)(*axis.limits, _BINS + 1)
    shares = 100 * np.histogram(values, edges)[0] / len(values)
    outline = np.column_stack([edges.repeat(2), np.pad(shares.repeat(2), 1)])
    rules = [pl.Rule("x", found.low), pl.Rule("x", found.high)]
    rules.append(pl.Rule("x", found.estimate, pen=pl.Pen(pl.RED)))
    traces = [pl.Trace(outline, pl.Pen(pl.BLUE, "area", opacity=0.45))]
    return pl.Plot("", axis, pl.Axis("Samples (%)", limits=(0, 1.08 * shares.max())), traces, rules)
