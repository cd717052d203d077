import pytest

from backfem.core.errors import InputError
from backfem.models.excavation.settings import ExcavationSettings

SOIL = {"unit_weight": 18.0, "E": 2e4, "nu": 0.3}


def pit(wall, layers, strut, stage, **keys):
    return ExcavationSettings.model_validate(
        {
            "half_width": 8.0,
            "extent": 50.0,
            "wall": {"EI": 4e5, "EA": 1e7} | wall,
            "layers": [SOIL | {"name": f"L{n}"} | each for n, each in enumerate(layers)],
            "struts": [{"name": "S1", "stiffness": 4e4} | strut],
            "stages": [{"name": "dig", "install": ["S1"]} | stage],
        }
        | keys
    )


def by_levels(**keys):
    layers = [{"base_level": -0.8}, {"thickness": 4.0}, {"base_level": -24.8}]
    given = {"wall": {"toe_level": -6.8}, "layers": layers, "strut": {"level": 5.2}}
    return pit(**given | {"stage": {"dig_to_level": 2}, "ground_level": 5.2} | keys)


def test_levels_describe_the_same_pit_as_depths():
    layers = [{"thickness": each} for each in (6.0, 4.0, 20.0)]
    deep = pit({"depth": 12.0}, layers, {"depth": 0.0}, {"dig_to": 3.2}, water_table=4.2)
    assert by_levels(water_level=1.0) == deep.model_copy(update={"ground_level": 5.2})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"ground_level": None}, "no datum"),
        ({"strut": {"level": 6.0}}, r'struts\["S1"\].level: 6 is above the ground'),
        ({"strut": {"level": 4.0, "depth": 1.2}}, "say the same"),
        ({"layers": [{"base_level": -3.0}, {"base_level": -2.0}]}, "above the top of its layer"),
        ({"water_level": "low"}, "no level"),
    ],
)
def test_a_level_that_cannot_be_meant_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        by_levels(**keys)


def test_heads_wells_and_berms_have_levels_and_a_head_may_be_above_the_ground():
    layers = [{"base_level": -3.8}, {"base_level": -24.8, "head_level": 6.2}]
    stage = {"dig_to_level": 2.2, "head_levels": {"L1": 5.7}, "well_levels": {"L1": 0.2}}
    berm = {"name": "B", "top_level": 4.2, "base_level": 2.2, "width": 1.0, "slope": 1.0}
    site = by_levels(layers=layers, stage=stage, berms=[berm], water_level=4.0)
    (dig,), (berm,) = site.stages, site.berms
    assert (site.layers[1].head, dig.heads, dig.wells) == (-1, {"L1": -0.5}, {"L1": 5})
    assert (berm.top, berm.base) == (1, 3)


def test_a_walls_segment_has_a_level():
    wall = {"toe_level": -6.8, "segments": [{"name": "soft", "level": -1.8, "EI": 1e5}]}
    assert by_levels(wall=wall).wall.segments[0].depth == 7
