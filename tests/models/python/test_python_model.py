import pickle
import sys

import numpy as np
import pytest
from plug_in_cases import X, built, edit, python_case, write

import backfem
from backfem.case.load import load_case
from backfem.core.errors import AnalysisError, InputError, ModelFailure
from backfem.core.protocols.model import DerivedValues, ExactSensitivities

HELPED = """import numpy as np
def predict(values, at):
    import helper
    from parts import offset
    return {"y": helper.SLOPE * at["y"] + offset.VALUE + np.loadtxt("extra.txt")}
"""

CLASS = """class predict:
    cost = 0.5
    def __init__(self, setup):
        self.x = setup.sensors[0].at
        self.unpicklable = (each for each in ())
    def predict(self, values, steps=None):
        return {"y": values["a"] * self.x[:steps] + values["b"]}
    def sensitivities(self, values):
        return self.predict(values), {"a": {"y": self.x}}
"""


def helped_case(folder, slope):
    files = {"helper.py": f"SLOPE = {slope}", "parts/offset.py": f"VALUE = {slope}"}
    return write(python_case(folder, source=HELPED), {**files, "extra.txt": "100"})


def test_the_function_gets_every_value_in_the_order_written(tmp_path):
    model = built(python_case(tmp_path, 'assert list(values.items()) == [("a", 4), ("b", 0.1)]'))
    np.testing.assert_array_equal(model.predict({"b": 0.1})["y"], 4 * (1 - np.exp(-0.1 * X)))
    assert not isinstance(model, ExactSensitivities)


def test_a_function_that_changes_its_places_harms_no_later_run(tmp_path):
    model = built(python_case(tmp_path, 'at["y"] *= 2'))
    np.testing.assert_array_equal(model.predict({})["y"], model.predict({})["y"])


def test_two_cases_keep_their_own_modules_and_leave_nothing_behind(tmp_path):
    path = list(sys.path)
    models = {slope: built(helped_case(tmp_path / str(slope), slope)) for slope in (1, 2)}
    for slope in (1, 2, 1):
        np.testing.assert_array_equal(models[slope].predict({})["y"], slope * X + slope + 100)
    assert sys.path == path
    assert not {"helper", "parts", "parts.offset"} & set(sys.modules)
    assert not list(tmp_path.rglob("__pycache__"))


def test_an_edit_counts_for_the_next_build_and_stops_a_worker_of_the_last(tmp_path):
    model = built(helped_case(tmp_path, 1))
    model.predict({})
    edit(tmp_path / "helper.py", "1", "3")
    assert built(tmp_path).predict({})["y"][0] == 104
    with pytest.raises(AnalysisError, match=r"helper\.py was changed"):
        pickle.loads(pickle.dumps(model))


def test_a_class_offers_what_it_has_and_need_not_pickle(tmp_path):
    model = pickle.loads(pickle.dumps(built(python_case(tmp_path, source=CLASS))))
    assert isinstance(model, ExactSensitivities)
    assert not isinstance(model, DerivedValues)
    assert model.cost == 0.5
    np.testing.assert_allclose(model.predict({"a": 2}, 2)["y"], [2.3, 4.3])
    np.testing.assert_array_equal(model.sensitivities({"a": 2, "b": 1})[1]["a"]["y"], X)


@pytest.mark.parametrize(("name", "writes"), [("input.txt", True), ("run.log", False)])
def test_a_model_knows_that_it_writes_files(tmp_path, name, writes):
    model = built(python_case(tmp_path, f"open({name!r}, 'w').close()"))
    assert not model.writes_files
    model.predict({})
    assert model.writes_files == writes


