"""The pictures of a particle filter's run."""

from backfem.core.data.parameters import Parameters
from backfem.core.protocols.pictures import Chart, Panel, Series
from backfem.estimators.tracking.stepping import Track, forgetting_column, size_column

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
