"""`backfem.estimate` uses all that it is given, or says that it does not."""

import numpy as np
import pytest
from plug_in_cases import X, Y, findings, python_case

import backfem
from backfem import InputError, Parameter
from backfem.core.protocols.scaling import ScaledModel, Scales
from backfem.estimators.gauss_newton import GaussNewton

UNKNOWNS = [Parameter("a", 4.0, factor=3), Parameter("b", 0.3, factor=3)]
QUICK = {"kind": "gauss-newton", "starts": 1}


class Rise:
    def predict(self, values, steps=None):
        return {"y": values["a"] * (1 - np.exp(-values["b"] * X))}


class Told(backfem.EstimatorSettings):
    b: float = 0.2

    def estimate(self, problem, runner):
        assert type(problem.model) is Rise
        values = np.array([5.0, self.b])
        history = backfem.History("row", np.array([12.0]), values[None])
        return backfem.Estimate(np.log(values), 1e-4 * np.eye(2), history, noise={"y": 0.02})


def estimate(model=None, unknowns=UNKNOWNS, **options):
    options = {"estimator": QUICK, "jobs": 1, "noise": "white"} | options
    return backfem.estimate(model or Rise(), unknowns, {"y": Y}, **options)


def said(result, code):
    return [each for each in result.diagnostics if each.code == code]


def test_an_estimator_object_is_the_one_that_runs():
    result = estimate(estimator=Told(b=0.21))
    assert result.parameters["b"].estimate == pytest.approx(0.21)
    assert result.provenance["settings"]["estimator"] == {"kind": "Told", "seed": 0, "b": 0.21}
    assert isinstance(result, backfem.Result)


def test_a_built_in_estimator_as_an_object_is_its_table():
    by_object, by_table = estimate(estimator=GaussNewton(starts=1)), estimate()
    assert findings(by_object) == findings(by_table)
    assert by_object.provenance == by_table.provenance
    assert by_table.provenance["settings"]["estimator"]["kind"] == "gauss-newton"


@pytest.mark.parametrize("given", [Told, None, [("kind", "ek-wli")], len])
def test_anything_else_is_no_estimator(given):
    with pytest.raises(InputError, match="not an estimator"):
        estimate(estimator=given)


@pytest.mark.parametrize("kind", ["ek-wli", "gauss-newton"])
def test_an_excitation_that_nothing_reads_is_a_doubt(kind):
    options = {"dt": 1.0, "estimator": QUICK | {"kind": kind}}
    result = estimate(excitation=np.sin(X), **options)
    assert [(e.about, e.severity) for e in said(result, "unused-setting")] == [
        ("excitation", "doubt")
    ]
    assert result.verdict.level != "sound" and not said(estimate(**options), "unused-setting")


@pytest.mark.parametrize(("kind", "unused"), [("ek-wli", 0), ("gauss-newton", 1)])
def test_drift_is_used_or_said_to_be_unused(kind, unused):
    unknowns = [UNKNOWNS[0], Parameter("b", 0.3, factor=3, drift=0.01)]
    result = estimate(unknowns=unknowns, estimator=QUICK | {"kind": kind})
    assert len(said(result, "unused-setting")) == unused


def test_text_is_not_trust(tmp_path):
    with pytest.raises(InputError, match="True or False"):
        backfem.run(python_case(tmp_path), trust="no")


@pytest.mark.parametrize("fault", ["1 / 0", "__import__('sys').exit(1)"])
def test_an_exception_is_got_round_as_in_a_case_folder(tmp_path, fault):
    met = []

    class Fragile(Rise):
        def predict(self, values, steps=None):
            if values["b"] > 0.3:
                met.append(values)
                eval(fault)
            return super().predict(values)

    folder = python_case(tmp_path, f"if values['b'] > 0.3: {fault}")
    wanted, found = backfem.run(folder, trust=True, jobs=1), estimate(Fragile())
    assert met and found.status == "ok"
    assert found.parameters["b"].estimate == pytest.approx(wanted.parameters["b"].estimate)


def test_an_exception_with_no_way_round_names_its_line():
    class Broken:
        def predict(self, values, steps=None):
            return {"y": values["c"]}

    with pytest.raises(backfem.AnalysisError, match=r"test_estimate.py, line \d+: KeyError: 'c'"):
        estimate(Broken())


def test_a_scale_around_a_plug_in_keeps_its_recovery():
    model = ScaledModel(Rise(), Scales({"both": ("a",)}, {"a": 4.0}))
    with pytest.raises(backfem.ModelFailure, match="KeyError: 'b'"):
        backfem.Runner(model, 1).predict({"both": 1.0})


