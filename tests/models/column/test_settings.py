import pytest
from column_support import DT, LAYERS, ROCK, column, setup_for, shaking, uniform
from pydantic import ValidationError

from backfem.core.data.observations import Excitation
from backfem.core.errors import InputError
from backfem.core.protocols.kinds import Setup

RECORD = shaking(100)
FILL = LAYERS[0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"layers": []}, "0 layers"),
        ({"layers": [FILL, FILL]}, "Two layers"),
        ({"layers": [FILL | {"thickness": -1.0}]}, "thickness"),
        ({"layers": [FILL | {"vs": float("nan")}]}, "finite"),
        ({"layers": [FILL | {"G": 1e4}]}, "vs and G"),
        ({"layers": [FILL | {"vs": None}]}, "no stiffness"),
        ({"layers": [FILL | {"vs": None, "E": 1e5}]}, "Add nu"),
        ({"layers": [LAYERS[2] | {"nu": 0.5}]}, "nu"),
        ({"damping": None}, '"fill" has no damping'),
        ({"damping": 5.0}, "damping"),
        ({"rayleigh": (9.0, 2.0)}, "low, high"),
        ({"bedrock": {"vs": 900.0}}, "density"),
    ],
)
def test_a_bad_table_is_refused(keys, words):
    with pytest.raises(ValidationError, match=words):
        column(**keys)


@pytest.mark.parametrize(
    ("settings", "setup", "words"),
    [
        (column(), Setup(), "needs an input record"),
        (column(), Setup(excitation=Excitation(RECORD, DT, "force", "1")), "a force"),
        (column(), setup_for(RECORD[:1]), "one sample"),
        (column(), setup_for(RECORD, motion="outcrop"), "needs bedrock"),
        (column(bedrock=ROCK), setup_for(RECORD, motion=None), "where the input was recorded"),
        (column(), setup_for(RECORD, (32.1,)), "below the column's base"),
        (column(bedrock=ROCK), setup_for(RECORD, unknowns=("bedrock.vs",)), "no effect"),
        (column([LAYERS[1]]), setup_for(RECORD, unknowns=("damping",)), "no effect"),
        (column([FILL | {"nu": 0.3}]), setup_for(RECORD, unknowns=("fill.nu",)), "given by E"),
        (uniform(thickness=2e4, vs=0.2), setup_for(RECORD), "Check the units"),
    ],
)
def test_a_case_that_cannot_work_is_refused_before_solving(settings, setup, words):
    with pytest.raises(InputError, match=words):
        settings.check(setup)


def test_a_sensor_at_the_base_survives_the_rounding_of_thicknesses():
    settings = column([FILL | {"thickness": 0.1}, LAYERS[1] | {"thickness": 0.7}])
    setup = setup_for(RECORD, (0.8,))
    settings.check(setup)
    assert settings.build(setup).predict({})["0.8"] == pytest.approx(RECORD, abs=1e-3)
