import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest

from backfem.case.schema.validation import validate
from backfem.core.errors import InputError, ModelFailure
from backfem.core.settings import numbers, with_values
from backfem.fem.schema.soil import Soil

SAND = {"name": "sand", "unit_weight": 18.0, "law": "mohr-coulomb", "E": 2e4, "nu": 0.3}
EXAMPLE = Path(__file__).parents[3] / "examples/backfem-von-mises/backfem_von_mises.py"


def test_the_numbers_of_a_law_are_named_and_changed_as_the_soils_own():
    soil = pickle.loads(pickle.dumps(validate(Soil, SAND | {"friction": 30.0}, "soil")))
    assert (numbers(soil)["friction"].high, numbers(soil)["E"].unit) == (90, "kPa")
    assert with_values(soil, {"E": 5.0}).law_at(np.zeros(1)).elastic.modulus == 5.0
    with pytest.raises(ModelFailure, match="above the friction"):
        with_values(soil, {"dilation": 31.0}).law_at(np.zeros(1))


@pytest.mark.parametrize(
    ("keys", "where", "words"),
    [
        ({"frction": 30.0}, "soil.frction", 'unknown key. Did you mean "friction"'),
        ({"unitweight": 3.0}, "soil.unitweight", 'Did you mean "unit_weight"'),
        ({"constants": {}}, "soil.constants", "unknown key"),
        ({"law": "mohr coulomb"}, "soil.law", 'Did you mean "mohr-coulomb"'),
        ({"law": 3}, "soil.law", 'no law "3"'),
        ({"unloading_ratio": 3.0}, "soil.unloading_ratio", 'set law = "small-strain"'),
        ({"E": -1.0}, "soil.E", "greater than 0"),
        ({"su": 20.0, "drainage": "drained"}, "soil", "a drained soil has no `su`"),
    ],
)
def test_a_bad_key_is_named_with_its_mend(keys, where, words):
    with pytest.raises(InputError, match=words) as error:
        validate(Soil, SAND | keys, "soil")
    assert error.value.where == where


def test_su_alone_means_total_stress_and_a_constant_volume():
    clay = {"name": "clay", "unit_weight": 18.0, "E": 2e4, "su": 30.0}
    soil = validate(Soil, clay, "soil")
    assert (soil.law, soil.constants.nu, soil.total_stress) == ("mohr-coulomb", 0.495, True)
    with pytest.raises(InputError, match=r"soil\.nu: a required key is missing"):
        validate(Soil, clay | {"drainage": "undrained"}, "soil")


def test_the_example_law_hardens_linearly_and_has_the_exact_tangent():
    schema = runpy.run_path(str(EXAMPLE))["VonMisesSettings"]
    settings = schema(G=1e3, K=3e3, yield_stress=10.0, hardening=300.0)
    assert settings.at_rest(50.0) == pytest.approx(7 / 13)
    law = settings.build(np.zeros(1))
    rest, strain = law.start(np.zeros((1, 4))), np.array([[0.01, -0.02, 0.01, 0.0]])
    stress = law.update(rest, strain)[0].stress[0]
    assert stress[0] - stress[1] == pytest.approx(10 + (0.02 - 10 / 3e3) / (1 / 3e3 + 1 / 300))
    strain[0, 3] = 0.01
    after, tangent = law.update(rest, strain)
    for column, change in enumerate(1e-8 * np.eye(4)):
        rate = (law.update(rest, strain + change)[0].stress - after.stress) / 1e-8
        assert rate == pytest.approx(tangent[:, :, column], abs=0.01)
