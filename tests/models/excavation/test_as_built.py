"""Loads, water, geometry and members beyond one plain wall, against a closed form or a twin."""

import numpy as np
import pytest
from pits import (
    ANCHOR,
    CONTACT,
    DEPTHS,
    GROUND,
    MOMENT,
    SAND,
    SENSORS,
    STRUTS,
    WALL,
    gap,
    layer,
    pit,
    stages,
    strut,
)

from backfem.core.data.observations import Sensor
from backfem.core.errors import InputError
from backfem.fem.laws.contact import Spring
from backfem.models.excavation.site import Place

CONSTRAINED = 3e4 * 0.7 / (1.3 * 0.4)
PLATE = {"depth": 10.0, "EI": 2e5, "EA": 6e6}
FAR = Sensor("far", "settlement", np.array([150.0]))
WIDE = {"extent": 300.0, "layers": [layer()], "struts": []}
HOUSE = {"name": "house", "pressure": 30.0, "near": 3.0, "far": 12.0}
CRANE = {"name": "crane", "pressure": 20.0, "near": 1.0, "far": 4.0}
CLAY = {"su": 80.0, "law": "elastic"}


def opposite(sensor):
    return Sensor(f"other {sensor.name}", sensor.quantity, sensor.at, place=Place(side="opposite"))


def codes(model):
    return [each.code for each in model.cautions({})]


def piezometers(*places):
    return Sensor("pore", "pore_pressure", np.array(places, dtype=float))


def test_named_loads_act_together_until_each_is_lifted():
    work = stages({"apply": ["house"]}, {"apply": ["crane"]}, {"lift": ["house"]})
    house, both, crane = pit(loads=[HOUSE, CRANE], stages=work).predict({})["ground"]
    assert house + crane == pytest.approx(both)
    strip = stages({"surcharge": 30.0, "surcharge_from": 3.0, "surcharge_to": 12.0})
    assert house == pytest.approx(
        pit(stages=strip, refinement=2.0).predict({})["ground"][0], abs=0.01 * house.max()
    )


def test_a_load_at_a_founding_depth_compresses_only_the_soil_below():
    raft = {"name": "raft", "pressure": 30.0, "depth": 5.0}
    read = pit([FAR], loads=[raft], stages=stages({"apply": ["raft"]}), **WIDE).predict({})
    assert read["far"][0, 0] == pytest.approx(30 * 15 / CONSTRAINED, rel=0.005)


def test_an_existing_load_has_moved_nothing_but_pushes_on_the_wall_once_it_is_dug():
    keys = {
        "layers": [layer(interface=CONTACT)],
        "stages": stages({}, {"install": ["S1"], "dig_to": 5.0}),
    }
    loaded, bare = (
        pit(loads=each, **keys).predict({}) for each in ([HOUSE | {"existing": True}], [])
    )
    assert max(np.abs(each[0]).max() for each in loaded.values()) < 1e-6
    assert loaded["struts"][1, 0] > 1.05 * bare["struts"][1, 0]


def test_a_surcharge_that_takes_away_another_strips_load_is_warned_of():
    first = {"surcharge": 30.0, "surcharge_from": 3.0}
    assert "replaced-surcharge" in codes(pit(stages=stages(first, {"surcharge": 20.0})))
    for later in (first | {"surcharge": 20.0}, {"surcharge": 0.0}):
        assert "replaced-surcharge" not in codes(pit(stages=stages(first, later)))
    assert "idle-load" in codes(pit(loads=[HOUSE]))


