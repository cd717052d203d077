"""Alerts never call a limit safe that a reading, an earlier stage or a rival solution passes."""

import numpy as np
import pytest
from scipy import stats

from backfem import Collapse, Parameter
from backfem.analysis.fitted import Fitted
from backfem.analysis.monitoring.alerts import alert_findings
from backfem.analysis.monitoring.triggers import Alert
from backfem.analysis.response import Response
from backfem.core.data.observations import Dataset, Observation, Sensor
from backfem.core.data.parameters import Parameters
from backfem.core.result import Interval
from backfem.inference.posterior import Posterior

UNKNOWN = Parameters([Parameter("x", 1.0, std=5.0)])
ALONE = Posterior(UNKNOWN, np.ones(1), np.full((1, 1), 0.01))
WITH_RIVAL = Posterior(UNKNOWN, ALONE.mean, ALONE.covariance, np.inf, (np.full(1, 3.0),), (0.25,))


class Doubled:
    def derived(self, values):
        return {"twice": (2 * values["x"], "")}


def watched(read, computed, limit, banded=True, collapse=None, **keys):
    """One place at three stages, in mm, whose response is known to 10 %."""
    sensor = Sensor("wall", at=np.zeros(1))
    readings, mean = (1e-3 * np.array(each)[:, None] for each in (read, computed))
    data = Dataset((Observation(sensor, readings, unit="mm", scale=1e-3),), ("a", "b", "c"))
    slopes = {"wall": mean[..., None]} if banded else {}
    response = Response({"wall": mean}, slopes, collapse=collapse)
    alert = Alert(sensor="wall", limit=limit, **keys)
    return alert_findings([alert], Fitted(Doubled(), data, ALONE, response))


@pytest.mark.parametrize(("name", "limit"), [("x", 3.1), ("twice", 6.2)])
def test_a_rival_solution_counts_by_its_probability(name, limit):
    values = {"x": Interval(1.0, 0.1, 0.8, 3.2), "twice": Interval(2.0, 0.2, 1.6, 6.4)}
    fitted = Fitted(Doubled(), Dataset(()), WITH_RIVAL, Response({}))
    found = alert_findings([Alert(value=name, limit=limit)], fitted, values)
    wanted = 0.2 * stats.norm.sf(1)
    assert found.entries["alerts"][0]["probability"] == pytest.approx(wanted, abs=0.003)


@pytest.mark.parametrize(("limit", "when"), [(20.0, "beyond"), (-20.0, "below")])
def test_a_reading_past_the_limit_is_certain_though_the_model_stays_under_it(limit, when):
    found = watched([-5, -22, np.nan], [-5, -10, -11], limit, when=when)
    assert [each["probability"] for each in found.entries["alerts"]] == [0, 1, 1]


def test_a_limit_that_nothing_nears_raises_no_warning():
    assert watched([-5, -22, np.nan], [-5, -20, -21], 3.0, when="above").diagnostics == ()
    assert watched([np.nan] * 3, [5, 10, 11], 20.0).diagnostics == ()


def test_a_limit_passed_only_at_an_earlier_stage_is_shown():
    found = watched([np.nan, 10, np.nan], [30, 10, 11], 20.0)
    assert [row[1] for row in found.tables[0].rows] == ["a", "c"]
    assert found.diagnostics[0].endswith('at stage "a" with a probability of over 99.9 %.')


def test_a_coming_stage_is_named_before_a_past_one():
    assert 'at stage "c"' in watched([np.nan, 10, np.nan], [30, 10, 20], 20.0).diagnostics[0]


def test_a_collapse_passes_no_limit_at_the_stages_that_stand():
    fall = Collapse("It falls.", "c", 2)
    found = watched([5, 10, np.nan], [5, 10, np.nan], 20.0, banded=False, collapse=fall)
    assert [each["probability"] for each in found.entries["alerts"]] == [None, None, 1.0]


def test_the_table_claims_no_allowance_for_model_error_that_was_not_made():
    (table,) = watched([5, 10, np.nan], [5, 10, 11], 20.0).tables
    assert "but not for error of the model" in table.note


def test_a_limit_that_looks_like_another_unit_is_questioned():
    (warning,) = watched([5, 10, np.nan], [5, 10, 11], 20_000.0).diagnostics
    assert warning.endswith("Check that it is in mm.")
