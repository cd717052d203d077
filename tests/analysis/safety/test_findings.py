import json
import math

import numpy as np
import pytest
from plane_meshes import write_grid
from scipy.stats import norm

import backfem
from backfem.analysis.safety.findings import safety_findings
from backfem.analysis.safety.settings import SafetySettings
from backfem.case.tools.check import check_case
from backfem.core.data.parameters import Parameter, Parameters
from backfem.core.protocols.pictures import Frame, Section
from backfem.core.protocols.safety import Check, Limit, Margins, Subjects
from backfem.inference.posterior import Posterior

NONE = np.empty(0)
PICTURE = Section(NONE, NONE, NONE, (), (Frame("", NONE, NONE),))
UNKNOWNS = Parameters(
    [Parameter(name, 30.0, factor=1.3) for name in ("upper.su", "deep.su", "upper.E")]
)


class Formula:
    """Ground whose factor is a known function, and 10 % higher on a mesh half as fine."""

    def __init__(self, factor, shares):
        self.factor, self.shares = factor, shares

    def subjects(self):
        return Subjects(["dig"], [], ["S1"], {}, ["rock"] * ("rock" in self.shares))

    def margins(self, values, stages, trials=(), error=1.0):
        factors = np.array([error * self.factor(each) for each in (values, *trials)])
        force = np.array([9000 / each.get("upper.E", 30.0) for each in (values, *trials)])
        limits = (
            {"dig": Limit(np.log(factors), factors[0], self.shares, PICTURE)}
            if factors[0] > 1
            else {}
        )
        checks = {Check("force", "S1", "dig"): force, Check("uplift", "", "dig"): 0.6 * factors}
        return Margins(limits, checks | {Check("force", "S1", "first"): force / 2})

    def margins_on_second_mesh(self, values, stages):
        return self.margins(values, stages, error=1.1), 0.5


def assess(factor, stds, shares=(), **keys):
    posterior = Posterior(UNKNOWNS, UNKNOWNS.centre, np.diag(np.square(stds)))
    settings = SafetySettings(**{"stages": ("dig",), "mesh_check": False} | keys)
    found = safety_findings(settings, Formula(factor, dict(shares)), posterior, seed=1)[0]
    return found.entries, {each.code for each in found.diagnostics}


def test_a_log_normal_strength_gives_a_log_normal_factor():
    entries, codes = assess(lambda v: v["upper.su"] / 20, [0.1, 0.26, 0.1], required=1.3)
    found = entries["safety"]["dig"]
    assert (found["low"], found["high"]) == pytest.approx(1.5 * np.exp([-0.196, 0.196]), rel=0.005)
    assert found["probability_below"] == pytest.approx(
        norm.cdf(math.log(1.3 / 1.5) / 0.1), rel=0.05
    )
    assert found["rests_on"] == "readings"
    assert "safety-low" in codes and "safety-untested" not in codes


def test_a_soil_that_resists_with_a_strength_that_is_no_unknown_is_named():
    shares = {"upper": 0.5, "sand": 0.4, "fill": 0.1}
    entries, codes = assess(lambda v: v["upper.su"] / 10, [0.1, 0.1, 0.1], shares)
    assert (entries["safety"]["dig"]["stated"], codes) == (("sand",), {"safety-untested"})


def test_soil_that_cannot_fail_is_named():
    assert "safety-elastic" in assess(lambda v: 2.0, [0.1] * 3, {"rock": 0.0})[1]


def test_a_deeper_mechanism_that_the_estimate_does_not_show_lowers_the_interval():
    entries, codes = assess(
        lambda v: min(v["upper.su"] / 15, v["deep.su"] / 13), [0.005, 0.26, 0.1]
    )
    found = entries["safety"]["dig"]
    assert found["low"] == pytest.approx(30 / 13 * math.exp(-1.96 * 0.26), rel=0.02)
    assert found["rests_on"] == "prior" and "safety-untested" in codes


