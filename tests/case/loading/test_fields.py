"""Random fields: their covariance, their effect on a pit, and their recovery from readings."""

import numpy as np
import pytest

import backfem
from backfem import InputError
from backfem.case.load import load_case
from backfem.case.run import problem_of

CASE = """
format = 1
report = {{ html = false }}
estimator = {{ kind = "gauss-newton", starts = 1 }}
posterior = {{ method = "linear" }}
[model]
kind = "excavation"
half_width = 8.0
extent = 40.0
refinement = 0.5
wall = {{ depth = 14.0, EI = 1e5, EA = 1e7 }}
layers = [{layers}]
struts = [{{ name = "S1", depth = 1.0, stiffness = 50000.0 }}]
stages = [{{ name = "one", dig_to = 2.0 }}, {{ name = "two", install = ["S1"], dig_to = 6.0 }}]
[parameters]
{parameters}
[[observations]]
name = "wall"
quantity = "wall_deflection"
unit = "mm"
std = 0.05
noise = "white"
{readings}
"""
LAYER = '{{ name = "{}", thickness = {}, unit_weight = 18.0, E = {}, nu = 0.3{} }}'
DEPTHS = np.arange(0.0, 14.5, 1.0)


def pit(folder, parameters, layers=(("clay", 16.0, 30000.0, ""),), readings=None):
    source = f"at = {DEPTHS.tolist()}"
    if readings is not None:
        table = np.c_[DEPTHS, readings.T]
        np.savetxt(folder / "wall.csv", table, delimiter=",", header="depth,one,two", comments="")
        source = 'file = "wall.csv"'
    text = ", ".join(LAYER.format(*each) for each in layers)
    (folder / "case.toml").write_text(
        CASE.format(layers=text, parameters=parameters, readings=source)
    )
    return load_case(folder)


def field(length, key="E"):
    return f'"clay.{key}" = {{ factor = 1.5, correlation_length = {length} }}'


@pytest.mark.parametrize("length", [5.0, 100.0, [30.0, 8.0]])
def test_the_prior_has_the_stated_scatter_and_correlation(tmp_path, length):
    prior = pit(tmp_path, field(length)).file.prior
    points = np.random.default_rng(0).uniform([0, -16], [40, 0], (60, 2))
    modes, root = prior.fields["clay.E"].expansion, prior.parameters.spread_factor
    logs = root[0] + np.log(1.5) * modes.at(points, root[1:])
    apart = (points[:, None] - points) / (length if isinstance(length, list) else [np.inf, length])
    expected = np.exp(-np.pi * np.sum(apart**2, axis=-1))
    assert np.sqrt(np.mean((logs @ logs.T / np.log(1.5) ** 2 - expected) ** 2)) < 0.03


def test_a_field_acts_as_thin_layers_with_its_values(tmp_path):
    case = pit(tmp_path, field(12.0))
    values = {"clay.E": 30000.0, "clay.E.1": 1.5, "clay.E.2": -1.0}
    varied, even = (problem_of(case).model.predict(each)["wall"] for each in (values, {}))
    modes = case.file.prior.fields["clay.E"].expansion
    coefficients = np.pad([1.5, -1.0], (0, len(modes.offsets) - 2))
    factors = 1.5 ** modes.at(np.c_[np.zeros(16), -0.5 - np.arange(16)], coefficients)
    layers = [(f"L{k}", 1.0, 30000.0 * each, "") for k, each in enumerate(factors)]
    layered = problem_of(pit(tmp_path, "", layers)).model.predict({})["wall"]
    assert np.abs(varied - layered).max() < 0.1 * np.abs(even - layered).max()


def test_a_field_of_strength_reaches_the_law(tmp_path):
    layers = (("clay", 16.0, 30000.0, ", su = 40.0, su_gradient = 2.0, k0 = 1.0"),)
    (soil,) = pit(tmp_path, field(8.0, "su"), layers).file.model.layers
    varied = soil.fields[0].model_copy(update={"values": dict.fromkeys(soil.fields[0].values, 1.0)})
    points = np.array([[0.0, -2.0], [0.0, -9.0]])
    law = soil.model_copy(update={"fields": (varied,)}).law_at(-points[:, 1], points)
    at_rest = law.start(np.tile([-100.0, -100.0, -100.0, 0.0], (2, 1)))
    sheared = law.update(at_rest, np.tile([0.0, 0.0, 0.0, 0.1], (2, 1)))[0].stress[:, 3]
    assert sheared == pytest.approx(np.array([44.0, 58.0]) * varied.factors(points))


@pytest.mark.slow
def test_a_soft_band_is_found_and_its_unseen_modes_are_no_fault(tmp_path):
    truth = 30000.0 * np.exp(-0.6 * np.exp(-(((np.arange(16) + 0.5 - 7) / 3) ** 2)))
    layers = [(f"L{k}", 1.0, each, "") for k, each in enumerate(truth)]
    clean = 1e3 * problem_of(pit(tmp_path, "", layers)).model.predict({})["wall"]
    pit(
        tmp_path, field(6.0), readings=clean + np.random.default_rng(1).normal(0, 0.05, clean.shape)
    )
    result = backfem.run(tmp_path, tmp_path / "results", jobs=1)
    found = result.to_dict()["fields"]["clay.E"]
    best, low, high = (
        np.interp(-0.5 - np.arange(16), found["y"], found[k]) for k in ("estimate", "low", "high")
    )
    assert abs(np.argmin(best) - 6.5) < 2
    assert np.mean((0.97 * low < truth) & (truth < 1.03 * high)) > 0.85
    assert all(
        each.severity == "note" for each in result.diagnostics if each.code == "not-determined"
    )
    assert (tmp_path / "results" / "fields.png").exists()


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        (field(5.0, "nu"), "cannot vary"),
        (field([0.1, 0.1]), "Give a longer one"),
        ('"clay.E" = { std = 1e3, correlation_length = 5.0 }', "log-normal prior"),
        ('"wall.EI" = { factor = 2, correlation_length = 5.0 }', "only a soil"),
    ],
)
def test_what_cannot_be_a_field_is_refused(tmp_path, parameters, words):
    with pytest.raises(InputError, match=words):
        pit(tmp_path, parameters)
