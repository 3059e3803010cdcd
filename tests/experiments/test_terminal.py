"""What fits on a terminal of 80 columns."""

import subprocess
import sys

import pytest
from synthetic_runs import random_rounds
from virtual import build

from hflbed.experiments.display import Display
from hflbed.report.terminal import table_lines


@pytest.mark.parametrize(("edges", "ending"), [(3, "e0:17  e1:17  e2:16"), (25, "50 on 25 edges")])
def test_a_rounds_line_fits(capsys, edges, ending):
    names = [f"c{index}" for index in range(50)], [f"e{index}" for index in range(edges)]
    (record,) = random_rounds(*names, 1, seed=3)
    for index, client in enumerate(record["clients"].values()):
        client["edge"] = f"e{index % edges}"
    Display(build(rounds=500), simulated=True).round(record | {"round": 1, "warnings": []})
    headings, line = capsys.readouterr().out.splitlines()
    assert len(line) <= 80 and ending in line
    assert headings.index("accuracy") + 8 == line.index("%") + 1


@pytest.mark.parametrize("name", ["joint", "tsdp-assisted, edges.east.backbone_s=0.1 (simulated)"])
def test_a_wide_table_breaks_between_its_columns(name):
    cells = [f"{index}.340 ± 0.160 s" for index in range(6)]
    lines = list(table_lines([["Policy", *"abcdef"], [name, *cells]], 80))
    assert max(map(len, lines)) <= 80
    assert all(any(cell in line for line in lines) for cell in (name, *cells))


def hflbed(*arguments):
    done = subprocess.run(
        [sys.executable, "-m", "hflbed", *arguments], capture_output=True, text=True
    )
    return done.returncode, done.stdout + done.stderr


@pytest.mark.parametrize("group", [(), ("deploy",)])
def test_help_cuts_no_summary_off(group):
    status, text = hflbed(*group, "-h")
    assert status == 0 and "..." not in text.partition("Commands:")[2] and "run " in text


def test_a_scenarios_key_as_a_flag_points_to_set():
    assert hflbed("run", "--rounds", "3") == (
        2,
        "hflbed: there is no --rounds: write --set rounds=3\n",
    )
