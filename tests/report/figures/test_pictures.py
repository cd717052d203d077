"""What each picture shows, in the units of its data."""

from dataclasses import replace

import numpy as np
import pytest
from report_results import STAGES, deflections, estimates, excavation, grid, keyed, pit, record
from scipy import signal

from backfem.core.protocols.pictures import Chart, Contours, Member, Panel, Section, Series
from backfem.core.protocols.problem import Change, History
from backfem.core.result import Findings, Forecast, ProfileBand, Result, SensorFit
from backfem.report.figures import planning, staged
from backfem.report.figures.charts import chart_picture
from backfem.report.figures.correlation import correlation_picture
from backfem.report.figures.deformed import deformed_picture
from backfem.report.figures.gallery import figures
from backfem.report.figures.history import history_picture
from backfem.report.figures.outlines import Edges
from backfem.report.figures.panels import MOST_PANELS
from backfem.report.figures.profile import profile_picture
from backfem.report.figures.section import section_picture
from backfem.report.figures.spectra import spectra, spectrum_pictures
from backfem.report.figures.waveforms import waveform_picture
from backfem.report.places import by_level


def plots_of(picture):
    return [plot for block in picture.blocks for plot in block.plots]


def area(rings):
    x, y = rings.T
    x, y = x - np.nanmin(x), y - np.nanmin(y)
    return np.nansum(x[:-1] * y[1:] - x[1:] * y[:-1]) / 2


def dug(fit=None, **alert):
    entry = {"name": "trigger", "sensor": "wall", "limit": 4.0, "when": "beyond", "at": None}
    entry |= {"colour": "red"}
    return Result(
        parameters=estimates("clay.E"),
        observations={"wall": fit or deflections()},
        section=pit(),
        findings=Findings(
            {"alerts": [entry | alert | {"stage": s} for s in fit.stages or [None]]}
            if alert
            else {}
        ),
    )


def values(plot, key):
    return [rule.value for rule in plot.rules if rule.key == key]


def drawn_whole(result):
    found = figures(result, page=True, files=False)
    assert [each.fault for each in found if each.fault] == []
    return [each.title for each in found]


def with_forecast(fit, key, row):
    only = np.where(np.arange(len(fit.stages)) == row, 1.0, np.nan)[:, None]
    return replace(fit, **{key: Forecast(only * fit.computed, only * fit.low, only * fit.high)})


def test_a_past_forecast_is_drawn_with_what_was_then_read():
    assert staged.hindcast_picture(dug()) is None
    fit = with_forecast(deflections(), "hindcast", 1)
    (plot,) = plots_of(staged.hindcast_picture(dug(fit)))
    assert plot.title == STAGES[1]
    assert keyed(plot, "forecast")[1].points == pytest.approx(np.c_[fit.hindcast.mean[1], fit.at])
    assert keyed(plot, "measured")[0].points == pytest.approx(np.c_[fit.measured[1], fit.at])


def test_deflection_is_drawn_against_depth_with_the_last_stage_as_a_forecast():
    fit = with_forecast(deflections(), "forecast", 2)
    plots = plots_of(staged.stage_picture(dug(fit)))
    assert [bool(keyed(plot, "forecast")) for plot in plots] == [False, False, True]
    assert (plots[1].x.label, plots[1].y.label) == ("Wall deflection (mm)", "Depth (m)")
    assert plots[1].y.reverse
    assert keyed(plots[1], "measured")[0].points == pytest.approx(np.c_[fit.measured[1], fit.at])
    assert abs(
        area(np.vstack([keyed(plots[2], "forecast")[0].points[:-1], [fit.low[2, 0], 0]]))
    ) == pytest.approx(0.4 * 3.5)


def test_each_stage_shows_its_own_dig_level_and_struts():
    plots = plots_of(staged.stage_picture(dug()))
    assert [values(plot, "dig level") for plot in plots] == [[1.0], [2.0], [3.0]]
    assert [values(plot, "strut or anchor") for plot in plots] == [[], [0.5], [0.5]]


