import json

import pytest
from building_twins import twin
from shaken import linear

import backfem
from backfem.case.load import load_case
from backfem.case.provenance import input_files
from backfem.case.questions.exceedance import exceedance_findings
from backfem.case.run import RunOptions
from backfem.case.tools import batch
from backfem.case.tools.check import check_case
from backfem.core.errors import InputError
from backfem.estimators.gauss_newton import GaussNewton
from backfem.execution.runner import Runner

TABLE = {
    "storey": '"1F"',
    "drift_limits": [0.09],
    "spectral_density": 0.02,
    "duration": 2,
    "dt": 0.035,
}
EARLIER = {
    "status": "ok",
    "parameters": {"1F.stiffness": {"estimate": 30.0, "std": 9.0, "low": 16.7, "high": 54.0}},
    "correlation": {"1F.stiffness": {"1F.stiffness": 1.0}},
    "provenance": {"priors": {"1F.stiffness": {"logarithmic": True, "bounds": [None, None]}}},
}


def written(folder, storey=(), earlier=None, more="", **table):
    if earlier is not None:
        (folder / "earlier.json").write_text(json.dumps(EARLIER | earlier))
        table["parameters_from"] = '"earlier.json"'
    lines = ["format = 1", "[model]", 'kind = "shear-building"', "[[model.storeys]]", 'name = "1F"']
    lines += [f"{key} = {value}" for key, value in (linear() | dict(storey)).items()]
    table = TABLE | {key.removesuffix("_"): value for key, value in table.items()}
    lines += ["[exceedance]", *(f"{key} = {value}" for key, value in table.items()), more]
    (folder / "case.toml").write_text("\n".join(lines))
    return folder


def entry(folder):
    return backfem.run(folder).to_dict()["exceedance"]


def test_an_unreached_limit_is_reported_as_a_bound_and_never_as_zero(tmp_path):
    table = {"drift_limits": [3, 0.07], "method": '"monte-carlo"', "most_paths": 10_000}
    result = backfem.run(written(tmp_path, **table))
    found = json.loads(json.dumps(result.to_dict(), allow_nan=False))["exceedance"]
    assert found["upper_bound"] == [True, False]
    assert found["probability"][0] == pytest.approx(3e-4, rel=0.01)
    assert found["std"][0] is None and found["std"][1] > 0
    assert found["by_time"]["probability"][1][-1] == found["probability"][1]
    assert "upper bound" in result.warnings[0]
    assert len(result.findings.charts[0].panels) == 2


def test_an_earlier_result_gives_its_estimates_and_their_uncertainty(tmp_path):
    typed = entry(written(tmp_path, {"stiffness": 30.0}, drift_limits=[0.13]))
    exact = entry(written(tmp_path, earlier={}, uncertainty="false", drift_limits=[0.13]))
    carried = entry(written(tmp_path, earlier={}, drift_limits=[0.13]))
    assert exact["probability"] == pytest.approx(typed["probability"])
    assert carried["low"][0] > 2 * exact["high"][0]
    assert (exact["uncertain"], carried["uncertain"]) == ([], ["1F.stiffness"])
    assert input_files(load_case(tmp_path))[-1] == tmp_path / "earlier.json"


def test_the_earlier_result_travels_with_a_case_to_a_worker(tmp_path):
    shipment = batch._shipment(load_case(written(tmp_path, earlier={})), None)
    (tmp_path / "earlier.json").unlink()
    found = batch._run_shipment(RunOptions(), shipment).to_dict()["exceedance"]
    assert found["uncertain"] == ["1F.stiffness"]


def test_a_fit_in_the_same_run_takes_the_place_of_the_first_guess(tmp_path):
    problem, _ = twin(linear(), guess={"1F.stiffness": 1.2})
    fit = GaussNewton(starts=1).estimate(problem, Runner(problem.model, 1))
    true = entry(written(tmp_path))
    case = load_case(
        written(tmp_path, {"stiffness": 60.0}, more='[parameters]\n"1F.stiffness" = {}')
    )
    model = case.file.model.build(case.setup)
    guessed = exceedance_findings(case, model, Runner(model), None)
    fitted = exceedance_findings(case, model, Runner(model), (problem.parameters, fit))
    assert "first guesses" in guessed.diagnostics[-1] and not fitted.diagnostics
    assert fitted.entries["exceedance"]["probability"] == pytest.approx(
        true["probability"], rel=0.3
    )


def test_what_casts_doubt_on_an_earlier_result_is_passed_on(tmp_path):
    settings = {"model": {"storeys": [{"name": "1F", "mass": 2, "stiffness": 1}]}}
    earlier = {"verdict": {"level": "unreliable"}, "alternatives": [{}]}
    earlier["provenance"] = {"settings": settings}
    warnings = " ".join(backfem.run(written(tmp_path, earlier=earlier)).warnings)
    assert "unreliable" in warnings and "rival" in warnings and "values of 1F.mass." in warnings


def test_a_coarse_step_and_a_density_in_gal_are_warned_of(tmp_path):
    warnings = backfem.run(written(tmp_path, dt=0.1, spectral_density=200)).warnings
    assert "10 steps in a period" in warnings[0] and "cm2/s3" in warnings[1]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"drift_limits": [0.1, 0]}, "drift_limits.*greater than 0"),
        ({"drift_limits": []}, "drift_limits"),
        ({"spectral_density": -1}, "spectral_density.*greater than 0"),
        ({"spectral_density": "nan"}, "spectral_density"),
        ({"dt": 0.2}, "exceedance.dt.*too long.*period is 1 s"),
        ({"dt": 100, "duration": 1000}, "exceedance.dt.*too long"),
        ({"storey_": '"1f"'}, 'exceedance.storey.*Did you mean "1F"'),
        ({"duration": 1e9}, "limit is 50000"),
        ({"most_paths": 10**10}, "most_paths"),
        ({"envelope": [[0, 0], [5, 0], [6, 1]]}, "0 throughout"),
        ({"envelope": [[1, 1], [0, 1]]}, "do not rise"),
        ({"kanai_tajimi": "{ frequency = 15.6, damping = 0.6 }"}, "too long for the Kanai"),
        ({"parameters_from": '"none.json"'}, "no file"),
        ({"parameters_from": '"case.toml"'}, "not a usable result"),
        ({"parameters_from": "'results\\result.json'"}, "own results"),
        ({"earlier": {"status": "not-converged"}}, "not-converged"),
        ({"earlier": {"parameters": {}}}, "no parameters"),
        ({"earlier": {"parameters": {"2F.mass": {"estimate": 1, "std": 0}}}}, '"2F.mass"'),
        ({"earlier": {"parameters": {"1F.mass": {"estimate": -1, "std": 0}}}}, "outside its range"),
        ({"earlier": {"parameters": {"1F.mass": {"estimate": 0, "std": 0}}}}, "outside its range"),
        ({"earlier": {"parameters": {"1F.mass": {"estimate": 1, "std": None}}}}, "1F.mass/std"),
        ({"earlier": {"correlation": {"1F.stiffness": {"1F.stiffness": 2}}}}, "correlation"),
    ],
)
def test_bad_input_names_its_cause(tmp_path, table, words):
    with pytest.raises(InputError) as raised:
        check_case(written(tmp_path, **table))
    assert raised.value.file == tmp_path / "case.toml"
    raised.match(words)
