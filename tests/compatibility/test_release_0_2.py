"""What release 0.2.0 stored works in every later release.

The files in 0.2.0/ were written by that release, from simulated readings. Never change them.
"""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from compatibility.test_release_0_1 import heading, keys

import backfem

STORED = Path(__file__).with_name("0.2.0")
FINISHED = STORED / "pit/finished"
BEFORE = json.loads((FINISHED / "result.json").read_bytes())


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.setenv("RUN_LOG", str(tmp_path / "runs.txt"))
    return shutil.copytree(STORED, tmp_path / "stored")


def test_stored_results_load_whole():
    result = backfem.load(FINISHED)
    assert not keys(BEFORE) - keys(result.to_dict())
    forecast = BEFORE["observations"]["wall"]["stages"]["three"]["forecast"]
    assert result.observations["wall"].forecast.high[2].tolist() == forecast["high"]
    medians = np.median(result.samples(), axis=0)
    for median, then in zip(medians, BEFORE["parameters"].values(), strict=True):
        assert median == pytest.approx(then["estimate"], abs=0.2 * then["std"])


@pytest.mark.slow
def test_a_stored_case_replaces_its_stored_results_and_keeps_every_key_and_file(stored):
    new = stored / "pit/finished"
    backfem.run(stored / "pit", new, jobs=1)
    now = json.loads((new / "result.json").read_bytes())
    assert not keys(BEFORE) - keys(now)
    assert now["provenance"]["input_hashes"] == BEFORE["provenance"]["input_hashes"]
    for name, then in BEFORE["parameters"].items():
        estimate = now["parameters"][name]["estimate"]
        assert estimate == pytest.approx(then["estimate"], abs=then["std"])
    for name in json.loads((FINISHED / ".backfem/files.json").read_bytes()):
        assert (new / name).is_file()
        if name.endswith(".csv"):
            assert set(heading(FINISHED / name)) <= set(heading(new / name)), name
    assert not list(new.glob("*-2.*"))


def test_a_stored_result_serves_as_a_prior():
    changes = {"prior": {"result": "finished"}, "parameters": {"clay.E": {}, "sand.E": {}}}
    said = backfem.Case(STORED / "pit").changed(changes).check()
    guess = float(re.search(r"clay.E: first guess (\S+) kPa, within a factor", said)[1])
    assert guess == pytest.approx(BEFORE["parameters"]["clay.E"]["estimate"], rel=0.01)


def test_a_stored_checkpoint_resumes_to_the_result_of_a_whole_run(stored, tmp_path):
    options = {"trust": True, "jobs": 1}
    resumed = backfem.run(stored / "plate", stored / "plate/stopped", resume=True, **options)
    made = set((tmp_path / "runs.txt").read_text().splitlines())
    assert made.isdisjoint((STORED / "plate-runs.txt").read_text().splitlines())
    whole = backfem.run(stored / "plate", **options)
    assert resumed.warnings == whole.warnings
    for name, each in whole.parameters.items():
        assert resumed.parameters[name].estimate == pytest.approx(each.estimate, rel=1e-6)