@pytest.mark.parametrize(
    ("sign", "alert", "wanted"),
    [
        (1, {"limit": 4.0}, [4.0]),
        (-1, {"limit": 4.0}, [-4.0]),
        (1, {"when": "below", "limit": -1.0}, [-1.0]),
        (1, {"sensor": "another"}, []),
    ],
)
def test_a_limit_is_drawn_on_the_side_where_it_can_be_passed(sign, alert, wanted):
    fit = deflections()
    fit = replace(
        fit, measured=sign * fit.measured, computed=sign * fit.computed, low=None, high=None
    )
    assert values(plots_of(staged.stage_picture(dug(fit, **alert)))[0], "red limit") == wanted


def test_struts_are_followed_through_the_stages_and_a_limit_stays_with_its_own():
    loads = np.array([[0.0, 0.0], [2.0, 0.0], [1.0, 3.0]])
    fit = SensorFit("strut_force", "kN/m", ("strut",), np.arange(2.0), loads, loads)
    plots = plots_of(
        staged.stage_picture(dug(replace(fit, labels=("S1", "S2"), stages=STAGES), at="S2"))
    )
    assert [plot.title for plot in plots] == ["wall: S1", "wall: S2"]
    assert plots[1].x.names == STAGES
    assert [values(plot, "red limit") for plot in plots] == [[], [4.0]]


def test_a_limit_at_a_sensors_only_place_is_drawn_where_the_case_has_a_datum():
    moves = np.array([[1.0], [2.0], [3.0]])
    fit = SensorFit("wall_deflection", "mm", ("depth",), np.array([2.0]), moves, moves)
    result = dug(replace(fit, stages=STAGES), at=2.0)
    result = replace(result, provenance={"settings": {"model": {"ground_level": 20.0}}})
    assert values(plots_of(staged.stage_picture(by_level(result)))[0], "red limit") == [4.0]


def test_a_stage_that_stands_for_a_surveys_day_is_left_out_of_the_ground():
    model = {"stages": [{"name": "first"}, {"name": "third"}]}
    result = replace(dug(), provenance={"settings": {"model": model}})
    assert [each.title[:5] for each in plots_of(deformed_picture(result))] == ["first", "third"]
    assert [area(e.points) for e in keyed(plots_of(section_picture(result))[0], "stage")] == [2, 4]


def test_a_stage_that_cannot_stand_says_so():
    fit, lost = deflections(), np.array([[1.0], [1.0], [np.nan]])
    fit = replace(fit, computed=lost * fit.computed, low=lost * fit.low, high=lost * fit.high)
    assert plots_of(staged.stage_picture(dug(fit)))[2].title == "third: cannot stand"
    drawn_whole(dug(fit))


def test_of_very_many_stages_the_last_read_and_the_first_forecast_are_drawn():
    fit = deflections(tuple(map(str, range(90))))
    fit.measured[41:] = np.nan
    picture = staged.stage_picture(dug(fit))
    assert {"0", "40", "41", "89"} <= {plot.title for plot in plots_of(picture)}
    assert "Only 20 stages" in picture.caption


@pytest.mark.parametrize(
    ("places", "labels"),
    [
        ([(5, -n) for n in range(8)], ("Displacement x (mm)", "y (m)")),
        ([(n, 0.1 * n) for n in range(8)], ("x (m)", "Displacement x (mm)")),
        ([(n % 3, n % 2) for n in range(8)], ("x, y (m)", "Displacement x (mm)")),
    ],
)
def test_points_of_a_section_are_drawn_along_the_line_that_they_lie_on(places, labels):
    at = np.array(places, dtype=float)
    result = dug(replace(deflections(), quantity="displacement_x", axes=("x", "y"), at=at))
    plot = plots_of(staged.stage_picture(result))[0]
    assert (plot.x.label, plot.y.label) == labels
    drawn_whole(result)


def test_a_plain_table_is_drawn_in_the_order_of_its_first_column():
    at = np.array([3.0, 1.0, 2.0])
    result = Result(observations={"y": SensorFit("", "", ("at",), at, 2 * at, 3 * at)})
    [plot] = plots_of(staged.table_picture(result))
    assert keyed(plot, "computed")[0].points.tolist() == [[1, 3], [2, 6], [3, 9]]


def test_a_plain_tables_headings_label_its_axes():
    at = np.arange(3.0)
    fit = SensorFit("", "mm", ("at",), at, at, at, headings=("load (kN)", "sag"))
    (plot,) = plots_of(staged.table_picture(Result(observations={"top": fit})))
    assert (plot.x.label, plot.y.label) == ("Load (kN)", "Sag (mm)")