@pytest.mark.parametrize(
    "soil", [{"interface": CONTACT}, pytest.param(SAND, marks=pytest.mark.slow)]
)
def test_a_symmetric_whole_pit_is_the_half(soil):
    wall = PLATE | {
        "weight": 3.0,
        "surface": [[2.0, 0.0], [8.0, 1.5]],
        "toe": {"width": 0.6, "stiffness": 1e5},
    }
    berm = {"name": "B", "top": 2.0, "base": 4.0, "width": 1.0, "slope": 2.2}
    slab = strut("S2", 3.5, EI=5e4, weight=10.0)
    work = [{"dig_to": 2.0, "surcharge": 9.0}, {"install": ["S1", "A"], "dig_to": 4.0}]
    work += [{"install": ["S2"], "remove": ["B"], "dig_to": 5.0, "temperature": {"S1": 20.0}}]
    keys = {"layers": [layer(**soil)], "water_table": 4.5, "wall": wall, "refinement": 0.5}
    keys |= {"struts": [strut("S1", 1.0, preload=30.0)], "slabs": [slab]}
    half = pit(anchors=[ANCHOR], berms=[berm], stages=stages(*work), **keys).predict({})
    work[0]["opposite_surcharge"] = 9.0
    work[1]["install"], work[2]["remove"] = ["S1", "A", "A2"], ["B", "B2"]
    keys["anchors"] = [ANCHOR, ANCHOR | {"name": "A2", "side": "opposite"}]
    keys["berms"] = [berm, berm | {"name": "B2", "side": "opposite"}]
    sensors = (*SENSORS, *map(opposite, (WALL, MOMENT, GROUND)))
    whole = pit(sensors, opposite_wall=wall, stages=stages(*work), **keys).predict({})
    tolerance = 1e-3 if "friction" in soil else 1e-6
    assert gap(half, whole) < tolerance
    assert (
        gap({name[6:]: each for name, each in whole.items() if "other" in name}, half) < tolerance
    )


def test_swapping_two_unequal_walls_and_their_load_mirrors_the_pit():
    light, sensors = {"depth": 10.5, "EI": 3e4, "EA": 2e6}, (WALL, opposite(WALL), STRUTS)
    dig = {"install": ["S1"], "dig_to": 4.0}
    first = pit(sensors, opposite_wall=light, stages=stages(dig | {"surcharge": 40.0})).predict({})
    swapped = stages(dig | {"opposite_surcharge": 40.0})
    second = pit(sensors, wall=light, opposite_wall=PLATE, stages=swapped).predict({})
    assert (
        gap(
            {
                "wall": second["other wall"],
                "other wall": second["wall"],
                "struts": second["struts"],
            },
            first,
        )
        < 1e-6
    )
    assert first["wall"][0, 2] > 2 * abs(first["other wall"][0, 2])


def test_sloping_ground_starts_at_rest_under_its_own_weight_and_pushes_the_pit_over():
    higher = PLATE | {"surface": [[0.0, 2.0], [10.0, 4.0]]}
    head = Sensor("head", "wall_deflection", np.array([-2.0, 1.0]), place=Place(side="opposite"))
    work = stages({}, {"install": ["S1"], "dig_to": 5.0})
    model = pit((WALL, head), opposite_wall=higher, stages=work, extent=100.0)
    read, section = model.predict({}), model.section({})
    assert np.abs(read["head"][0]).max() < 1e-9 and read["head"][1, 1] > read["wall"][1, 2] + 5e-4
    x, y = section.points[section.cells[section.frames[0].cells, -1]].T
    assert -section.frames[0].stress[x < -60, 1] == pytest.approx(19 * (4 - y[x < -60]), rel=0.01)


def test_a_berm_holds_the_wall_and_elastic_ground_forgets_it():
    berm = {"name": "B", "top": 1.0, "base": 5.0, "width": 2.0, "slope": 1.0}
    model = pit([WALL], berms=[berm], stages=stages({"dig_to": 5.0}, {"remove": ["B"]}))
    (held, gone), (bare,) = (
        model.predict({})["wall"],
        pit([WALL], stages=stages({"dig_to": 5.0})).predict({})["wall"],
    )
    assert gone == pytest.approx(bare, abs=0.003 * bare.max()) and held[0] < 0.7 * bare[0]
    ground = model.solved({})[0].ground
    assert ground.mesh.soil.weights[
        ground.standing[1] & ~ground.standing[2]
    ].sum() == pytest.approx(16)


