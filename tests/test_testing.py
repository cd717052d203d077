import threading

import numpy as np
import pytest
from plug_in_cases import X, command_case, edit, python_case

from backfem.core.errors import InputError
from backfem.testing import check_model

VALUES = {"a": 2.0, "b": 0.3}


def model(**changes):
    """A sound model, with some of its members replaced."""

    class Sound:
        runs = 0

        def curve(self, values):
            self.runs += 1
            return values["a"] * np.exp(-values["b"] * X)

        def predict(self, values, steps=None):
            return {"y": self.curve(values)[:steps]}

        def slopes(self, values, y):
            return {"a": {"y": y / values["a"]}, "b": {"y": -X * y}}

        def sensitivities(self, values, steps=None):
            y = self.curve(values)
            return {"y": y}, self.slopes(values, y)

    return type("Changed", (Sound,), changes)()


def test_a_sound_model_passes():
    assert check_model(model(), VALUES) is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"predict": lambda self, values: {}}, "raised TypeError"),
        ({"predict": lambda self, values, steps: X}, "arrays by sensor name"),
        ({"curve": lambda self, values: np.ones((2, 2, 2))}, r"shape \(2, 2, 2\)"),
        ({"curve": lambda self, values: X * np.nan}, "not finite"),
        ({"curve": lambda self, values: X * 1j}, "real numbers"),
        ({"cautions": lambda self, values: "It creeps."}, "list of sentences"),
        ({"curve": lambda self, values: np.random.default_rng().random(3)}, "not repeatable"),
        ({"curve": lambda self, values: X * values["a"]}, '"b" has no effect'),
        ({"curve": lambda self, values: X[: int(values["a"])]}, 'shapes changed with "a"'),
        ({"curve": lambda self, values: X * values.pop("a")}, "changed the values"),
        ({"predict": lambda self, v, steps: {"y": self.curve(v)[-(steps or 0) :]}}, "the start"),
        ({"lock": threading.Lock()}, "Pickling"),
        ({"slopes": lambda self, v, y: {"b": {"y": -1.01 * X * y}}}, '"y" to "b" is 0.99. % away'),
        ({"slopes": lambda self, v, y: {"b": {"y": y[1:]}}}, 'sensitivity to "b" has'),
        ({"derived": lambda self, values: {"period": 2.0}}, '"period" is 2.0'),
        ({"section": "H-300"}, 'keeps the name "section"'),
        ({"profile": lambda self, values: X}, 'keeps the name "profile"'),
        ({"cost": "high"}, "cost is 'high', not a positive number"),
    ],
)
def test_each_fault_is_named(changes, message):
    with pytest.raises(AssertionError, match=message):
        check_model(model(**changes), VALUES)


def test_a_model_that_needs_values_asks_for_them():
    with pytest.raises(AssertionError, match=r"check_model\(model, values\)"):
        check_model(model())


@pytest.mark.parametrize("case", [python_case, command_case])
def test_a_case_folder_is_checked_only_with_trust(tmp_path, case):
    with pytest.raises(InputError, match="trust"):
        check_model(case(tmp_path))
    check_model(tmp_path, trust=True)


def test_a_case_is_checked_through_its_scales(tmp_path):
    edit(python_case(tmp_path) / "case.toml", "a = { factor = 3 }", 's = { scales = ["a"] }')
    check_model(tmp_path, trust=True)
