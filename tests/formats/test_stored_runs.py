"""What a release stored opens whole in every later one. Never edit the folders beside this file."""

import json
import shutil
from pathlib import Path

import pytest
from safetensors.numpy import load_file
from virtual import simulate, times

from hflbed import load_scenario, read_run

FORMATS = sorted(path for path in Path(__file__).parent.iterdir() if path.name.isdigit())


def stored_rounds(run):
    return [json.loads(line) for line in (run / "rounds.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("stored", FORMATS, ids=lambda path: f"format-{path.name}")
def test_a_stored_run_is_read_and_resumed_with_its_stored_scenario(stored, lab):
    records = stored_rounds(stored / "run")
    assert list(read_run(stored / "run").rounds) == records

    shutil.copytree(stored / "run", lab.out)
    shutil.copy(stored / "scenario.yaml", lab.folder)
    lab.run("--resume", "--set", "rounds=3")
    assert lab.rounds()[:-1] == records
    lab.check_model()


@pytest.mark.parametrize("stored", FORMATS, ids=lambda path: f"format-{path.name}")
def test_a_stored_simulation_resumes_with_its_strategys_state(stored, tmp_path):
    folder = stored / "simulated"
    scenario = load_scenario(folder / "scenario.yaml", ["rounds=4"])
    shutil.copytree(folder / "run", tmp_path / "resumed")
    resumed = simulate(scenario, tmp_path / "resumed", resume=True)
    whole = simulate(scenario, tmp_path / "whole")

    assert list(resumed.rounds[:2]) == stored_rounds(folder / "run")
    assert times(resumed) == pytest.approx(times(whole), rel=0.01)
    ours, theirs = (load_file(run.path / "model.safetensors") for run in (resumed, whole))
    assert ours.keys() == theirs.keys()
    assert all(ours[name] == pytest.approx(theirs[name]) for name in theirs)