def test_the_transfer_function_is_the_filters_own_whatever_the_sensors_unit():
    shaking = np.random.default_rng(0).normal(size=20_000)
    filter_ = signal.bilinear([0, 0, 400], [1, 8, 400], fs=100)
    response = record(100 * signal.lfilter(*filter_, shaking), unit="gal")
    result = Result(observations={"top": response}, input_record=record(shaking))
    [plot] = plots_of(spectrum_pictures(result)[1])
    frequencies, ratios = keyed(plot, "measured")[0].points.T
    assert plot.y.label == "Ratio to the input"
    assert frequencies[0] < 1 < 5 < frequencies[-1]
    assert ratios == pytest.approx(np.abs(signal.freqz(*filter_, frequencies, fs=100)[1]), rel=0.06)


def test_a_velocity_is_set_against_the_inputs_velocity():
    shaking = np.random.default_rng(0).normal(size=20_000)
    rates = 2j * np.pi * np.fft.rfftfreq(20_000, 0.01)
    velocity = np.fft.irfft(np.append(0, np.fft.rfft(shaking)[1:] / rates[1:]))
    result = Result(
        observations={"top": record(3000 * velocity, unit="mm/s")},
        input_record=record(shaking),
        provenance={"settings": {"signal": {"band": [2.0, 20.0]}}},
    )
    [plot] = plots_of(spectrum_pictures(result)[1])
    assert keyed(plot, "measured")[0].points[:, 1] == pytest.approx(3, rel=0.03)


def test_the_spectrum_of_a_pulse_is_its_fourier_transform():
    times = 0.01 * np.arange(4000) - 20
    found = spectra(record(times * np.exp(-((times / 0.1) ** 2))), None, (0.5, 5.0))
    f = found.frequencies
    exact = np.pi**1.5 * 0.1**3 * f * np.exp(-((np.pi * 0.1 * f) ** 2))
    assert found.measured == pytest.approx(exact, rel=0.01)


def test_spectra_and_waveforms_cover_only_what_was_read():
    computed = np.random.default_rng(0).normal(size=3000)
    fit = record(np.where(np.abs(np.arange(3000) - 1500) <= 500, computed, np.nan), computed)
    found = spectra(fit, None)
    assert found.computed == pytest.approx(found.measured)
    picture = waveform_picture(Result(observations={"top": fit}))
    assert plots_of(picture)[0].x.limits == pytest.approx((10, 20))


@pytest.mark.parametrize(
    "samples", [np.zeros(100), np.full(100, np.nan), np.ones(1), np.arange(17.0)]
)
def test_a_flat_missing_or_short_record_is_no_fault(samples):
    result = Result(observations={"top": record(samples)}, input_record=record(samples))
    assert "Waveforms" in drawn_whole(result)


def test_convergence_runs_from_the_first_guess_through_each_phase():
    phases = {"phase": ("filter", "filter", "all readings")}
    history = History("row", np.ones(3), np.array([[100.0], [115.0], [120.0]]), phases)
    [plot] = plots_of(history_picture(Result(parameters=estimates("E"), history=history)))
    np.testing.assert_array_equal(keyed(plot, "filter")[0].points[:, 1], [90, 100, 115, np.nan])
    np.testing.assert_array_equal(keyed(plot, "all")[0].points[2:, 1], [115, 120])


def test_of_each_pass_convergence_shows_the_end():
    passes = {"pass": np.array([1, 1, 2, 2, np.nan, np.nan])}
    history = History("time", np.arange(6.0) % 2, np.arange(6.0)[:, None], passes)
    [plot] = plots_of(history_picture(Result(parameters=estimates("E"), history=history)))
    assert keyed(plot, "update")[0].points[:, 1].tolist() == [90, 1, 3, 4, 5]


def test_a_change_is_marked_on_its_own_parameter_and_the_start_up_does_not_set_the_scale():
    path = np.full((400, 2), 120.0)
    path[:5], path[5:10] = np.nan, 1e9
    history = History("time", np.arange(400.0), path, {}, True, path - 5, path + 5)
    result = Result(parameters=estimates("k", "c"), history=history, changes=(Change(200.0, "c"),))
    plots = plots_of(history_picture(result))
    assert [values(plot, "change detected") for plot in plots] == [[], [200.0]]
    assert 80 < plots[0].y.limits[0] < 125 < plots[0].y.limits[1] < 135
    assert drawn_whole(result) == ["Tracked parameters"]


