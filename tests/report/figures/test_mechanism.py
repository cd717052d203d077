from dataclasses import replace

import numpy as np
import pytest
from pits import pit

from backfem.report.figures.ground import Ground
from backfem.report.figures.mechanism import _plot


@pytest.mark.parametrize(
    ("slip", "title"),
    [(-1.0, "stage 3"), (-100.0, "stage 3, as the walls slip and sink")],
)
def test_ground_that_hardly_moves_beside_a_wall_that_slips_is_not_shown_as_failing(slip, title):
    section = pit(refinement=0.25).section({})
    frame = section.frames[-1]
    members = [replace(e, moves=np.add(e.moves, [0, slip * 0.01])) for e in frame.members[:1]]
    frame = replace(frame, members=members, cell_data={"shear": np.ones(len(frame.cells))})
    plot = _plot(Ground(replace(section, frames=(frame,))))
    assert plot.title == title
    assert any(each.pen.opacity == 0.16 for each in plot.traces) == (title == "stage 3")
