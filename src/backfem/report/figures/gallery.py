"""Every picture of a result, drawn. One that fails is reported in place of itself."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from backfem.core.result import Result
from backfem.report.csv_text import file_stems
from backfem.report.figures import planning, staged
from backfem.report.figures.charts import chart_picture
from backfem.report.figures.corner import corner_picture
from backfem.report.figures.correlation import correlation_picture
from backfem.report.figures.deformed import deformed_picture
from backfem.report.figures.history import history_picture
from backfem.report.figures.mechanism import mechanism_picture
from backfem.report.figures.profile import profile_picture
from backfem.report.figures.section import section_picture
from backfem.report.figures.spectra import spectrum_pictures
from backfem.report.figures.timeline import time_picture
from backfem.report.figures.waveforms import waveform_picture
from backfem.report.places import by_level
from backfem.report.plotter import Figure, Picture

Maker = Callable[[], Picture | Sequence[Picture] | None]


@np.errstate(all="ignore")
def figures(result: Result, *, page: bool, files: bool) -> list[Figure]:
    """As SVG for the `page`, and as PNG for `files`."""
    drawn = []
    for stem, each in pictures(result).items():
        try:
            each = (
                each if isinstance(each, Figure) else Figure.of(each, stem, page=page, file=files)
            )
        except Exception as error:
            each = Figure.failed(each.title, error)
        drawn.append(each)
    return drawn


@np.errstate(all="ignore")
def pictures(result: Result) -> dict[str, Picture | Figure]:
    """By the stem of its file, each picture or else its fault, which must not cost the numbers."""
    found: dict[str, Picture | Figure] = {}
    for subject, make in _makers(by_level(result)):
        made: Sequence[Picture | Figure]
        try:
            made = [one] if isinstance(one := make(), Picture) else one or ()
        except Exception as error:
            made = [Figure.failed(subject, error)]
        for each in made:
            found[file_stems([each.name], found)[each.name]] = each
    return found


def _makers(result: Result) -> Iterator[tuple[str, Maker]]:
    """In the page's order: what was found first, and how it was found last."""
    history: Maker = partial(history_picture, result)
    tracked = result.history is not None and result.history.tracked
    if tracked:
        yield "Tracked parameters", history
    yield "The next stage", partial(staged.next_stage_picture, result)
    yield "Readings against time", partial(time_picture, result)
    yield "Section", partial(section_picture, result)
    yield "Deformed shape", partial(deformed_picture, result)
    yield "Mechanism of failure", partial(mechanism_picture, result)
    yield "Profile", partial(profile_picture, result)
    yield "Readings by stage", partial(staged.stage_picture, result)
    yield "Past forecasts", partial(staged.hindcast_picture, result)
    yield "Readings", partial(staged.table_picture, result)
    yield "Waveforms", partial(waveform_picture, result)
    yield "Spectra", partial(spectrum_pictures, result)
    for chart in result.findings.charts:
        if chart.panels:
            yield chart.title, partial(chart_picture, chart)
    if not tracked:
        yield "Convergence", history
    yield "Posterior", partial(corner_picture, result)
    yield "Correlation", partial(correlation_picture, result)
    yield "Sensor worth", partial(planning.worth_picture, result)
    yield "Bias and coverage", partial(planning.twin_picture, result)