def test_the_floor_heaves_and_backfill_presses_it_down_again_by_its_own_weight():
    sand = {"name": "sand", "unit_weight": 15.0, "E": 1e4, "nu": 0.3}
    sensors = (
        Sensor("floor", "heave", np.array([200.0])),
        Sensor("y", "displacement_y", np.array([[0.0, -6]])),
    )
    work = stages({"dig_to": 3.0}, {"dig_to": 6.0}, {"fill": "sand", "fill_to": 2.0})
    read = pit(
        sensors, half_width=200.0, fills=[sand], stages=work, refinement=2.0, **WIDE
    ).predict({})
    assert read["floor"][:2, 0] * CONSTRAINED == pytest.approx([57 * 17, 114 * 14], rel=2e-3)
    assert read["y"][1:, 0] * CONSTRAINED == pytest.approx([114 * 14, (114 - 60) * 14], rel=2e-3)


def test_a_shaft_in_ground_with_no_stiffness_is_a_ring_under_the_pressure_at_rest():
    soil = layer(thickness=10.01, E=10.0, k0=0.5, interface=CONTACT | {"shear_stiffness": 1e-3})
    wall = {"depth": 10.0, "EI": 100.0, "EA": 6e6, "hoop_stiffness": 2e6}
    work = stages({"dig_to": 9.98})
    read = pit([WALL], geometry="axisymmetric", wall=wall, layers=[soil], stages=work).predict({})
    assert read["wall"][0, 4:13] == pytest.approx(0.5 * 19 * DEPTHS[4:13] * 8**2 / 2e6, rel=0.02)


def test_a_very_wide_shaft_with_no_hoop_stiffness_is_a_long_pit():
    keys = {
        "half_width": 5000.0,
        "extent": 5040.0,
        "water_table": 1.0,
        "layers": [layer(interface=CONTACT)],
    }
    shaft = pit(geometry="axisymmetric", wall=PLATE | {"hoop_stiffness": 0.0}, **keys)
    assert gap(shaft.predict({}), pit(**keys).predict({})) < 0.01


@pytest.mark.parametrize(
    ("keys", "share"), [({"EI": 1.0}, 16**2 / 12), ({"EI": 1.0, "span": 6.0}, 3.0), ({}, 0.0)]
)
def test_a_fixed_slabs_weight_bends_the_walls_head_towards_the_pit(keys, share):
    slabs, work = [strut("roof", 0.0, weight=12.0, **keys)], stages({"install": ["roof"]})
    model = pit([MOMENT, GROUND], slabs=slabs, stages=work)
    read = model.predict({})
    assert read["moment"][0, 0] == pytest.approx(-12 * share, abs=0.01) and read["ground"][0, 0] > 0


def test_a_fixed_slab_resists_the_walls_turning_as_a_beam_does():
    close = Sensor("close", "wall_deflection", np.array([0.0, 1e-4]))
    work = stages({"install": ["roof"], "dig_to": 5.0})
    read = pit([MOMENT, close], slabs=[strut("roof", 0.0, EI=4e5)], stages=work).predict({})
    assert read["moment"][0, 0] == pytest.approx(
        -4e5 / 8 * np.diff(read["close"][0])[0] / 1e-4, rel=1e-3
    )


def test_a_strut_bears_only_once_its_gap_has_closed():
    def run(opening, install=("S1",)):
        work = stages({"install": list(install), "dig_to": 4.0})
        return pit(struts=[strut("S1", 1.0, gap=opening), strut("S2", 3.5)], stages=work).predict(
            {}
        )

    read = run(1e-3)
    assert (
        read["struts"][0, 0] == pytest.approx(4e4 * (read["wall"][0, 2] - 1e-3))
        and read["struts"][0, 0] > 1
    )
    assert gap(run(0.1), run(0.0, ())) < 1e-5


