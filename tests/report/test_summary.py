from dataclasses import replace

import numpy as np
from report_results import STAGES, deflections, estimates, record

from backfem.core.result import Interval, Result, SensorFit
from backfem.report.summary import shown_tables


def forecast(fit):
    tables = shown_tables(Result(parameters=estimates("E"), observations={"s": fit}))
    return [row[1:] for table in tables if table.name == "forecast" for row in table.rows]


def test_a_curve_is_forecast_at_its_peak_to_the_digits_of_its_band():
    assert forecast(deflections()) == [("third", "depth 0 m", "3.00", "mm", "2.80 to 3.20")]


def test_a_curve_that_goes_far_both_ways_is_forecast_at_both_peaks():
    fit = replace(deflections(), low=None, high=None)
    fit.computed[2] = [-11, -4, 0, 3, 6, 5, 2, 0]
    assert [row[1:3] for row in forecast(fit)] == [("depth 0 m", "-11"), ("depth 2 m", "6")]


def test_every_strut_that_carries_a_load_is_forecast():
    forces = np.array([[40.0, 0, 0], [50, 80, 0], [45, 110, 0]])
    read = np.where(np.arange(3)[:, None] < 2, forces, np.nan)
    fit = SensorFit("strut_force", "kN/m", ("strut",), np.arange(3.0), read, forces, stages=STAGES)
    rows = forecast(replace(fit, labels=("S1", "S2", "S3")))
    assert [row[:3] for row in rows] == [("third", "S1", "45"), ("third", "S2", "110")]


def test_the_empty_rows_of_a_plain_table_are_forecast():
    days, read = np.array([10.0, 20, 400, 800]), np.array([1, 2, np.nan, np.nan])
    rows = forecast(SensorFit("", "mm", ("at",), days, read, days / 10, headings=("day", "")))
    assert [row[1:3] for row in rows] == [("day 400", "40"), ("day 800", "80")]


def test_a_place_takes_the_unit_of_its_heading():
    at = np.array([3.0])
    fit = SensorFit("", "mm", ("at",), at, at * np.nan, at, headings=("depth (m)", ""))
    assert forecast(fit)[0][1] == "depth 3 m"


def test_the_error_of_a_first_guess_is_not_called_noise():
    fit = replace(deflections(), relative_error=0.7, noise_std=0.25)
    for parameters, noise in (({}, ""), (estimates("E"), "0.25")):
        tables = shown_tables(Result(parameters=parameters, observations={"s": fit}))
        assert [table.rows[0][1:3] for table in tables if table.name == "fit"] == [("70", noise)]


def test_a_stage_that_cannot_stand_has_no_value():
    fit = deflections()
    fit.computed[2] = np.nan
    assert forecast(fit) == [("third", "", "cannot stand", "", "")]


def test_only_a_record_that_was_not_read_is_forecast():
    wave = np.array([0.0, 1.0, -3.0, 2.0])
    assert forecast(record(np.array([0, 1, np.nan, np.nan]), wave)) == []
    assert forecast(record(np.full(4, np.nan), wave)) == [("", "time 0.02 s", "-3", "m/s2", "")]


def test_days_from_a_date_are_also_given_as_dates():
    found = Interval(30.0, 5.0, 20.2, 39.8, "days from 2026-01-01")
    tables = shown_tables(Result(parameters=estimates("k"), derived={"done": found}))
    assert tables[1].rows[1] == ("", "2026-01-31", "", "", "2026-01-21 to 2026-02-10")
