"""What a release stored opens whole in every later one. Never edit the folders beside this file."""

import json
import shutil
from pathlib import Path

import pytest

from hflbed import read_run

FORMATS = sorted(path for path in Path(__file__).parent.iterdir() if path.name.isdigit())


@pytest.mark.parametrize("stored", FORMATS, ids=lambda path: f"format-{path.name}")
def test_a_stored_run_is_read_and_resumed_with_its_stored_scenario(stored, lab):
    lines = (stored / "run" / "rounds.jsonl").read_text().splitlines()
    records = [json.loads(line) for line in lines]
    assert list(read_run(stored / "run").rounds) == records

    shutil.copytree(stored / "run", lab.out)
    shutil.copy(stored / "scenario.yaml", lab.folder)
    lab.run("--resume", "--set", "rounds=3")
    assert lab.rounds()[:-1] == records
    lab.check_model()