def test_a_strut_that_warms_pushes_by_its_restrained_expansion_until_it_cools():
    work = stages(
        {"install": ["S1"], "dig_to": 4.0},
        {"temperature": {"S1": 25.0}},
        {},
        {"temperature": {"S1": 0.0}},
    )
    read = pit(stages=work).predict({})
    force, moved = read["struts"][:, 0], read["wall"][:, 2]
    assert force == pytest.approx(4e4 * (moved + 1.2e-5 * 8 * np.array([0, 25, 25, 0])))
    assert force[1] > force[0] + 10 and force[3] == pytest.approx(force[0])


def test_a_wall_that_softens_sheds_moment_and_one_that_stiffens_keeps_its_shape():
    dig = {"install": ["S1"], "dig_to": 5.0}
    work = stages(dig, {"wall_stiffness": {"wall": 0.5}}, {"wall_stiffness": {"wall": 3.0}})
    read, soft = (
        pit(stages=work).predict({}),
        pit(wall=PLATE | {"EI": 1e5}, stages=stages(dig)).predict({}),
    )
    assert gap({name: each[1:] for name, each in read.items()}, soft) < 1e-5


def test_a_segment_has_its_own_stiffness():
    wall = PLATE | {"segments": [{"name": "lower", "depth": 4.0, "EI": 2e4}]}
    work = stages({"dig_to": 6.0, "install": ["S1"]})
    read = pit(wall=wall, layers=[layer(interface=CONTACT)], stages=work, refinement=2.0).predict(
        {}
    )
    smoothed = np.convolve(read["moment"][0], np.array([1, 10, 1]) / 12, "valid")
    ratios = -smoothed / (np.diff(read["wall"][0], 2) / 0.5**2)
    assert ratios[[4, 5, 8, 9]] == pytest.approx([2e5, 2e5, 2e4, 2e4], rel=0.02)


def test_a_smooth_wall_stands_on_its_toe():
    smooth = layer(E=1e9, interface=CONTACT | {"shear_stiffness": 1e-3})
    wall = PLATE | {"weight": 10.0, "toe": {"width": 0.6, "stiffness": 2e4}}
    works, ((_, state),) = pit((), layers=[smooth], wall=wall, stages=stages({})).solved({})
    assert state.displacement[works.walls[0].line.dofs[-1, 1]] == pytest.approx(
        -100 / 2e4, rel=1e-3
    )
    law = Spring(2e4, limit=50.0)
    pressed, slope = law.update(law.start(np.zeros((1, 1))), np.array([[0.01]]))
    assert (pressed.stress, slope) == (50, 0) and law.update(pressed, np.array([[-1e-3]]))[
        0
    ].stress == 30


@pytest.mark.slow
def test_an_interface_may_have_a_share_of_the_soils_strength():
    def run(contact):
        soil = layer(law="mohr-coulomb", cohesion=8.0, friction=30.0, interface=CONTACT | contact)
        return pit(layers=[soil], refinement=0.5).predict({})

    own = {"cohesion": 4.0, "friction": float(np.degrees(np.arctan(0.5 / np.sqrt(3))))}
    assert (
        gap(run({"strength_ratio": 0.5}), run(own))
        < 1e-4
        < 0.02
        < gap(run({"strength_ratio": 1.0}), run(own))
    )


