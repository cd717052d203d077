"""`[prior]` and `[posterior]`, on a straight line whose posterior is known in closed form."""

import numpy as np
import pytest
from toy_models import field

import backfem
from backfem import InputError

PLACES = np.linspace(0, 1, 6)
ROWS = np.column_stack([np.ones(6), PLACES])
VAGUE = "height = { std = 2.0 }\nslope = { std = 3.0 }"


def line(folder, seed, parameters=VAGUE, more="", names=("height", "slope")):
    folder.mkdir(exist_ok=True)
    readings = ROWS @ [1.0, 2.0] + np.random.default_rng(seed).normal(0, 0.5, 6)
    np.savetxt(folder / "y.csv", np.c_[PLACES, readings], delimiter=",", header="x,y", comments="")
    first, second = names
    (folder / "model.py").write_text(
        f"def predict(v, at):\n    return {{'y': v['{first}'] + v['{second}'] * at['y']}}"
    )
    (folder / "case.toml").write_text(
        'format = 1\n[model]\nkind = "python"\nfunction = "model.py:predict"\n'
        f'values = {{ "{first}" = 0.0, "{second}" = 0.0 }}\n[parameters]\n{parameters}\n'
        f'[[observations]]\nname = "y"\nfile = "y.csv"\nstd = 0.5\nnoise = "white"\n{more}'
    )
    return readings


def exact(prior, *readings):
    covariance = np.linalg.inv(len(readings) * ROWS.T @ ROWS / 0.25 + np.linalg.inv(prior))
    return covariance @ ROWS.T @ sum(readings) / 0.25, np.sqrt(covariance.diagonal())


def run(folder, out=None):
    return backfem.run(folder, out, trust=True, jobs=1)


NO_REPORT = "[report]\nhtml = false\nplots = false\n"
CORRELATED = '[prior]\ncorrelation = "r.csv"\n'


@pytest.mark.parametrize(
    "matrix",
    [",slope,height\nheight,0.9,1\nslope,1,0.9", "name;height;slope\nheight;1\nslope;0,9;1"],
)
@pytest.mark.parametrize("estimator", ["", "[estimator]\nrefine = false\niterations = 1"])
def test_a_correlated_prior_gives_the_closed_form(tmp_path, matrix, estimator):
    readings = line(tmp_path, 0, more=CORRELATED + estimator)
    (tmp_path / "r.csv").write_text(matrix)
    result = run(tmp_path)
    mean, std = exact([[4, 0.9 * 6], [0.9 * 6, 9]], readings)
    assert field(result, "estimate") == pytest.approx(mean, abs=1e-4)
    assert field(result, "std") == pytest.approx(std, rel=1e-4)
    assert "r.csv" in result.provenance["input_hashes"]


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        (",height,slop\nheight,1,0\nslop,0,1", 'Did you mean "slope"'),
        (",height,slope\nheight,1,0.2\nslope,0.3,1", "differs in its two cells"),
        (",height,slope\nheight,4,0\nslope,0,9", "not a correlation matrix"),
        (",height,slope\nheight,1,x\nslope,0,1", "not a number"),
        ("1,0.5\n0.4,1", "only one edge"),
        ("", "no matrix|empty"),
    ],
)
def test_a_faulty_matrix_is_refused_with_the_cause(tmp_path, matrix, words):
    line(tmp_path, 0, more=CORRELATED)
    (tmp_path / "r.csv").write_text(matrix)
    with pytest.raises(InputError, match=words):
        run(tmp_path)


def test_an_earlier_result_as_the_prior_is_a_fit_to_both_sets_of_readings(tmp_path):
    lab = VAGUE.replace("height", '"soil.a"').replace("slope", '"soil.b"')
    first = line(tmp_path / "lab", 0, lab, NO_REPORT, ("soil.a", "soil.b"))
    run(tmp_path / "lab", tmp_path / "lab" / "results")
    prior = '[prior]\nresult = "../lab/results"\nnames = { soil = "sand", "soil.b" = "slope" }'
    keys = ('"sand.a" = {}\nslope = {}', prior, ("sand.a", "slope"))
    second = line(tmp_path / "site", 1, *keys)
    result = run(tmp_path / "site")
    mean, std = exact(np.diag([4.0, 9.0]), first, second)
    assert field(result, "estimate") == pytest.approx(mean, abs=1e-4)
    assert field(result, "std") == pytest.approx(std, rel=1e-4)
    assert not any("count twice" in each for each in result.warnings)
    line(tmp_path / "site", 0, *keys)
    assert any("count twice" in each for each in run(tmp_path / "site").warnings)
    line(tmp_path / "site", 1, more='[prior]\nresult = "../lab/results"')
    with pytest.raises(InputError, match="none of the result's unknowns"):
        run(tmp_path / "site")


def test_a_sampled_posterior_is_written_and_drawn(tmp_path):
    uniform = "height = { uniform = [-1.0, 1.1] }\nslope = { std = 3.0 }"
    line(tmp_path, 0, uniform, '[posterior]\nmethod = "sample"')
    result = run(tmp_path, tmp_path / "results")
    samples = np.loadtxt(
        tmp_path / "results" / "posterior.csv", delimiter=",", skiprows=1, encoding="utf-8-sig"
    )
    assert samples[:, 0].max() <= 1.1
    assert np.quantile(samples, 0.025, axis=0, method="weibull") == pytest.approx(
        field(result, "low")
    )
    assert list((tmp_path / "results").rglob("posterior.png"))