def test_a_fall_at_the_edge_of_the_posterior_takes_the_interval_down_to_one():
    entries, _ = assess(lambda v: 2.0 if v["deep.su"] > 22 else 0.9, [0.1, 0.26, 0.1])
    assert entries["safety"]["dig"]["low"] == pytest.approx(1.0, abs=0.03)


def test_a_factor_that_no_unknown_bears_on_has_no_probability_and_says_why():
    entries, codes = assess(lambda v: 2.0, [0.1, 0.1, 0.1])
    found = entries["safety"]["dig"]
    assert (found["rests_on"], found["probability_below"]) == ("stated values", None)
    assert codes == {"safety-untested"}


def test_the_mesh_is_extrapolated_and_may_take_the_factor_below_what_is_required():
    entries, codes = assess(lambda v: 2.0, [0.1] * 3, mesh_check=True, required=1.9)
    assert entries["safety"]["dig"]["fine_mesh"] == pytest.approx(2 / 1.1)
    assert {"safety-mesh", "safety-marginal"} <= codes


def test_forces_are_held_against_capacities_and_hand_checks_against_one():
    entries, codes = assess(lambda v: 1.5, [0.1] * 3, support_capacity={"S1": 330.0})
    force = entries["capacities"]["S1"]["force"]
    assert (force["stage"], force["utilisation"]) == ("dig", pytest.approx(300 / 330))
    assert force["probability_above"] == pytest.approx(norm.cdf(-1), abs=0.02)
    assert entries["hand_checks"]["dig"]["uplift"]["estimate"] == pytest.approx(0.9)
    assert {"capacity-passed", "hand-check-fails"} <= codes


SLOPE = """format = 1
[model]
kind = "static-section"
mesh = "mesh.msh"
supports = { base = "xy", left = "x" }
stages = [{ name = "built", pressure = { top = 10.0 } }]
[[model.materials]]
name = "clay"
regions = ["soil"]
law = "mohr-coulomb"
E = 20000.0
nu = 0.3
unit_weight = 20.0
cohesion = 20.0
friction = 20.0
[[observations]]
name = "crest"
quantity = "displacement_y"
file = "crest.csv"
unit = "mm"
std = 0.2
[parameters]
"clay.E" = { factor = 2 }
"clay.cohesion" = { factor = 1.3 }
[safety]
stages = ["built"]
required = 1.6
[[alerts]]
value = "safety/built"
when = "below"
limit = 1.6
"""


def write_slope(folder, old="", new=""):
    lines = np.linspace(0, 1, 9), np.linspace(0, 10, 5)
    write_grid(folder, *lines, "quad9", warp=lambda x, y: (x * (32 - 2 * y), y))
    (folder / "crest.csv").write_text("x,y,built\n2,10,-4.0\n")
    (folder / "case.toml").write_text(SLOPE.replace(old, new))
    return folder


@pytest.mark.slow
def test_a_fit_reports_the_factor_draws_its_mechanism_and_lets_an_alert_watch_it(tmp_path):
    backfem.run(write_slope(tmp_path), tmp_path / "results", jobs=1)
    result = json.loads((tmp_path / "results/result.json").read_text(encoding="utf-8"))
    found = result["safety"]["built"]
    assert found["low"] < 0.9 * found["estimate"] and found["rests_on"] == "prior"
    assert 0.02 < found["probability_below"] == pytest.approx(result["alerts"][0]["probability"])
    assert found["fine_mesh"] < found["estimate"]
    assert (tmp_path / "results/mechanism.png").exists()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('stages = ["built"]', 'stages = ["build"]', 'safety.stages.*Did you mean "built"'),
        ("required = 1.6", "moment_capacity = 100.0", "there is no wall"),
        ("required = 1.6", "support_capacity = { S1 = 1.0 }", 'no strut or anchor named "S1"'),
        ('law = "mohr-coulomb"', "", "no soil can yield"),
    ],
)
def test_a_question_that_has_no_answer_is_refused_before_any_solving(tmp_path, old, new, words):
    with pytest.raises(backfem.InputError, match=words):
        check_case(write_slope(tmp_path, old, new))