@pytest.mark.parametrize(("level", "guess_shown"), [(97.0, True), (1000.0, False)])
def test_a_first_guess_that_is_far_off_does_not_flatten_a_tracked_change(level, guess_shown):
    path = level + np.repeat([10.0, 0.0], 50)[:, None]
    history = History("time", np.arange(100.0), path, tracked=True)
    last = {"k": replace(estimates("k")["k"], estimate=level)}
    [plot] = plots_of(history_picture(Result(parameters=last, history=history)))
    assert np.ptp(plot.y.limits) < 25
    assert bool(values(plot, "first guess")) == guess_shown


def test_unknowns_that_were_tracked_apart_are_not_shown_as_uncorrelated():
    matrix = np.array([[1, 0.3, 0], [0.3, 1, 0], [0, 0, 1]])
    history = History("time", np.arange(2.0), np.ones((2, 3)), tracked=True)
    result = Result(parameters=estimates("a", "b", "c"), correlation=matrix, history=history)
    assert [note.text for note in plots_of(correlation_picture(result))[0].notes] == ["0.30"]
    assert correlation_picture(replace(result, correlation=np.eye(3))) is None


def test_the_section_shows_no_water_that_a_later_stage_has_pumped_out():
    first, *later = pit().frames
    water = Member("pit water", "water", np.array([[0.0, -1.5], [2.0, -1.5]]))
    wet = replace(first, members=(*first.members, water))
    for frames, lines in (((wet,), 1), ((wet, *later), 0)):
        picture = section_picture(Result(section=replace(pit(), frames=frames)))
        assert len(keyed(plots_of(picture)[0], "water")) == lines


def test_a_section_that_is_cropped_says_so():
    assert "near the wall" not in section_picture(dug()).caption
    wide = replace(pit(), points=pit().points * (10, 1))
    assert "near the wall" in section_picture(Result(section=wide)).caption


def test_an_unbounded_layer_leaves_the_profile_in_sight():
    speeds = np.array([100.0, 100, 200, 200])
    high = np.array([110, 110, np.inf, np.inf])
    profile = ProfileBand("Vs (m/s)", np.array([0.0, 5, 5, 9]), speeds, speeds, speeds / 2, high)
    result = Result(parameters=estimates("vs"), profile=profile)
    assert 200 < plots_of(profile_picture(result))[0].x.limits[1] < 700
    drawn_whole(result)


def test_each_correlation_stands_under_its_two_names():
    matrix = np.array([[1, 0.1, -0.2], [0.1, 1, np.nan], [-0.2, np.nan, 1]])
    result = Result(parameters=estimates("a", "b", "c"), correlation=matrix)
    [plot] = plots_of(correlation_picture(result))
    found = {(plot.x.names[note.x], plot.y.names[note.y]): note.text for note in plot.notes}
    assert found == {("a", "b"): "0.10", ("a", "c"): "−0.20"}


@pytest.mark.parametrize("triangles", [False, True])
def test_an_outline_holds_the_area_of_its_cells_however_they_turn_and_wherever_they_lie(triangles):
    points, cells, _ = grid(7, 6)
    if triangles:
        cells = np.vstack([cells[:, [0, 1, 2, 4, 5, 8]], cells[:, [0, 3, 2, 7, 6, 8]]])
    else:
        cells[::2] = cells[::2][:, [0, 3, 2, 1, 7, 6, 5, 4, 8]]
    points = points + np.array([5e5, 4e6])
    chosen = np.random.default_rng(0).random(len(cells)) < 0.7
    edges = Edges(Section(points, cells, np.zeros(len(cells), dtype=int), ("soil",), ()))
    assert area(edges.outline(chosen, points)) == pytest.approx(chosen.sum() / (1 + triangles))


def test_the_section_names_each_stage_in_the_soil_that_it_removes():
    [plot] = plots_of(section_picture(dug()))
    assert [area(trace.points) for trace in keyed(plot, "stage")] == [2, 2, 2]
    depths = {note.text: -note.y for note in plot.notes}
    assert [int(depths[stage]) for stage in STAGES] == [0, 1, 2]
    assert depths["clay"] < 2 < depths["sand"]