@pytest.mark.parametrize("contact", [{}, {"interface": CONTACT}])
def test_shear_is_the_rate_of_the_moment_and_the_pressures_are_that_of_the_shear(contact):
    depths = np.linspace(1.525, 8.475, 140)
    sensors = [Sensor(name, f"wall_{name}", depths) for name in ("moment", "shear")]
    for kind in ("earth", "water"):
        sensors += [
            Sensor(kind + e, f"{kind}_pressure", depths, place=Place(face=e))
            for e in ("back", "front")
        ]
    work = stages({"install": ["S1"], "dig_to": 5.0, "pit_water": 4.0})
    model = pit(sensors, layers=[layer(**contact)], water_table=1.0, stages=work, refinement=2.0)
    read = {name: each[0] for name, each in model.predict({}).items()}

    def summed(rate):
        return np.append(0, np.cumsum(rate[1:] + rate[:-1]) * 0.025)

    net = read["earthfront"] + read["waterfront"] - read["earthback"] - read["waterback"]
    # Elastic soil presses without limit at the edge of the floor, which one cell cannot show.
    smooth = (depths < 5) | (depths > 5.8)
    for name, rate in (("moment", read["shear"]), ("shear", net)):
        miss = read[name] - read[name][0] - summed(rate)
        assert np.abs(miss[smooth]).max() < (0.015 if contact else 0.04) * np.ptp(read[name])
    assert read["waterfront"][:70] == pytest.approx(9.81 * np.maximum(depths[:70] - 4, 0), abs=1e-6)
    assert not read["earthfront"][:70].any()
    assert [each.name for each in model.charts({})] == ["wall-forces", "support-forces"]


def aquifer(work, sensors=(), plug=CLAY, **keys):
    layers = [layer("clay", thickness=12.0, **plug), layer("sand", head=-1.0, permeability=1e-4)]
    return pit(sensors, layers=layers, water_table=2.0, stages=stages(*work), **keys)


def test_an_artesian_aquifer_is_at_rest_and_leaks_evenly_through_the_clay():
    sensors = (WALL, GROUND, piezometers((20, -7), (3, -7), (3, -15)))
    read = aquifer([{}], sensors, {"permeability": 1e-9}).predict({})
    assert read["pore"][0] == pytest.approx(9.81 * np.array([6.5, 6.5, 16]))
    assert np.abs(read["wall"]).max() < 1e-9 and np.abs(read["ground"]).max() < 1e-9


def test_wells_relieve_the_plug_and_their_drawdown_ends_at_the_recharge_distance():
    dig, sensors = {"dig_to": 6.0}, [piezometers((3, -20), (23, -20), (38, -20), (45, -20))]
    assert "uplift" in codes(aquifer([dig]))
    pumping = dig | {"wells": {"sand": 5.0}}
    assert {"uplift", "drawdown-extent"} & set(codes(aquifer([pumping]))) == {"drawdown-extent"}
    model = aquifer(
        [pumping, {}, {"wells": {}}, {"heads": {"sand": 3.0}}], sensors, recharge_distance=30.0
    )
    heads = 20 - model.predict({})["pore"] / 9.81
    assert heads == pytest.approx(np.array([[5, 2, -1, -1], [5, 2, -1, -1], [-1] * 4, [3] * 4]))
    assert "drawdown-extent" not in codes(model)
    assert "drawdown-extent" not in codes(pit(water_table=1.0))


def test_a_seal_holds_the_water_outside_and_takes_its_pressure():
    seal = layer("grout", depth=8.0, thickness=1.0, permeability=1e-11)
    model = pit(
        [piezometers((4, -7), (4, -9.5), (9, -7))],
        layers=[layer(permeability=1e-4)],
        seals=[seal],
        water_table=1.0,
    )
    assert model.predict({})["pore"][-1] == pytest.approx(9.81 * np.array([1, 8.5, 6]), rel=1e-4)
    assert "uplift" in codes(model)


def test_a_lowered_water_table_settles_the_ground():
    read = pit([FAR], water_table=1.0, stages=stages({"water_table": 4.0}), **WIDE).predict({})
    assert read["far"][0, 0] == pytest.approx(9.81 * 3 * 17.5 / CONSTRAINED, rel=0.005)