def test_an_extra_that_fails_costs_no_result():
    class Extras(Rise):
        def derived(self, values):
            return {"time": (1 / values["c"], "s")}

        def cautions(self, values):
            raise ValueError("no")

    result = estimate(Extras())
    assert result.parameters == estimate().parameters and not result.derived
    assert sorted(each.about for each in said(result, "model-extra-failed")) == [
        "cautions",
        "derived",
    ]


def test_a_model_that_changes_its_values_does_not_change_the_estimate():
    class Meddling(Rise):
        def predict(self, values, steps=None):
            readings = super().predict(values)
            values.clear()
            return readings

    assert findings(estimate(Meddling())) == findings(estimate())


@pytest.mark.parametrize("std", [1e-320, 1e-100, 1e100, 1e308])
def test_an_absurd_std_is_bad_input(std):
    with pytest.raises(InputError, match=r'observations\["y"\].std: .* beyond the reach'):
        estimate(std=std)
    with pytest.raises(InputError, match="beyond the reach"):
        Parameter("a", 4.0, std=std)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("kind", ["ek-wli", "gauss-newton"])
@pytest.mark.parametrize("std", [2e-60, 1e9, 1e15, 1e60])
def test_the_most_extreme_std_that_is_allowed_is_never_sound_and_wrong(kind, std):
    for options in ({"std": std}, {"unknowns": [Parameter("a", 4.0, std=std), UNKNOWNS[1]]}):
        try:
            result = estimate(estimator=QUICK | {"kind": kind}, **options)
        except backfem.AnalysisError:
            continue
        assert result.verdict.level != "sound" or abs(result.parameters["a"].estimate - 5) < 0.1


def test_a_plain_function_is_a_model():
    def rise(values, at):
        return values["a"] * (1 - np.exp(-values["b"] * at["y"]))

    wanted = estimate().parameters
    assert estimate(lambda values: Rise().predict(values)).parameters == wanted
    assert estimate(rise, at=X).parameters == estimate(rise, at={"y": X}).parameters == wanted
    for model in (rise, Rise, "rise"):
        with pytest.raises(InputError, match="not a forward model"):
            estimate(model)
    with pytest.raises(backfem.AnalysisError, match=r"test_estimate.py, line \d+: KeyError"):
        estimate(lambda values: values["c"])


def test_numpys_numbers_are_settings():
    table = {
        "kind": "gauss-newton",
        "starts": np.int64(1),
        "robust": np.False_,
        "seed": np.uint8(0),
    }
    unknowns = [Parameter("a", np.int64(4), factor=np.int32(3)), Parameter("b", 0.3, factor=3)]
    for given in (table, GaussNewton(starts=np.int64(1))):
        assert findings(estimate(unknowns=unknowns, estimator=given)) == findings(estimate())


def test_a_band_a_window_and_a_check_sensor_keep_bad_readings_out_of_the_fit():
    times = np.arange(1000) / 100
    wave = np.sin(2 * np.pi * 3 * times)
    good = 2 * wave + np.random.default_rng(0).normal(0, 0.01, 1000)

    def fitted(readings, **options):
        def model(values):
            return dict.fromkeys(readings, values["a"] * wave + values["a"] * np.sin(150 * times))

        unknowns = [Parameter("a", 1.0, factor=3)]
        return backfem.estimate(model, unknowns, readings, dt=0.01, estimator=QUICK, **options)

    late = np.where(times < 7, good, 0.0)
    result = fitted({"y": late, "spare": 3 * good}, band=(1, 6), window=(0.5, 5), check=["spare"])
    assert result.parameters["a"].estimate == pytest.approx(2, abs=0.01)
    assert (
        not result.observations["spare"].fit and result.observations["spare"].relative_error > 0.5
    )
    for options in ({"band": (1, 6)}, {"window": (0.5, 5)}):
        assert fitted({"y": late}, **options).parameters["a"].estimate < 1.8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band": (1, 2)}, "band: this is for records"),
        ({"band": (0.1, 2), "dt": 1.0}, "half the sampling rate"),
        ({"window": (50, 60), "dt": 1.0}, "after the readings end"),
        ({"window": (5, 2), "dt": 1.0}, "smaller one first"),
        ({"check": ["z"]}, 'no sensor named "z"'),
        ({"at": X[1:]}, "does not match"),
    ],
)
def test_an_argument_that_cannot_apply_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        estimate(**options)
