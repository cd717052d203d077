"""The evidence against closed forms and quadrature, and the table that compares cases."""

import numpy as np
import pytest
from posteriors import banana, bounded, two_modes
from scipy.stats import multivariate_normal, norm
from toy_models import Linear, unknowns

import backfem
from backfem import InputError
from backfem.case.tools.compare import comparison
from backfem.core.data.parameters import Parameters

PLACES = np.linspace(0, 1, 30)


def test_a_linear_models_evidence_is_the_density_of_its_readings():
    generator = np.random.default_rng(0)
    matrices = {name: generator.normal(size=(3, 5, 2)) for name in "ab"}
    readings = {n: m @ [1, -1] + generator.normal(0, 0.05, (3, 5)) for n, m in matrices.items()}
    correlation = np.array([[1, 0.6], [0.6, 1]])
    result = backfem.estimate(
        Linear(matrices),
        unknowns(2, std=2.0),
        readings,
        std=0.1,
        noise="white",
        correlation=correlation,
    )
    rows, values = (np.concatenate(list(each.values())) for each in (matrices, readings))
    rows = rows.reshape(-1, 2)
    density = multivariate_normal(cov=4 * rows @ correlation @ rows.T + 0.01 * np.eye(30))
    assert result.to_dict()["evidence"]["log"] == pytest.approx(density.logpdf(values.ravel()))


@pytest.mark.parametrize(
    "case", [banana(), bounded(), two_modes()], ids=["curved", "bound", "modes"]
)
def test_samples_correct_the_evidence_of_a_posterior_that_is_not_normal(case):
    result = backfem.estimate(
        case,
        case.unknowns,
        {"y": case.readings},
        std=case.std,
        noise="white",
        estimator="gauss-newton",
    )
    each = Parameters(case.unknowns)
    edges = np.linspace(*(each.clip(each.centre + k * each.spread) for k in (-4.5, 4.5)), 701)
    grid = np.stack(np.meshgrid(*((edges[1:] + edges[:-1]) / 2).T), axis=-1)
    integral = np.exp(case.log_density(grid)).sum() * np.prod(edges[1] - edges[0])
    inside = np.prod(norm.sf(each.lower, each.centre, each.spread))
    scale = (2 * np.pi) ** 6 * case.std**10 * np.prod(each.spread) * inside
    assert result.to_dict()["evidence"]["log"] == pytest.approx(np.log(integral / scale), abs=0.15)


def polynomial(folder, terms, noise, prior="{ std = 3.0 }"):
    folder.mkdir()
    readings = 1 + 2 * PLACES - 3 * PLACES**2 + noise
    np.savetxt(folder / "y.csv", np.c_[PLACES, readings], delimiter=",", header="x,y", comments="")
    (folder / "model.py").write_text(
        "def predict(values, at):\n"
        "    return {'y': sum(each * at['y'] ** k for k, each in enumerate(values.values()))}"
    )
    values, priors = ("".join(f"c{k} = {each}\n" for k in range(terms)) for each in (0.0, prior))
    (folder / "case.toml").write_text(
        "format = 1\nreport = { html = false, plots = false }\n"
        'observations = [{ name = "y", file = "y.csv" }]\n'
        'estimator = { kind = "gauss-newton", starts = 1 }\n'
        f'[model]\nkind = "python"\nfunction = "model.py:predict"\n[model.values]\n{values}'
        f"[parameters]\n{priors}"
    )
    backfem.run(folder, folder / "results", trust=True, jobs=1)
    return folder


def test_the_model_that_made_the_readings_wins_over_a_poorer_and_a_richer_one(tmp_path):
    noise = np.random.default_rng(1).normal(0, 0.01, 30)
    folders = [polynomial(tmp_path / str(terms), terms, noise) for terms in (2, 3, 6)]
    poorer, right, richer = comparison(folders).rows
    assert right[1:3] == (3, 0) and right[3] > 90
    assert poorer[2] < -10 < richer[2] < -2

    vague = polynomial(tmp_path / "vague", 3, noise, "{}")
    table = comparison([folders[1] / "results", vague / "results" / "result.json"])
    assert [row[2:4] for row in table.rows] == [(0, None), (None, None)]
    assert "a prior for every unknown" in table.note
    with pytest.raises(InputError, match="not all fitted to the same readings"):
        comparison([folders[1], polynomial(tmp_path / "other", 3, -noise)])
    with pytest.raises(InputError, match="Run the case first"):
        comparison([folders[1], tmp_path])


def test_correlated_noise_is_no_evidence_for_more_unknowns():
    gains = []
    for seed in range(8):
        readings = {"y": np.cumsum(np.random.default_rng(seed).normal(0, 0.05, 100))}
        logs = []
        for terms in (1, 4):
            model = Linear({"y": np.cos(np.outer(np.linspace(0, np.pi, 100), range(terms)))})
            keys = {"kind": "gauss-newton", "starts": 1}
            result = backfem.estimate(model, unknowns(terms, std=1.0), readings, estimator=keys)
            logs.append(result.to_dict()["evidence"]["log"])
        gains.append(logs[1] - logs[0])
    assert np.mean(gains) < 1
