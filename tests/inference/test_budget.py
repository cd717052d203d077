"""`max_runs`, and the frugal defaults for a costly model."""

import re

import numpy as np
import pytest
from toy_models import Springs, field, spring_readings, spring_unknowns

import backfem
from backfem import InputError, Parameter
from backfem.case.tools.check import check_case
from backfem.inference import descent


class Layers:
    """Eight compliances in series, each felt most near its own depth."""

    def __init__(self, cost):
        self.cost, self.calls = cost, 0

    def predict(self, values, steps=None):
        self.calls += 1
        reach = np.exp(-(np.subtract.outer(np.linspace(0, 7, 40), np.arange(8)) ** 2))
        return {"gauge": (reach @ (10 / np.array(list(values.values())))) ** 1.3}


TRUTH = np.array([6.0, 14.0, 9.0, 20.0, 5.0, 12.0, 16.0, 7.0])


def layered(cost, **estimator):
    model = Layers(cost)
    clean = Layers(0).predict(dict(enumerate(TRUTH)))["gauge"]
    readings = {"gauge": clean + np.random.default_rng(0).normal(0, 0.01, 40)}
    unknowns = [Parameter(f"E{k}", 10.0, factor=2) for k in range(8)]
    return model, backfem.estimate(model, unknowns, readings, std=0.01, estimator=estimator, jobs=1)


@pytest.mark.parametrize("kind", ["ek-wli", "gauss-newton"])
def test_a_minute_a_run_and_eight_unknowns_take_under_150_runs(kind):
    (model, frugal), (_, ample) = layered(60.0, kind=kind), layered(1e-3, kind=kind, starts=1)
    assert model.calls == frugal.forward_runs < 150
    assert frugal.status == "ok"
    distance = np.abs(field(frugal, "estimate") - field(ample, "estimate")) / field(ample, "std")
    assert distance.max() < 0.3
    assert field(frugal, "std") == pytest.approx(field(ample, "std"), rel=0.05)


def test_broydens_updates_save_runs(monkeypatch):
    updated = layered(60.0, kind="gauss-newton")[1].forward_runs
    monkeypatch.setattr(descent, "_COSTLY_SECONDS", np.inf)
    assert updated < layered(60.0, kind="gauss-newton")[1].forward_runs


@pytest.mark.filterwarnings("ignore:not-converged")
@pytest.mark.parametrize("kind", ["ek-wli", "gauss-newton"])
@pytest.mark.parametrize("most", [30, 37, 50, 90, 200])
def test_no_analysis_passes_its_budget_or_claims_what_it_lacks(kind, most):
    keys = {"kind": kind, "max_runs": most}
    unknowns = spring_unknowns(200.0, 1.0)
    result = backfem.estimate(Springs(), unknowns, spring_readings(), std=0.002, estimator=keys)
    assert result.forward_runs <= most
    assert np.isfinite(result.observations["gauge"].high).all()
    assert not any("cannot stand" in each for each in result.warnings)
    if result.status == "ok":
        assert field(result, "estimate") == pytest.approx([10, 20], rel=0.02)
    else:
        assert most < 200
        assert "max_runs" in result.failure
        assert abs(np.log(result.parameters["a"].estimate / 10)) < np.log(20)


def test_a_budget_that_cannot_serve_is_refused():
    with pytest.raises(InputError, match="Allow at least 60"):
        layered(1.0, max_runs=20)


@pytest.mark.parametrize("estimator", ["", 'kind = "gauss-newton"', 'kind = "ensemble-smoother"'])
@pytest.mark.parametrize("cost", [1e-3, 60.0])
def test_check_foretells_the_runs_within_a_factor_of_two(tmp_path, estimator, cost):
    days = np.arange(10.0, 400.0, 10.0)
    readings = 80 * (1 - np.exp(-days / 120)) + np.random.default_rng(0).normal(0, 0.2, len(days))
    np.savetxt(tmp_path / "y.csv", np.c_[days, readings], delimiter=",", header="x,y", comments="")
    (tmp_path / "model.py").write_text(
        "import numpy\ndef predict(v, at):\n"
        "    return {'y': v['a'] * (1 - numpy.exp(-at['y'] / v['b']))}"
    )
    (tmp_path / "case.toml").write_text(
        'format = 1\nobservations = [{ name = "y", file = "y.csv", std = 0.2 }]\n'
        "parameters = { a = { factor = 2 }, b = { factor = 2 } }\n"
        f'[model]\nkind = "python"\nfunction = "model.py:predict"\ncost = {cost}\n'
        f"values = {{ a = 50.0, b = 60.0 }}\n[estimator]\n{estimator}"
    )
    (line,) = (each for each in check_case(tmp_path)[0] if each.startswith("Forward runs"))
    foretold = int(re.search(r"\d+", line)[0])
    assert 0.5 < foretold / backfem.run(tmp_path, trust=True, jobs=1).forward_runs < 2
    assert ("on one core" in line) == (cost > 1)