@pytest.mark.parametrize(
    ("first", "kind", "message"),
    [
        ("1 / 0", ModelFailure, "model.py, line 3: ZeroDivisionError"),
        ("raise SystemExit(3)", ModelFailure, "SystemExit"),
        ('return {"y": at["y"][:5]}', ModelFailure, "12 rows"),
        ('return {"y": at["y"] * 1j}', ModelFailure, "complex"),
        ('return {"y": "many"}', ModelFailure, "not real numbers"),
        ('return at["y"]', InputError, "not a dict"),
        ('return {"Y": at["y"]}', InputError, 'nothing for sensor "y"'),
    ],
)
def test_a_fault_in_a_run_is_explained(tmp_path, first, kind, message):
    with pytest.raises(kind, match=message):
        built(python_case(tmp_path, first)).predict({})


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("import not_installed\npredict = 1", "line 1: ModuleNotFoundError"),
        ("def predict(values): pass", r"def predict\(values, at\)"),
        ("class predict: pass", "not a forward model"),
    ],
)
def test_code_that_is_no_model_is_bad_input(tmp_path, source, message):
    with pytest.raises(InputError, match=message):
        built(python_case(tmp_path, source=source))


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("case.toml", "model.py:predict", "predict", "model.py:predict"),
        ("case.toml", "model.py:", "modle.py:", 'Did you mean "model.py"'),
        ("case.toml", "model.py:", "../model.py:", "not inside the case folder"),
        ("case.toml", ":predict", ":predicts", 'Did you mean "predict"'),
        ("model.py", "at):", "at)", "line 2: this is not valid Python"),
    ],
)
def test_a_mistake_is_found_without_running_anything(tmp_path, file, old, new, message):
    edit(python_case(tmp_path) / file, old, new)
    with pytest.raises(InputError, match=message):
        load_case(tmp_path)


def test_loading_runs_no_code_and_says_what_would_run(tmp_path):
    source = f"open({str(tmp_path / 'ran')!r}, 'w')\ndef predict(values, at): pass"
    model = load_case(write(python_case(tmp_path, source=source), {"helper.py": ""})).file.model
    assert "model.py" in model.code()
    assert [path.name for path in model.files(tmp_path)] == ["model.py", "helper.py"]
    assert not (tmp_path / "ran").exists()


def run_class(folder, member):
    """The result of a sound class that has one more member."""
    source = f"""import numpy as np
class predict:
    def predict(self, values):
        return {{"y": values["a"] * (1 - np.exp(-values["b"] * np.arange(1, 13)))}}
    {member}
"""
    return backfem.run(python_case(folder, source=source), folder / "out", jobs=1, trust=True)


@pytest.mark.parametrize(
    "member",
    [
        "profile = np.ones(3)",
        "def profile(self, values): return np.ones(3)",
        "def section(self, values): return 3.0",
        "def charts(self, values): return [1]",
        "def cost(self, values): return 3.0",
        "def cautions(self, values): return None",
    ],
)
def test_a_class_may_use_the_names_of_extras_for_its_own_things(tmp_path, member):
    result = run_class(tmp_path, member)
    assert result.parameters["a"].estimate == pytest.approx(5, rel=0.02)
    assert result.warnings == ()


@pytest.mark.parametrize(
    ("member", "warning"),
    [
        ("def cautions(self, values): return 'It creeps.'", "It creeps."),
        ("def cautions(self, values): return 1 / 0", "warnings are lost: model.py, line 5: Zero"),
        ("def derived(self, values): return 1 / 0", "left out: model.py, line 5: Zero"),
        ("def derived(self, values): return {'c': 1.0}", "must return {name: (value, unit)}"),
    ],
)
def test_an_extra_that_fails_costs_no_result_and_is_named(tmp_path, member, warning):
    result = run_class(tmp_path, member)
    assert (result.status, len(result.warnings)) == ("ok", 1)
    assert warning in result.warnings[0]


def test_sensitivities_without_the_readings_are_explained(tmp_path):
    with pytest.raises(InputError, match="did not return the readings and their derivatives"):
        run_class(tmp_path, "def sensitivities(self, values): return {'a': {}, 'b': {}}")
