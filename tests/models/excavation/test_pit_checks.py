import datetime

import numpy as np
import pytest
from pits import ANCHOR, SAND, WALL, layer, pit, settings, stages, strut

from backfem.core.data.observations import Sensor
from backfem.core.errors import InputError
from backfem.core.protocols.kinds import Setup

MAY, JUNE = datetime.date(2026, 5, 1), datetime.date(2026, 6, 1)
STRIP = {"surcharge": 5.0, "surcharge_from": 6.0}

BAD = [
    ({"layers": [layer(thickness=-1.0)]}, "thickness", "greater than 0"),
    ({"layers": [layer(nu=0.5)]}, "nu", "less than 0.5"),
    ({"layers": [layer(thicknes=1.0)]}, "thicknes", 'Did you mean "thickness"'),
    ({"layers": [layer(), layer()]}, "model", "Two layers"),
    ({"layers": [layer(thickness=9.0)]}, "wall.depth", "below the last layer"),
    ({"layers": [layer(**SAND, dilation=31.0)]}, "soil", "above the friction"),
    ({"layers": [layer(**SAND, k0=0.3)]}, "k0", "from 0.333 to 3"),
    ({"layers": [layer(**SAND, k0=3.1)]}, "k0", "outside the yield surface"),
    ({"layers": [layer(su=20.0, k0=0.6)]}, "k0", "at 20 m, K0 = 0.6 is outside"),
    ({"layers": [layer(su=20.0, friction=20.0)]}, "soil", "one kind of strength"),
    ({"layers": [layer(law="mohr-coulomb")]}, "soil", "no strength"),
    ({"layers": [layer(threshold_strain=1e-4)]}, "threshold_strain", "no meaning"),
    ({"layers": [layer(su=200.0, permeability=1.0)]}, "permeability", "no water flows"),
    ({"layers": [layer("a", permeability=1.0), layer("b")]}, '"b"', "every drained layer"),
    ({"layers": [layer(unit_weight=8.0)], "water_table": 1.0}, "unit_weight", "stress negative"),
    ({"extent": 8.0}, "extent", "beyond the wall"),
    ({"struts": [strut("S1", 1.0), strut("S2", 11.0)]}, "S2", "below the wall's toe"),
    ({"anchors": [ANCHOR | {"free_length": 60.0}]}, "anchors", "outside the ground"),
    ({"anchors": [ANCHOR | {"name": "S1"}]}, "model", "Two struts or anchors"),
    ({"stages": stages({"dig_to": 10.0})}, "dig_to", "below the wall's toe"),
    ({"stages": stages({"dig_to": 4.0}, {"dig_to": 2.0})}, "stage 2", "already dug"),
    ({"stages": stages({"install": ["s1"]})}, "install", 'Did you mean "S1"'),
    ({"stages": stages({"install": ["S1", "S1"]})}, "install", "twice"),
    ({"stages": stages({"remove": ["S1"]})}, "remove", "not in place"),
    ({"stages": stages({"pit_water": 1.0})}, "pit_water", "water_table"),
    ({"stages": stages({"pit_water": 12.0}), "water_table": 1.0}, "pit_water", "below its toe"),
    ({"stages": stages({"surcharge_to": 3.0})}, "surcharge", "without its load"),
    ({"stages": stages(STRIP | {"surcharge_to": 3.0})}, "surcharge_to", "nearer first"),
    ({"stages": stages({"date": JUNE}, {}, {"date": MAY})}, "date", "in order"),
]


@pytest.mark.parametrize(("keys", "where", "words"), BAD)
def test_bad_input_is_refused_with_its_key_and_cause(keys, where, words):
    with pytest.raises(InputError) as caught:
        settings(**keys)
    assert where in caught.value.where and words in str(caught.value)


@pytest.mark.parametrize(
    ("setup", "words"),
    [
        (Setup((Sensor("m", "wall_moment", np.array([11.0])),)), "down to the toe"),
        (Setup((Sensor("w", "wall_deflection", np.array([-2.0])),)), "outside the model"),
        (Setup((Sensor("s", "settlement", np.array([41.0])),)), "from 0 to 40 m"),
        (Setup((Sensor("f", "strut_force", np.zeros(1), ("S3",)),)), 'no strut named "S3"'),
        (Setup((Sensor("f", "anchor_force", np.zeros(1), ("S1",)),)), 'no anchor named "S1"'),
        (Setup(unknowns=("refinement",)), "sets the mesh"),
    ],
)
def test_a_sensor_or_unknown_that_does_not_fit_is_refused(setup, words):
    with pytest.raises(InputError) as caught:
        settings().check(setup)
    assert words in str(caught.value)


def test_stages_keep_their_dates():
    dates = settings(stages=stages({"date": MAY}, {})).stage_dates()
    assert dates == {"stage 1": MAY, "stage 2": None}


@pytest.mark.parametrize(
    ("keys", "at_rest"), [({"k0": 0.7}, 0.7), ({"friction": 30.0}, 0.5), ({}, 0.3 / 0.7)]
)
def test_k0_is_given_or_jakys_or_elastic(keys, at_rest):
    assert settings(layers=[layer(**keys)]).layers[0].at_rest_ratio(50.0) == pytest.approx(at_rest)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"extent": 20.0}, "far boundary"),
        ({"stages": stages({"dig_to": 2.0})}, '"S1" carries nothing'),
        ({"stages": stages({"install": ["S1", "S2"], "dig_to": 6.0})}, "only 0 m deep"),
        ({"struts": [strut("S1", 1.0), strut("S2", 3.5, preload=900.0)]}, '"S1" goes slack'),
        ({"layers": [layer(E=500.0)]}, "small displacements"),
        ({"layers": [layer(friction=30.0)]}, "is elastic"),
        ({"layers": [layer(su=30.0, law="elastic")]}, "change its volume"),
        ({"water_table": 3.0}, "equally permeable"),
    ],
)
def test_a_doubtful_model_says_so(keys, words):
    assert any(words in each for each in pit([WALL], refinement=0.5, **keys).cautions({}))


def test_a_sound_model_raises_no_doubt():
    assert not pit([WALL]).cautions({})