def test_the_deformed_shape_is_magnified_as_its_caption_says():
    picture = deformed_picture(dug())
    last = plots_of(picture)[-1]
    assert "100 times" in picture.caption
    assert last.title == "third: up to 3 mm"
    assert keyed(last, "wall")[0].points[:, 0] == pytest.approx(2 - 100 * 0.003)
    assert keyed(last, "strut")[0].points == pytest.approx(np.array([[0, -0.5], [1.7, -0.5]]))


def test_contours_on_logarithmic_axes_lie_where_the_surface_has_their_value():
    x = np.geomspace(0.01, 100, 5)
    surface = Contours("z", x, np.array([0.0, 1.0]), np.tile(np.log10(x), (2, 1)))
    chart = Chart("c", "", (Panel("", "x", "y", contours=surface, log_x=True),))
    [over] = keyed(plots_of(chart_picture(chart))[0], "over 0.5")
    assert np.nanmin(over.points[:, 0]) == pytest.approx(10**0.5)


def test_a_series_has_one_colour_in_every_panel_and_panels_left_out_are_counted():
    a, b = (Series(label, np.arange(2.0), np.arange(2.0)) for label in "ab")
    panels = (Panel("", "", "", (a, b)), *[Panel("", "", "", (b,))] * MOST_PANELS)
    picture = chart_picture(Chart("c", "", panels))
    first, second, *_ = plots_of(picture)
    assert keyed(first, "b")[0].pen == keyed(second, "b")[0].pen != keyed(first, "a")[0].pen
    assert f"of the {MOST_PANELS + 1} panels" in picture.caption


def test_sensors_are_ranked_by_their_worth_and_twins_show_their_coverage():
    sensors = [
        {"sensor": "a", "at": None, "role": "in use", "narrowing": 0.1},
        {"sensor": "b", "at": "4", "role": "candidate", "narrowing": 0.5},
    ]
    figure = {"name": "E", "bias": 0.01, "half_width": 0.05, "coverage": 0.9}
    entries = {"sensor_worth": {"target": "E", "sensors": sensors}, "twin": {"figures": [figure]}}
    result = Result(findings=Findings(entries))
    [worth] = plots_of(planning.worth_picture(result))
    assert worth.y.names == ("b at 4", "a")
    assert np.nanmax(keyed(worth, "candidate")[0].points[:, 0]) == 50
    assert np.nanmax(plots_of(planning.twin_picture(result))[1].traces[0].points[:, 0]) == 90
    drawn_whole(result)


def test_drawing_changes_nothing_in_the_result():
    result = excavation()
    drawn_whole(result)
    assert repr(result) == repr(excavation())


def test_a_picture_of_too_many_sensors_says_that_it_left_some_out():
    x = np.arange(3.0)
    fits = {f"s{n}": SensorFit("", "", ("at",), x, x, x) for n in range(MOST_PANELS + 1)}
    picture = staged.table_picture(Result(observations=fits))
    assert len(plots_of(picture)) == MOST_PANELS
    assert f"of the {MOST_PANELS + 1} sensors" in picture.caption


def test_the_cells_that_yield_are_shaded():
    section = pit()
    frame = section.frames[0]
    shares = np.where(np.arange(len(frame.cells)) == 0, 0.5, 0.0)
    still = replace(frame, displacement=0 * frame.displacement, cell_data={"yielded": shares})
    (plot,) = plots_of(deformed_picture(Result(section=replace(section, frames=(still,)))))
    corners = section.points[section.cells[frame.cells[0], :4]]
    (zone,) = (each for each in plot.traces if each.key == "yielded")
    assert abs(area(zone.points)) == pytest.approx(np.ptp(corners, axis=0).prod())


def test_a_case_with_a_datum_is_drawn_in_levels():
    curve = Series("moment", np.zeros(2), np.array([0.0, 3.0]))
    chart = Chart("wall", "Wall", (Panel("", "", "Depth (m)", (curve,), depth_down=True),))
    result = replace(dug(), provenance={"settings": {"model": {"ground_level": 20.0}}})
    shown = by_level(replace(result, findings=Findings(charts=(chart,))))
    plot, by_depth = (plots_of(staged.stage_picture(each))[0] for each in (shown, result))
    assert (plot.y.label, plot.y.reverse) == ("Level (m)", False)
    assert values(plot, "dig level") == [20 - each for each in values(by_depth, "dig level")] != []
    assert shown.findings.charts[0].panels[0].series[0].y.tolist() == [20, 17]
