"""How the ground fails when its strength is reduced."""

import numpy as np

from backfem.core.result import Result
from backfem.report import plotter as pl
from backfem.report.figures.ground import Ground, ground_of, member_traces, view_of

_SHADES = (0.1, 0.3, 0.6)  # of the shear strain that is typical of the mechanism
_ARROWS = 14  # across the moving ground
_MOVING = 0.1  # of the largest movement
_SLIPS = 5.0  # times the ground's largest movement


def mechanism_picture(result: Result) -> pl.Picture | None:
    if not (sections := result.findings.mechanisms):
        return None
    across = min(len(sections), 2)
    block = pl.Block([_plot(ground_of(result, each)) for each in sections], across, 340)
    caption = (
        "Ground is darker where it shears more at failure. Each stroke starts at its "
        "dot, and shows how the ground there moves. Both are at an arbitrary scale."
    )
    return pl.Picture("mechanism", "Mechanism of failure", [block], caption)


def _plot(ground: Ground) -> pl.Plot:
    (frame,), points = ground.section.frames, ground.section.points
    traces, shear = ground.soils(frame), frame.cell_data["shear"]
    nodes = ground.section.cells[frame.cells]
    own = np.vstack([[0.0, 0.0], *(e.moves for e in frame.members if e.moves is not None)])
    if np.abs(own).max() > _SLIPS * np.abs(frame.displacement[nodes]).max():
        # The ground then only gives a little, and magnifying that would show a false mechanism.
        way = "lift out" if own[np.abs(own[:, 1]).argmax(), 1] > 0 else "sink"
        title = f"{frame.name}, as the walls slip and {way}"
        return ground.plot(title, traces + member_traces(frame.members), ground.view(1.2))
    # Weighted by its own work, so that a few tiny cells at a corner do not set the scale.
    weights = shear * np.ptp(points[nodes], axis=1).prod(axis=1)
    typical = np.quantile(shear, 0.6, weights=weights, method="inverted_cdf")
    for shade in _SHADES:
        zones = ground.outline(ground.present(frame, shear > shade * typical))
        traces.append(pl.Trace(zones, pl.Pen(pl.INK, "area", opacity=0.16)))
    centres, moves = points[nodes].mean(axis=1), frame.displacement[nodes].mean(axis=1)
    speeds = np.hypot(*moves.T)
    usual = np.quantile(speeds, 0.9, weights=weights, method="inverted_cdf")
    moving = np.flatnonzero(speeds > _MOVING * usual)
    held = [points[nodes[moving]].reshape(-1, 2)]
    held += [each.points for each in frame.members if each.kind == "wall"]
    low, high = np.vstack(held).min(axis=0), np.vstack(held).max(axis=0)
    spacing = (high - low).max() / _ARROWS
    chosen = moving[np.unique((centres[moving] - low) // spacing, axis=0, return_index=True)[1]]
    reach = 0.9 * spacing * moves[chosen] / np.maximum(speeds[chosen], usual)[:, None]
    strokes = np.stack([centres[chosen], centres[chosen] + reach], axis=1)
    traces.append(pl.Trace(pl.pieces(strokes), pl.Pen(pl.INK, width=0.9)))
    traces.append(pl.Trace(centres[chosen], pl.Pen(pl.INK, "dots", 2.5)))
    traces += member_traces(each for each in frame.members if each.kind != "load")
    margin = 3 * spacing
    corners = np.clip([low - margin, high + margin], points.min(axis=0), points.max(axis=0))
    return ground.plot(frame.name, traces, view_of(corners, 0.03))
