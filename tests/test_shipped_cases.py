"""Every shipped case runs, and finds the truth that its readings were simulated from."""

from pathlib import Path

import pytest

import backfem
from backfem.case.tools.check import check_case

CASES = sorted((Path(__file__).parents[1] / "cases").iterdir())


def by_storey(**columns):
    return {f"{n}F.{key}": v for key, row in columns.items() for n, v in enumerate(row, start=1)}


TRUTH = {
    "braced-excavation": {"clay.E": 6000, "sand.E": 40000},
    "dynamic-section": {"upper.E": 120000, "middle.E": 260000},
    "ek-wli-paper": {"upper.E": 1000, "middle.E": 2000, "lower.E": 3000},
    "embankment": {"clay.E": 1600, "clay.permeability": 6e-10},
    "excavation": {"fill.E": 15000, "clay.E": 32000, "sand.E": 110000},
    "exceedance": {},
    "hardening-soil-pit": {"sand.E50": 32000, "sand.Eur": 110000},
    "hysteretic-building": by_storey(
        stiffness=[4720921, 2441856, 1028718],
        damping=[6788, 3480, 2072],
        **dict.fromkeys(["beta", "gamma"], (500,) * 3),
        **dict.fromkeys(["delta_A", "delta_eta", "delta_nu"], (0.0010197,) * 3),
    ),
    "linear-building": by_storey(stiffness=[360000, 290000, 180000], damping=[1400, 1200, 900]),
    "microtremor": by_storey(stiffness=[60000, 50000, 36000], damping=[150, 130, 90]),
    "outside-program": {"subgrade": 6000, "rotation_spring": 40000},
    "site-events": {"fill.vs": 150, "clay.vs": 260, "gravel.vs": 520, "damping": 0.03},
    "shaft": {"wall.hoop_stiffness": 9e6, "clay.E": 60000},
    "soil-column": {"fill.vs": 140, "clay.vs": 220, "gravel.vs": 400, "damping": 0.035},
    "soil-test": {"soil.E50": 32000, "soil.Eoed": 28000, "soil.Eur": 110000}
    | {"soil.stress_exponent": 0.55, "soil.friction": 36, "soil.dilation": 6},
    "static-section": {"upper.E": 1000, "middle.E": 2000, "lower.E": 3000},
    "sudden-damage": by_storey(stiffness=[11200], damping=[172.5]),
    "weekly-pit": {"clay.E": 9000, "sand.E": 45000},
    "top-down-pit": {"clay.E": 32000, "sand.E": 110000},
    "yielding-specimen": by_storey(stiffness=[300, 180], damping=[1.0, 0.7]),
}


@pytest.mark.parametrize("folder", CASES, ids=lambda folder: folder.name)
def test_a_shipped_case_is_valid_and_says_that_it_is_simulated(folder):
    _, warnings = check_case(folder)
    assert not warnings
    assert "simulated" in (folder / "case.toml").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("folder", CASES, ids=lambda folder: folder.name)
def test_a_shipped_case_finds_its_truth(folder, tmp_path):
    result = backfem.run(folder, tmp_path, trust=folder.name == "outside-program", jobs=1)
    assert result.status == "ok" and result.verdict.level != "unreliable"
    assert set(result.parameters) == set(TRUTH[folder.name])
    for name, truth in TRUTH[folder.name].items():
        found = result.parameters[name]
        # Twice the 95 % interval, since one in twenty true values lies outside it by chance.
        assert 2 * found.low - found.estimate <= truth <= 2 * found.high - found.estimate, name
    assert "could not be drawn" not in (tmp_path / "report.html").read_text(encoding="utf-8")