@pytest.mark.slow
def test_sensitivities_to_all_of_it_match_differences():
    berm = {"name": "B", "top": 1.5, "base": 4.0, "width": 1.0, "slope": 1.0}
    other = PLATE | {
        "depth": 11.0,
        "surface": [[0.0, 1.0]],
        "segments": [{"name": "low", "depth": 5.0, "EI": 1e5}],
    }
    work = [{"dig_to": 4.0, "install": ["S1"], "wells": {"sand": 4.0}, "apply": ["house"]}]
    work += [{"temperature": {"S1": 10.0}, "wall_stiffness": {"wall": 0.6}, "remove": ["B"]}]
    keys = {
        "opposite_wall": other,
        "berms": [berm],
        "loads": [HOUSE | {"depth": 1.7}],
        "refinement": 0.5,
    }
    model = aquifer(work, (WALL, opposite(MOMENT), STRUTS), {"permeability": 1e-8}, **keys)
    values = {"B.slope": 1.2, "opposite_wall.low.EI": 1e5, "house.depth": 1.8, "sand.head": -1.0}
    values |= {
        "stage 1.wells.sand": 4.0,
        "stage 2.temperature.S1": 10.0,
        "stage 2.wall_stiffness.wall": 0.6,
    }
    _, slopes = model.sensitivities(values)
    for name, value in values.items():
        up, down = (model.predict(values | {name: value * f}) for f in (1.001, 0.999))
        assert gap(slopes[name], {k: (up[k] - down[k]) / (0.002 * value) for k in up}) < 5e-3, name


BERM = {"name": "B", "top": 1.0, "base": 4.0, "width": 2.0, "slope": 1.0}
SEAL = layer("seal", depth=8.0, thickness=2.0)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"opposite_wall": PLATE | {"depth": 5.0}}, "6 m is at or below the opposite wall's toe"),
        ({"opposite_wall": PLATE, "geometry": "axisymmetric"}, "a shaft has one wall"),
        ({"stages": stages({"opposite_surcharge": 5.0})}, "opposite_surcharge.*half of a pit"),
        ({"sensors": [opposite(WALL)]}, "side.*half of a pit"),
        ({"berms": [BERM]}, '6 m is below the base of the berm "B"'),
        ({"berms": [BERM | {"slope": 3.0}]}, "11 m from the wall, reaches the pit's centre line"),
        ({"seals": [SEAL, SEAL | {"name": "b", "depth": 9.0}]}, '"seal" and "b" overlap'),
        (
            {"wall": PLATE | {"surface": [[20.0, -7.0]]}},
            "falls 7 m, to or near the top layer's base",
        ),
        ({"opposite_wall": PLATE | {"surface": [[0.0, -1.5]]}}, "to or near a support at 1 m"),
        ({"wall": PLATE | {"hoop_stiffness": 1.0}}, "is straight"),
        (
            {"wall": PLATE | {"segments": [{"name": "a", "depth": 12.0, "EI": 1.0}]}},
            "below the toe",
        ),
        ({"loads": [HOUSE], "stages": stages({"lift": ["house"]})}, '"house" does not act'),
        ({"loads": [HOUSE], "stages": stages({"apply": ["hose"]})}, 'mean "house"'),
        ({"stages": stages({"temperature": {"S1": 9.0}})}, 'no standing strut or slab named "S1"'),
        ({"stages": stages({"fill_to": 1.0})}, "Give both `fill` and `fill_to`"),
        ({"struts": [strut("S1", 1.0, gap=0.01, preload=5.0)], "stages": stages({})}, "no `gap`"),
        ({"layers": [layer(head=1.0)]}, "no water"),
        ({"layers": [layer(head=1.0)], "water_table": 2.0}, "not below the water table"),
        ({"stages": stages({"dig_to": 3.0, "wells": {"upper": 5.0}}), "water_table": 1.0}, "bared"),
        ({"layers": [layer(interface=CONTACT | {"strength_ratio": 0.5})]}, "has no strength"),
    ],
)
def test_what_cannot_be_built_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        pit(**keys)


def test_undrained_clay_is_not_lifted_by_its_own_water():
    assert "uplift" not in codes(pit(layers=[layer(drainage="undrained", k0=1.0)], water_table=0.0))
